"""Moves every road user along its path, one tick at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, PerCase
from scenario_protocol.errors import ScenarioError
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.parametrizations import Encounter, Parametrization
from scenario_protocol.scenario.scene import follow_plan
from scenario_protocol.simulation.failure import blaming
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.geometry.lanes import STRAIGHT
from scenario_protocol.simulation.motion.scripting import Orders
from scenario_protocol.simulation.scenes import (
    EGO,
    OBJECTS,
    TARGET,
    TARGET_SLOT,
    SceneBatch,
)
from scenario_protocol.simulation.state import State

AT_REST = 1e-9
CURVE_ALLOWANCE = 2.0
"""On a curve, a box's centre can be faster than the point whose speed is planned."""


class EgoControl(NamedTuple):
    """What the SuT does to the ego in one tick, (cases,)."""

    acceleration: Array
    in_force: Array
    """Where a command overrides the speed plan."""


class Drivers(PerCase):
    """They follow their plans and scripts. The target may react, and the ego obeys its SuT."""

    def __init__(self, start: State, parametrization: Parametrization, time_step: float) -> None:
        self._parametrization, self._time_step = parametrization, time_step
        self.ego_plan_speed: Array = start.speed[EGO]
        """The speed that the ego would have without its SuT."""
        self._has_reacted = np.zeros(start.cases, bool)
        changing = np.diff(start.scenes.plan_speed, axis=0) != 0
        times = start.scenes.plan_time
        self._plans_change = (
            times[:-1][changing].min(initial=np.inf),
            times[1:][changing].max(initial=-np.inf),
        )

    def advance(
        self,
        state: State,
        tick: int,
        area: ConflictArea,
        control: EgoControl | None,
        orders: Orders,
    ) -> State:
        """The state at the end of this tick, counted from 1."""
        step = self._time_step
        gain, extra = self._planned(state.scenes, tick)
        for (user, row), (wanted, at_once) in orders.items():
            now = self.ego_plan_speed[row] if user == EGO else state.speed[user, row]
            gain[user, row] = wanted - now
            extra[user, row] = (wanted - now) * step / 2 if at_once else 0.0
        self.ego_plan_speed = self.ego_plan_speed + gain[EGO]
        if self._parametrization.react is not None:
            gain[TARGET] = self._react(state, area, gain[TARGET])
            extra[TARGET] *= ~self._has_reacted
        if control is not None:
            gain[EGO], extra[EGO] = _controlled(gain[EGO], extra[EGO], control, step)
        return State.on_paths(
            state.scenes, tick * step, *_move(state.distance, state.speed, gain, extra, step)
        )

    def follow_plans(self, state: State, ticks: range) -> State:
        """The state after some ticks in which nobody reacts, to the bit as `advance` gives it."""
        distance, speed, acceleration = state.distance, state.speed, state.acceleration
        for tick in ticks:
            planned = self._planned(state.scenes, tick)
            distance, speed, acceleration = _move(distance, speed, *planned, self._time_step)
        return State.on_paths(
            state.scenes, ticks[-1] * self._time_step, distance, speed, acceleration
        )

    def _planned(self, scenes: SceneBatch, tick: int) -> tuple[Array, Array]:
        """The change of speed, and the distance beyond that of an even change."""
        start, end = (tick - 1) * self._time_step, tick * self._time_step
        if end < self._plans_change[0] or start > self._plans_change[1] + self._time_step:
            return np.zeros(scenes.start.shape), np.zeros(scenes.start.shape)
        return _along_plan(
            tuple(scenes.plan_time), tuple(scenes.plan_speed), start, end, self._time_step
        )

    def _react(self, state: State, area: ConflictArea, planned: Array) -> Array:
        """The target's change of speed in this tick."""
        scenes, name, react = state.scenes, self._parametrization.name, self._parametrization.react
        assert react is not None
        ego_entry, target_entry = area.marks[0, :, TARGET_SLOT]
        encounter = Encounter(
            time=state.time,
            ego_speed=state.speed[EGO],
            target_speed=state.speed[TARGET],
            ego_to_conflict=ego_entry - state.distance[EGO],
            target_to_conflict=target_entry - state.distance[TARGET],
            nominal_speed=scenes.nominal_speed[TARGET],
            top_speed=scenes.target_top_speed,
            values=scenes.values,
        )
        with blaming(f"the parametrization '{name}'"):
            reaction = react(encounter)
            limit = np.minimum(reaction.max_acceleration, scenes.grip) * self._time_step
            change = np.minimum(np.maximum(reaction.speed - state.speed[TARGET], -limit), limit)
            self._has_reacted = self._has_reacted | reaction.where
            gain = np.where(reaction.where, change, planned * ~self._has_reacted)
        if not np.isfinite(gain).all():
            raise ScenarioError(f"parametrization '{name}' asked for a speed that is not a number")
        return gain


def time_without_contact(state: State, watched: Array) -> float:
    """How long no watched pair (slots, cases) can touch, if all keep to their plans."""
    scenes, truth = state.scenes, state.truth
    straight = (scenes.curve[EGO] == STRAIGHT) & (scenes.curve[OBJECTS] == STRAIGHT)
    radius = np.hypot(scenes.half_length, scenes.half_width)
    centres = np.hypot(truth.objects.x - truth.ego.box.x, truth.objects.y - truth.ego.box.y)
    room = np.where(
        straight, truth.separation, (centres - radius[EGO] - radius[OBJECTS]) / CURVE_ALLOWANCE
    )
    speed = scenes.nominal_speed[EGO] + scenes.nominal_speed[OBJECTS] + AT_REST
    return float((room / speed).min(where=watched, initial=np.inf))


@formula
def _along_plan(
    times: tuple[Array, ...], speeds: tuple[Array, ...], start: float, end: float, step: float
) -> tuple[Array, Array]:
    plan = list(zip(times, speeds, strict=True))
    (first, origin), (last, reached) = follow_plan(plan, start), follow_plan(plan, end)
    return last - first, np.where(
        last == first, 0.0, reached - origin - (first + last) * (step / 2)
    )


@formula
def _controlled(gain: Array, extra: Array, control: EgoControl, step: float) -> tuple[Array, Array]:
    gain = np.where(control.in_force, 0.0, gain) + control.acceleration * step
    return gain, np.where(control.in_force, 0.0, extra)


@formula
def _move(
    distance: Array, speed: Array, gain: Array, extra: Array, step: float
) -> tuple[Array, Array, Array]:
    """The new distance, speed and acceleration. Nobody reverses."""
    reached = speed + gain
    stops = (reached < AT_REST) & (gain < 0)
    to_stop = speed * speed * step / np.where(stops, -2 * gain, 1.0)
    travelled = np.where(stops, to_stop, (speed + reached) * (step / 2))
    reached = np.where(stops, 0.0, reached)
    return np.maximum(travelled + extra, 0) + distance, reached, (reached - speed) / step
