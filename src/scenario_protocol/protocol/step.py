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
    """The parameter behind each key that this scenario may use."""
    others: tuple[Other, ...] = ()
    target_speeds: SpeedPlan = ()
    reference: str | None = None
    """The SuT that its requirements or its bands name in `as_safe_as`."""

    def keys_like(self, written: Iterable[str]) -> list[str]:
        """Return the scenario's keys, with those of equipment only if a written key may
        mean one.
        """
        parts = {plain_key(key).partition("_")[0] for key in written}
        return [
            key
            for key, parameter in self.parameters.items()
            if not isinstance(parameter, EquipmentKey) or parameter.part in parts
        ]

    @property
    def has_target(self) -> bool:
        return self.target.name != NOBODY.name

    @property
    def columns(self) -> list[str]:
        """The columns that the scenario's requirements and colour bands name."""
        return [
            criteria.plain_column
            for criteria in (*self.requirements, *self.bands)
            if criteria.column
        ]


class TableRows(NamedTuple):
    """The rows of a table of cases that belong to one step. Arrays are (rows,)."""

    lines: Array
    """The number of each row in its file."""
    weights: Array
    """Each row's weight. Their mean over all tables of the protocol is 1."""


class Control(NamedTuple):
    """A control run: one case of a step, changed so that there is nothing to brake for."""

    case: int
    target: Literal["absent", "beside"]
    keeps_surroundings: bool = False
    """Whether the road users that are no hazards stay. Otherwise the road is cleared of
    them too.
    """


@dataclass(frozen=True, eq=False)
class Step:
    """One combination of a scenario's `steps`. It has one case, or many if it sweeps or repeats."""

    scenario: Scenario
    parametrization: Parametrization
    label: str
    values: Mapping[str, Value]
    """The values from `steps` and `fixed`, by the protocol's own keys and in their units."""
    light: str = "day"
    sweep: tuple[Axis, ...] = ()
    zipped: bool = False
    """Whether the sweep's axes are the columns of a table, and not the sides of a grid."""
    repetitions: int = 1
    pretest: bool = False
    prerequisite: bool = False
    """Whether the rating gives no points at all unless this step gets the best colour."""
    ladder: str | None = None
    """The key that the procedure climbs."""
    points: float = 0.0
    """The most points that each of the step's cases can earn, at a weight of 1."""
    controls: tuple[Control, ...] = ()
    table: TableRows | None = None
    """It is set if the sweep is a table of cases. Empty cells are None, or NaN in arrays."""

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
        """The sum of the weights of the step's cases."""
        return self.cases if self.table is None else self.table.weights.sum() * self.repetitions

    def table_columns(self, cases: Array) -> Columns:
        if self.table is None:
            return {}
        lines, weights = (column[cases // self.repetitions] for column in self.table)
        return {"table_row": lines, "case_weight": weights}

    def swept(self, cases: Array) -> Columns:
        """Return the sweep's values for these case numbers. The last axis changes fastest."""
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
        """Return the road's friction in g for these case numbers."""
        usual = np.full(len(cases), self.scenario.setting.friction)
        # Compared by value, since a step may have come from another process.
        if self.scenario.parameters.get(FRICTION.name) != FRICTION:
            return usual
        given = self.parameter_columns(cases).get(FRICTION.name, usual)
        return np.where(np.isnan(given), usual, given)

    @cached_property
    def equipment_keys(self) -> list[EquipmentKey]:
        """The keys of sensors and vehicle that this step sets."""
        parameters = self.scenario.parameters
        given = (parameters[key] for key in (*self.values, *(axis.key for axis in self.sweep)))
        keys = (parameter for parameter in given if isinstance(parameter, EquipmentKey))
        return sorted(keys, key=lambda key: (PARTS.index(key.part), key.field))

    def by_equipment(self, cases: Array, parts: Collection[str] = PARTS) -> dict[Changes, Array]:
        """Group the positions of these cases by how their keys change these parts of the
        equipment.
        """
        if not (keys := [key for key in self.equipment_keys if key.part in parts]):
            return {(): np.arange(len(cases))}
        columns, groups = self.parameter_columns(cases), dict[Changes, list[int]]()
        for at, row in enumerate(zip(*(columns[key.name].tolist() for key in keys), strict=True)):
            given = (pair for pair in zip(keys, row, strict=True) if not math.isnan(pair[1]))
            groups.setdefault(tuple(given), []).append(at)
        return {changes: np.array(positions) for changes, positions in groups.items()}

    def si_values(self) -> dict[str, Value]:
        """Return `values` by parameter name and in SI units, rounded so that they can be
        compared.
        """
        converted: dict[str, Value] = {}
        for key, value in self.values.items():
            parameter = self.scenario.parameters[key]
            is_text = isinstance(value, str)
            converted[parameter.name] = (
                value if is_text else round(float(value) * parameter.spellings[key], 9)
            )
        return converted


def check_equipment_keys(steps: Iterable[Step], sut: Sut) -> None:
    """Refuse a key for a sensor that the SuT lacks, which would seem to survive any value of it."""
    for step in steps:
        for key in (key for key in step.equipment_keys if key.part in SENSOR_KINDS):
            if not any(sensor.kind == key.part for sensor in step.scenario.setting.sensors_of(sut)):
                raise ScenarioError(
                    f"{step.where}: sets {key.name}, but '{sut.name}' has no sensor with "
                    f"kind='{key.part}'. Use sensor_{key.field} for all its sensors"
                )


def item_id(sut: str, step: Step) -> str:
    return f"{step.scenario.setting.name}::{sut}::{step.name}"


def ladder_of(step: Step, light: str | None = None) -> tuple[Hashable, ...]:
    """Return a key that is equal for all steps of one ladder, optionally as if in another light."""
    assert step.ladder is not None
    values = step.si_values()
    del values[step.scenario.parameters[step.ladder].name]
    scenario = step.scenario
    names = scenario.name, scenario.target.name, step.parametrization.name, light or step.light
    return *names, *sorted(values.items())


def rung_of(step: Step) -> float:
    """Return the step's value on its ladder, in SI units."""
    assert step.ladder is not None
    return float(step.si_values()[step.scenario.parameters[step.ladder].name])
