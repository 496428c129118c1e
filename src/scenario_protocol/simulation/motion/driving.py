"""Moves every road user along its path, one tick at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, PerCase
from scenario_protocol.errors import ScenarioError
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.parametrizations import Encounter, Parametrization
from scenario_protocol.scenario.scene import SpeedPlan, follow_plan
from scenario_protocol.simulation.failure import blaming
from scenario_protocol.simulation.geometry.conflict_area import (
    ENTRY,
    OF_EGO,
    OF_OTHER,
    ConflictArea,
)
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
"""A safety factor on speed: on a curve, a box's centre can move faster than its planned speed."""


class EgoControl(NamedTuple):
    """What the SuT does to the ego in one tick, (cases,)."""

    acceleration: Array
    in_force: Array
    """Whether a command overrides the speed plan."""


class _Change(NamedTuple):
    """The planned change of each road user's motion in one tick, (users, cases)."""

    gain: Array
    """The change of speed, in m/s."""
    extra: Array
    """The metres travelled beyond those of a constant acceleration."""


class _Reaction(NamedTuple):
    """The target's reaction in one tick, (cases,): its change of speed, and where that applies."""

    gain: Array
    where: Array


class Drivers(PerCase):
    """Moves road users by their plans and scripts, the target's reaction and the SuT's commands."""

    def __init__(self, start: State, parametrization: Parametrization, time_step: float) -> None:
        self._parametrization, self._time_step = parametrization, time_step
        self.ego_plan_speed: Array = start.speed[EGO]
        """The speed that the ego would have without its SuT."""
        self._has_reacted = np.zeros(start.cases, bool)
        rows = np.indices(start.x.shape)[0]
        self._is_ego, self._is_target = rows == EGO, rows == TARGET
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
        """The state at the end of the tick with the number `tick`, which counts from 1."""
        step, change = self._time_step, self._planned(state.scenes, tick)
        if orders and change is None:
            change = _Change(*np.zeros((2, *state.x.shape)))
        if change is not None:
            for (user, row), (wanted, at_once) in orders.items():
                now = self.ego_plan_speed[row] if user == EGO else state.speed[user, row]
                change.gain[user, row] = wanted - now
                change.extra[user, row] = (wanted - now) * step / 2 if at_once else 0.0
            self.ego_plan_speed = self.ego_plan_speed + change.gain[EGO]
        reaction = None if self._parametrization.react is None else self._react(state, area)
        motion = self._move(state.distance, state.speed, change, reaction, control)
        return State.on_paths(state.scenes, tick * step, *motion)

    def follow_plans(self, state: State, ticks: range) -> State:
        """The state after ticks in which nobody reacts, the same to the bit as `advance` gives."""
        distance, speed, acceleration = state.distance, state.speed, state.acceleration
        for tick in ticks:
            change = self._planned(state.scenes, tick)
            distance, speed, acceleration = self._move(distance, speed, change, None, None)
        return State.on_paths(
            state.scenes, ticks[-1] * self._time_step, distance, speed, acceleration
        )

    def _planned(self, scenes: SceneBatch, tick: int) -> _Change | None:
        """The change that the speed plans make in this tick, or None if all hold their speed."""
        start, end = (tick - 1) * self._time_step, tick * self._time_step
        if end < self._plans_change[0] or start > self._plans_change[1] + self._time_step:
            return None
        return _along_plan(scenes.plan, start, end, self._time_step)

    def _react(self, state: State, area: ConflictArea) -> _Reaction:
        scenes, name, react = state.scenes, self._parametrization.name, self._parametrization.react
        assert react is not None
        encounter = Encounter(
            time=state.time,
            ego_speed=state.speed[EGO],
            target_speed=state.speed[TARGET],
            ego_to_conflict=area.marks[ENTRY, OF_EGO, TARGET_SLOT] - state.distance[EGO],
            target_to_conflict=area.marks[ENTRY, OF_OTHER, TARGET_SLOT] - state.distance[TARGET],
            nominal_speed=scenes.nominal_speed[TARGET],
            top_speed=scenes.target_top_speed,
            values=scenes.values,
        )
        with blaming(f"the parametrization '{name}'"):
            wish = react(encounter)
            where = np.full(state.cases, wish.where, bool)
            gain, is_number = _toward(state, wish.speed, wish.max_acceleration, self._time_step)
            gain = gain.reshape(state.cases)
        if np.count_nonzero(where & ~is_number):
            raise ScenarioError(f"parametrization '{name}' asked for a speed that is not a number")
        self._has_reacted |= where
        return _Reaction(gain, where)

    @formula
    def _move(
        self,
        distance: Array,
        speed: Array,
        planned: _Change | None,
        reaction: _Reaction | None,
        control: EgoControl | None,
    ) -> tuple[Array, Array, Array]:
        """Each road user's distance, speed and acceleration after the tick. Nobody reverses."""
        step = self._time_step
        gain, extra = planned or (0.0, 0.0)
        if reaction is not None:
            off_plan = self._is_target & self._has_reacted
            gain = np.where(off_plan, np.where(reaction.where, reaction.gain, 0.0), gain)
            extra = np.where(off_plan, 0.0, extra)
        if control is not None:
            off_plan = self._is_ego & control.in_force
            commanded = np.where(self._is_ego, control.acceleration * step, 0.0)
            gain, extra = np.where(off_plan, 0.0, gain) + commanded, np.where(off_plan, 0.0, extra)
        reached = speed + gain
        stops = (reached < AT_REST) & (gain < 0)
        to_stop = speed * speed * step / np.where(stops, -2 * gain, 1.0)
        travelled = np.where(stops, to_stop, (speed + reached) * (step / 2))
        reached = np.where(stops, 0.0, reached)
        return np.maximum(travelled + extra, 0) + distance, reached, (reached - speed) / step


def time_without_contact(state: State, watched: Array) -> float:
    """The seconds for which no watched object can touch its ego, if all keep to their plans.

    `watched` is a mask (slots, cases).
    """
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
def _along_plan(plan: SpeedPlan, start: float, end: float, step: float) -> _Change:
    (first, origin), (last, reached) = follow_plan(plan, start), follow_plan(plan, end)
    extra = reached - origin - (first + last) * (step / 2)
    return _Change(last - first, np.where(last == first, 0.0, extra))


@formula
def _toward(state: State, speed: Number, most: Number, step: float) -> tuple[Array, Array]:
    """The target's change of speed toward `speed` in one tick, at an acceleration up to `most`.

    Also returns a mask of where `speed` and `most` are valid numbers.
    """
    limit = np.minimum(most, state.scenes.grip) * step
    gain = np.minimum(np.maximum(speed - state.speed[TARGET], -limit), limit)
    return gain, (abs(gain) < np.inf) & ~np.isnan(speed) & ~np.isnan(most)
