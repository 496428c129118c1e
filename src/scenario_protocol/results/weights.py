"""The weights file, format 1, which says how much each scenario, speed and group counts."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol.protocol.schema import NotNegative, lower_case
from scenario_protocol.reading.files import bundled_folder, check_format, read_toml, toml_value
from scenario_protocol.reading.tables import Table, validate, with_plain_keys
from scenario_protocol.reading.text import fold, unknown
from scenario_protocol.results.item import ItemInfo

FORMAT = 1
BUILT_IN = ("uniform", "eu", "us", "us-crashes")


class ScenarioWeight(Table):
    name: str
    light: Annotated[Literal["day", "night"] | None, BeforeValidator(lower_case)] = None
    """The light that this weight is for. By default it is for both."""
    weight: NotNegative
    shared_with: list[str] = Field(default_factory=list)
    """Further scenarios with this weight, which is split among those that a run has."""
    speeds_kph: list[NotNegative] = Field(default_factory=list)
    shares: list[NotNegative] = Field(default_factory=list)
    """How common each travel speed is. Speeds in between are interpolated."""

    @model_validator(mode="after")
    def _speeds_match_shares(self) -> Self:
        if len(self.speeds_kph) != len(self.shares) or (self.shares and not any(self.shares)):
            raise ValueError("needs one share for each speed, and not all of them zero")
        if sorted(set(self.speeds_kph)) != self.speeds_kph:
            raise ValueError("speeds_kph must rise")
        return self


class Weights(Table):
    """Weights for pytest-scenario-protocol. With no scenario listed, all count the same."""

    format: int = FORMAT
    name: str
    description: str = ""
    estimate: bool = False
    """Whether the weights are an estimate, which reports then say wherever they name them."""
    groups: dict[str, NotNegative] = Field(default_factory=dict)
    """The weight of each group. By default all count the same."""
    scenario: list[ScenarioWeight] = Field(default_factory=list)

    @model_validator(mode="after")
    def _no_duplicates(self) -> Self:
        seen = set()
        for entry in self.scenario:
            lights = [entry.light] if entry.light else ["day", "night"]
            for name, light in product([entry.name, *entry.shared_with], lights):
                if (fold(name), light) in seen:
                    raise ValueError(f"duplicate weight for '{name}' by {light}")
                seen.add((fold(name), light))
        return self

    @property
    def label(self) -> str:
        return f"{self.name} (an estimate)" if self.estimate else self.name

    @cached_property
    def _entries(self) -> dict[tuple[str, str | None], ScenarioWeight]:
        return {
            (fold(name), entry.light): entry
            for entry in self.scenario
            for name in (entry.name, *entry.shared_with)
        }

    def _entry(self, scenario: str, light: str) -> ScenarioWeight:
        if not self.scenario:
            return ScenarioWeight(name=scenario, weight=1.0)
        name = fold(scenario)
        if entry := self._entries.get((name, light)) or self._entries.get((name, None)):
            return entry
        raise ScenarioError(
            f"the weights '{self.name}' have no entry for scenario '{scenario}' by {light}; "
            "add one, with weight = 0 if it is not to count"
        )

    def entry_name(self, scenario: str, light: str) -> tuple[str, str | None] | None:
        """Return the name and light of the entry that covers a scenario, or None if none
        is listed.
        """
        entry = self._entry(scenario, light)
        return (entry.name, entry.light) if self.scenario else None

    def of_scenarios(self, cells: Sequence[tuple[Any, ...]]) -> Array:
        """Return a weight for each key, (keys,). A key names a group, and ends in a scenario and
        light.
        """
        entries = [self._entry(*cell[-2:]) for cell in cells]
        families = [
            (*cell[:-2], entry.name, cell[-1]) for cell, entry in zip(cells, entries, strict=True)
        ]
        sizes = Counter(families)
        return np.array(
            [entry.weight / sizes[key] for entry, key in zip(entries, families, strict=True)]
        )

    def of_speeds(self, scenario: str, light: str, speeds: Array) -> Array:
        entry = self._entry(scenario, light)
        return np.interp(speeds / KPH, entry.speeds_kph or [0], entry.shares or [1])

    def of_group(self, group: str) -> float:
        for name, weight in self.groups.items():
            if fold(name) == fold(group):
                return weight
        if self.groups:
            raise ScenarioError(f"the weights '{self.name}' have no entry for group '{group}'")
        return 1.0

    def check_covers(self, items: Iterable[ItemInfo]) -> None:
        """Refuse items without a weight, which would otherwise drop out of a score unnoticed."""
        for group, scenario, light in dict.fromkeys(
            (item.group, item.scenario, item.light) for item in items
        ):
            self._entry(scenario, light)
            self.of_group(group)

    def share_without_steps(self, items: Iterable[ItemInfo]) -> float:
        """Return the share of the scenarios' weights that is on scenarios which these
        items lack.
        """
        cells = {(item.scenario, item.light) for item in items}
        used = [self._entry(*cell) for cell in cells]
        total = sum(entry.weight for entry in self.scenario)
        return sum(entry.weight for entry in self.scenario if entry not in used) / (total or 1)

    def digest(self) -> str:
        entries: list[Any] = sorted(
            (
                [fold(name) for name in (entry.name, *entry.shared_with)],
                entry.light or "",
                entry.weight,
                entry.speeds_kph,
                entry.shares,
            )
            for entry in self.scenario
        )
        entries += sorted((fold(name), weight) for name, weight in self.groups.items())
        return hashlib.sha256(json.dumps(entries).encode()).hexdigest()[:8]


def weights_text(weights: Weights) -> str:
    """Return the weights as the text of a file, with one line for each scenario."""
    table: dict[str, Any] = {"format": FORMAT} | weights.model_dump(exclude_defaults=True)
    entries = "".join(f"  {toml_value(entry)},\n" for entry in table.pop("scenario", []))
    lines = [f"{key} = {toml_value(value)}" for key, value in table.items()]
    return "\n".join([*lines, f"scenario = [\n{entries}]\n"])


def load_weights(reference: str | Path, folder: Path = Path()) -> Weights:
    name = fold(reference) if isinstance(reference, str) else ""
    if name == "uniform":
        return Weights(name="uniform")
    path = bundled_folder() / "weights" / f"{name}.toml" if name in BUILT_IN else folder / reference
    if not path.suffix and not path.exists():
        raise ScenarioError(unknown("weights", str(reference), BUILT_IN))
    data = with_plain_keys(read_toml(path), path)
    check_format(path, data.get("format", FORMAT), FORMAT)
    weights = validate(Weights, {"name": path.stem} | data, path)
    if not (weights.scenario or weights.groups):
        raise ScenarioError(f"{path}: holds no weights")
    return weights
