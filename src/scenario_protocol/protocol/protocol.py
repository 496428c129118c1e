"""A protocol, and how one is read from a file."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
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


def content_hash(protocol: Protocol) -> str:
    """Of all that decides the results. Descriptions, gates and spelling are left out."""

    def essence(value: Any) -> Any:
        if isinstance(value, dict):
            left_out = ("description", "clause", "gates", "extend", "only", "format", "search")
            return {key: essence(item) for key, item in value.items() if key not in left_out}
        if isinstance(value, list):
            return [essence(item) for item in value]
        if isinstance(value, str):
            return fold(value)
        return float(value) if type(value) is int else value

    content = essence(protocol._spec.model_dump(exclude_defaults=True)), protocol._fingerprint
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def bundled_protocols() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder().glob("*.toml"))}


def locate(reference: str, folder: Path) -> Path:
    """A bundled protocol by its name, or else a path relative to the folder."""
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
    beside = [each.name for each in sorted(path.parent.glob(f"*{path.suffix}"))[:20]]
    raise ScenarioError(f"{path.parent}: " + unknown("protocol file", path.name, beside))


def read_protocol(path: Path) -> Protocol:
    source = path.stem if path in bundled_protocols().values() else str(path)
    return Protocol(validate(ProtocolSpec, _read(path, ()), source), source)


def _read(path: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in chain:
        names = " -> ".join(each.name for each in (*chain, path))
        raise ScenarioError(f"circular extend: {names}")
    data = _resolve(read_toml(path), str(path), path.parent, (*chain, path.resolve()))
    return {"name": path.stem} | data


def _resolve(
    written: Mapping[str, Any], source: str, folder: Path, chain: tuple[Path, ...]
) -> dict[str, Any]:
    data: dict[str, Any] = with_plain_keys(written, source)
    check_format(source, data.get("format", FORMAT), FORMAT)
    if not isinstance(data.get("extend"), str):
        if "only" in data:
            raise ScenarioError(f"{source}: 'only' needs 'extend'")
        return data
    with located(source):
        base_path = locate(data["extend"], folder)
        base = _read(base_path, chain)
        validate(ProtocolSpec, base, base_path)
        return extend({key: value for key, value in base.items() if key != "name"}, data)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any error from inside."""
    try:
        yield
    except ScenarioError as error:
        raise type(error)(f"{place}: {error}") from None
