"""A protocol, and how one is read from a file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.case_tables import CaseTable, read_case_tables, refuse_long_tables
from scenario_protocol.protocol.extending import extend
from scenario_protocol.protocol.schema import FORMAT, ProtocolSpec
from scenario_protocol.reading.files import bundled_folder, check_format, read_toml
from scenario_protocol.reading.tables import validate, with_plain_keys
from scenario_protocol.reading.text import fold, unknown
from scenario_protocol.scenario.layout import Layout


@dataclass(frozen=True, eq=False)
class Protocol:
    """A checked protocol. Make one with `load_protocol` or `Protocol.from_mapping`."""

    _spec: ProtocolSpec
    source: str
    _layouts: tuple[Layout, ...] = ()
    _fingerprint: str = ""

    @cached_property
    def _tables(self) -> dict[str, CaseTable]:
        """The tables of cases, by the paths that the scenarios give in `cases`."""
        return read_case_tables(_table_paths(self))

    @classmethod
    def from_mapping(
        cls,
        data: Mapping[str, Any],
        *,
        source: str = "protocol",
        layouts: Sequence[Layout] = (),
        fingerprint: str = "",
    ) -> Protocol:
        """A protocol from the same keys that a TOML file has.

        `layouts` are known to this protocol alone. `fingerprint` stands for whatever else they
        were built from, so that baselines and resumed runs notice when that changes.
        """
        spec = validate(ProtocolSpec, _resolve(data, source, Path.cwd(), ()), source)
        return cls(spec, source, tuple(layouts), fingerprint)

    @property
    def name(self) -> str:
        return self._spec.name


def _table_paths(protocol: Protocol) -> list[str]:
    named = (scenario.cases for scenario in protocol._spec.scenario)
    return list(dict.fromkeys(path for path in named if path is not None))


def check_table_lengths(protocol: Protocol, most_cases: int) -> None:
    """Refuse a table of cases that is too long, unless the protocol has read its tables already."""
    if "_tables" not in vars(protocol):
        refuse_long_tables(_table_paths(protocol), most_cases)


def content_hash(protocol: Protocol) -> str:
    """Hash all that decides a protocol's results. Descriptions, gates and spelling are left out."""

    def essence(value: Any) -> Any:
        if isinstance(value, dict):
            left_out = ("description", "clause", "gates", "extend", "only", "format", "search")
            return {key: essence(item) for key, item in value.items() if key not in left_out}
        if isinstance(value, list):
            return [essence(item) for item in value]
        if isinstance(value, str):
            return fold(value)
        return float(value) if type(value) is int else value

    not_of_the_cases = {"note", "forbid_blind_activation"}
    written = protocol._spec.model_dump(exclude_defaults=True, exclude=not_of_the_cases)
    for scenario in written["scenario"]:
        if "cases" in scenario:
            scenario["cases"] = protocol._tables[scenario["cases"]].digest
    content = essence(written), protocol._fingerprint
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def bundled_protocols() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder().glob("*.toml"))}


def locate(reference: str, folder: Path) -> Path:
    """Return the file of a bundled protocol's name, or else of a path relative to the folder."""
    bundled = bundled_protocols()
    if fold(reference) in bundled:
        return bundled[fold(reference)]
    try:
        if (path := folder / reference).exists():
            return path
    except (OSError, ValueError):
        raise ScenarioError(f"{reference[:80]!r} is not a usable file name") from None
    if not (path.suffix or len(Path(reference).parts) > 1):
        raise ScenarioError(unknown("protocol", reference, bundled))
    beside = [file.name for file in sorted(path.parent.glob(f"*{path.suffix}"))[:20]]
    raise ScenarioError(f"{path.parent}: " + unknown("protocol file", path.name, beside))


def read_protocol(path: Path) -> Protocol:
    source = _source_of(path)
    return Protocol(validate(ProtocolSpec, _read(path, ()), source), source)


def bundled_origin(protocol: Protocol) -> str | None:
    """Return the name of the bundled protocol that this one is, or extends at any remove."""
    first = protocol._spec.extend or protocol.source
    return first if first in bundled_protocols() else None


def _source_of(path: Path) -> str:
    return path.stem if path in bundled_protocols().values() else str(path)


def _read(path: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in chain:
        names = " -> ".join(file.name for file in (*chain, path))
        raise ScenarioError(f"circular extend: {names}")
    data = _resolve(read_toml(path), str(path), path.parent, (*chain, path.resolve()))
    return {"name": path.stem} | data


def _resolve(
    written: Mapping[str, Any], source: str, folder: Path, chain: tuple[Path, ...]
) -> dict[str, Any]:
    """Return a protocol's table with all that it inherits. `extend` then names the
    chain's first.
    """
    data: dict[str, Any] = with_plain_keys(written, source)
    check_format(source, data.get("format", FORMAT), FORMAT)
    if isinstance(data.get("scenario"), list):
        for scenario in data["scenario"]:
            if isinstance(scenario, dict) and isinstance(scenario.get("cases"), str):
                scenario["cases"] = os.path.normpath(folder.absolute() / scenario["cases"])
    if not isinstance(data.get("extend"), str):
        if "only" in data:
            raise ScenarioError(f"{source}: 'only' needs 'extend'")
        return data
    with located(source):
        base_path = locate(data["extend"], folder)
        base = _read(base_path, chain)
        validate(ProtocolSpec, base, base_path)
        merged = extend({key: value for key, value in base.items() if key != "name"}, data)
        return merged | {"extend": base.get("extend", _source_of(base_path))}
