"""A scenario with its names resolved, and one step of it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.protocol.schema import Band, Requirement, ScenarioSpec
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.values import Axis, Value
from scenario_protocol.scenario.additions import Other
from scenario_protocol.scenario.bodies import NOBODY, Body
from scenario_protocol.scenario.layout import Layout, Obstruction
from scenario_protocol.scenario.parameters import FRICTION, Parameter
from scenario_protocol.scenario.parametrizations import Parametrization
from scenario_protocol.scenario.scene import SpeedPlan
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

    @property
    def has_target(self) -> bool:
        return self.target is not NOBODY

    @property
    def columns(self) -> list[str]:
        """Those that its requirements and bands name."""
        return [each.plain_column for each in (*self.requirements, *self.bands) if each.column]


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
    """The most that each of its cases can earn."""
    carries_control: bool = False
    """The control runs are made of its last case."""

    @property
    def name(self) -> str:
        return f"{self.scenario.name}[{self.label}]"

    @property
    def where(self) -> str:
        return f"{self.scenario.setting.source}: {self.name}"

    @property
    def cases(self) -> int:
        counts = [axis.count for axis in self.sweep]
        return (counts[0] if self.zipped else math.prod(counts)) * self.repetitions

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
        return self.parameter_columns(cases).get(FRICTION.name, usual)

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


def item_id(sut: Sut, step: Step) -> str:
    return f"{step.scenario.setting.name}::{sut.name}::{step.name}"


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
