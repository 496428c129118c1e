"""A scenario with its names resolved, and one step of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.protocol.equipment_keys import PARTS, Changes, EquipmentKey
from scenario_protocol.protocol.schema import Band, Requirement, ScenarioSpec
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.values import Axis, Value
from scenario_protocol.reading.tables import plain_key
from scenario_protocol.scenario.additions import Other
from scenario_protocol.scenario.bodies import NOBODY, Body
from scenario_protocol.scenario.layout import Layout, Obstruction
from scenario_protocol.scenario.parameters import FRICTION, Parameter
from scenario_protocol.scenario.parametrizations import Parametrization
from scenario_protocol.scenario.scene import SpeedPlan
from scenario_protocol.sut.sensor_errors import SENSOR_KINDS
from scenario_protocol.sut.sut import Sut


@dataclass(frozen=True, eq=False)
class Scenario:
    """One `[[scenario]]` table. Several may share a name."""

    setting: Setting
    spec: ScenarioSpec
    name: str
    group: str
    layout: Layout
    target: Body
    obstructions: tuple[Obstruction, ...]
    requirements: tuple[Requirement, ...]
    bands: tuple[Band, ...]
    time_limit: float
    parameters: Mapping[str, Parameter]
    """By every key that this scenario may use."""
    others: tuple[Other, ...] = ()
    target_speeds: SpeedPlan = ()
    reference: str | None = None
    """The SuT that its requirements or its bands name in `as_safe_as`."""

    def keys_like(self, written: Iterable[str]) -> list[str]:
        """Its keys, with those of sensors and vehicle only if one of these may be meant."""
        parts = {plain_key(key).partition("_")[0] for key in written}
        return [
            key
            for key, each in self.parameters.items()
            if not isinstance(each, EquipmentKey) or each.part in parts
        ]

    @property
    def has_target(self) -> bool:
        return self.target.name != NOBODY.name

    @property
    def columns(self) -> list[str]:
        """Those that its requirements and bands name."""
        return [each.plain_column for each in (*self.requirements, *self.bands) if each.column]


class TableRows(NamedTuple):
    """Of a table of cases. Arrays are (rows,)."""

    lines: Array
    """In the file."""
    weights: Array
    """Their mean over all tables of the protocol is 1."""


class Control(NamedTuple):
    """A control run: one case of a step, changed so that there is nothing to brake for."""

    case: int
    target: Literal["absent", "beside"]
    keeps_surroundings: bool = False
    """The road users that are no hazards stay. Otherwise the road is cleared of them too."""


@dataclass(frozen=True, eq=False)
class Step:
    scenario: Scenario
    parametrization: Parametrization
    label: str
    values: Mapping[str, Value]
    """From `steps` and `fixed`, by the protocol's own keys and in their units."""
    light: str = "day"
    sweep: tuple[Axis, ...] = ()
    zipped: bool = False
    """The sweep's axes are the columns of a table, instead of the sides of a grid."""
    repetitions: int = 1
    pretest: bool = False
    prerequisite: bool = False
    """The rating gives no points at all unless this step gets the best colour."""
    ladder: str | None = None
    """The key that the procedure climbs."""
    points: float = 0.0
    """The most that each of its cases can earn, at a weight of 1."""
    controls: tuple[Control, ...] = ()
    table: TableRows | None = None
    """If the sweep is a table of cases. Its empty cells are None, and NaN in arrays."""

    @property
    def name(self) -> str:
        return f"{self.scenario.name}[{self.label}]"

    @property
    def where(self) -> str:
        return f"{self.scenario.setting.source}: {self.name}"

    @property
    def cases(self) -> int:
        counts = [len(self.table.lines)] if self.table else [axis.count for axis in self.sweep]
        return (counts[0] if self.zipped else math.prod(counts)) * self.repetitions

    @property
    def weight(self) -> float:
        """Of all its cases."""
        return self.cases if self.table is None else self.table.weights.sum() * self.repetitions

    def table_columns(self, cases: Array) -> Columns:
        if self.table is None:
            return {}
        lines, weights = (each[cases // self.repetitions] for each in self.table)
        return {"table_row": lines, "case_weight": weights}

    def swept(self, cases: Array) -> Columns:
        """The sweep's values for these case numbers. The last axis changes fastest."""
        position, columns = cases // self.repetitions, {}
        for axis in reversed(self.sweep):
            values = np.array(axis.values, dtype=object if axis.is_text else float)
            columns[axis.key] = values[position % axis.count]
            position = position if self.zipped else position // axis.count
        return dict(reversed(columns.items()))

    def parameter_columns(self, cases: Array) -> Columns:
        shared = {
            key: np.full(len(cases), value, dtype=object if isinstance(value, str) else float)
            for key, value in self.values.items()
        }
        return shared | self.swept(cases)

    def friction(self, cases: Array) -> Array:
        """In g."""
        usual = np.full(len(cases), self.scenario.setting.friction)
        # Compared by value, since a step may have come from another process.
        if self.scenario.parameters.get(FRICTION.name) != FRICTION:
            return usual
        given = self.parameter_columns(cases).get(FRICTION.name, usual)
        return np.where(np.isnan(given), usual, given)

    @cached_property
    def equipment_keys(self) -> list[EquipmentKey]:
        """Those that it sets."""
        parameters = self.scenario.parameters
        given = (parameters[key] for key in (*self.values, *(axis.key for axis in self.sweep)))
        keys = (each for each in given if isinstance(each, EquipmentKey))
        return sorted(keys, key=lambda each: (PARTS.index(each.part), each.field))

    def by_equipment(self, cases: Array, parts: Collection[str] = PARTS) -> dict[Changes, Array]:
        """The positions among these cases that have each change of these parts."""
        if not (keys := [each for each in self.equipment_keys if each.part in parts]):
            return {(): np.arange(len(cases))}
        columns, groups = self.parameter_columns(cases), dict[Changes, list[int]]()
        for at, row in enumerate(zip(*(columns[key.name].tolist() for key in keys), strict=True)):
            given = (pair for pair in zip(keys, row, strict=True) if not math.isnan(pair[1]))
            groups.setdefault(tuple(given), []).append(at)
        return {changes: np.array(positions) for changes, positions in groups.items()}

    def si_values(self) -> dict[str, Value]:
        """The shared values by parameter name, in SI units, rounded for comparing."""
        converted: dict[str, Value] = {}
        for key, value in self.values.items():
            parameter = self.scenario.parameters[key]
            is_text = isinstance(value, str)
            converted[parameter.name] = (
                value if is_text else round(float(value) * parameter.spellings[key], 9)
            )
        return converted


def check_equipment_keys(steps: Iterable[Step], sut: Sut) -> None:
    """A key that changes nothing would read as a controller that survives any value of it."""
    for step in steps:
        for key in (each for each in step.equipment_keys if each.part in SENSOR_KINDS):
            if not any(each.kind == key.part for each in step.scenario.setting.sensors_of(sut)):
                raise ScenarioError(
                    f"{step.where}: sets {key.name}, but '{sut.name}' has no sensor with "
                    f"kind='{key.part}'. Use sensor_{key.field} for all its sensors"
                )


def item_id(sut: str, step: Step) -> str:
    return f"{step.scenario.setting.name}::{sut}::{step.name}"


def ladder_of(step: Step, light: str | None = None) -> tuple[Hashable, ...]:
    """What the steps of one ladder have in common."""
    assert step.ladder is not None
    values = step.si_values()
    del values[step.scenario.parameters[step.ladder].name]
    scenario = step.scenario
    names = scenario.name, scenario.target.name, step.parametrization.name, light or step.light
    return *names, *sorted(values.items())


def rung_of(step: Step) -> float:
    """The step's value on its ladder, in SI units."""
    assert step.ladder is not None
    return float(step.si_values()[step.scenario.parameters[step.ladder].name])
