"""Decides when each case of a batch is over, by holding its state against `end_conditions`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.simulation import end_conditions as conditions
from scenario_protocol.simulation.geometry.conflict_area import (
    ENTRY,
    EXIT,
    OF_EGO,
    OF_OTHER,
    ConflictArea,
)
from scenario_protocol.simulation.geometry.prediction import relative
from scenario_protocol.simulation.scenes import EGO, OBJECTS, TARGET
from scenario_protocol.simulation.state import State

WATCH_TIME = 5.0
"""An ego that could drive on into something is watched for at least this many seconds more."""
DRIFT = 0.02
"""A steered ego holds its line if it moves across its path at less than this many m/s."""


class Endings(NamedTuple):
    """What one check has found. Each field is a mask (cases,)."""

    safe: Array
    out_of_time: Array
    unsettled: Array
    """Overtime will run out on a collision course, which is an error."""
    on_course: Array
    waiting: Array


class _Surroundings(NamedTuple):
    """The objects of each case, summed up. Arrays are (cases,)."""

    all_past: Array
    all_spare_a_waiting_ego: Array
    any_nearer: Array
    ttc: Array


class EndRule(PerCase):
    """Keeps what the conditions need from earlier checks, such as since when an ego has waited."""

    def __init__(
        self, start: State, target_reacts: bool, settle_time: float, passive: bool
    ) -> None:
        scenes, self._settle_time = start.scenes, settle_time
        self._steady_from = scenes.plan_time[-1].copy()
        """When each road user's speed stops changing, (users, cases)."""
        self._steady_from[TARGET] += np.inf if target_reacts else 0
        # The passive car shows what the scenario holds, so no time limit cuts its events off.
        last_event = np.maximum(scenes.plan_time[-1].max(axis=0), scenes.pre_crash_time)
        self._last_event = np.where(passive & ~scenes.scripted, last_event, 0.0)
        self._moving_is_safe_from = scenes.time_limit * (not passive)
        self._deadline = scenes.time_limit.copy()
        """The time limit, or the time at which a script has ended its scenario."""
        self._last_drift = np.full(start.cases, -np.inf)
        self._waiting_since, self._ttc = np.full((2, start.cases), np.inf)
        self._separation, self._past = start.truth.separation.copy(), ~scenes.exists[OBJECTS]
        self._watched_until = np.full(start.cases, np.inf)

    def check(
        self,
        state: State,
        area: ConflictArea,
        script_is_over: Array,
        sut_has_acted: Array,
        leaving_lane: Array | bool,
    ) -> Endings:
        """Find the cases that end now. Call it every `CHECK_INTERVAL`, with masks (cases,)."""
        moves_aside = leaving_lane | self._still_swerves(state)
        return self._check(state, area, script_is_over, sut_has_acted, moves_aside)

    @formula
    def _check(
        self,
        state: State,
        area: ConflictArea,
        script_is_over: Array,
        sut_has_acted: Array,
        moves_aside: Array | bool,
    ) -> Endings:
        scenes, time, around = state.scenes, state.time + EARLY, self._look_around(state, area)
        plan_is_over = state.time >= self._steady_from[EGO]
        waiting = conditions.is_waiting(
            around.all_spare_a_waiting_ego, plan_is_over, state.acceleration[EGO]
        )
        since = np.where(waiting, np.minimum(self._waiting_since, state.time), np.inf)
        settled = conditions.has_waited(time, since, self._settle_time, scenes.pre_crash_time)
        settled &= conditions.may_end_by_waiting(time, state.speed[EGO], self._moving_is_safe_from)
        goes_on = scenes.scripted | (time < scenes.min_duration) | moves_aside
        safe = conditions.is_safe(around.all_past, settled, around.any_nearer, goes_on)

        deadline = np.where(script_is_over, np.minimum(self._deadline, time), self._deadline)
        late, overtime = (time >= deadline) & ~safe, time - deadline
        awaits = conditions.awaits_contact(around.ttc, sut_has_acted, script_is_over)
        unsettled = late & awaits & conditions.will_not_settle(overtime, around.ttc, self._ttc)
        runs_on = awaits | (state.time < self._last_event)
        out_of_time = late & conditions.is_out_of_time(overtime, runs_on, moves_aside) & ~unsettled

        self._waiting_since[:], self._ttc[:], self._deadline[:] = since, around.ttc, deadline
        return Endings(safe, out_of_time, unsettled, around.ttc < np.inf, waiting)

    def _look_around(self, state: State, area: ConflictArea) -> _Surroundings:
        scenes, truth, crossing = state.scenes, state.truth, _crossing(area)
        seen, speeds = relative(truth), state.speed[OBJECTS]
        ego = conditions.Ego(state.speed[EGO], state.distance[EGO] < scenes.curve_end[EGO])
        other = conditions.Other(
            speed=speeds,
            may_change=state.time < self._steady_from[OBJECTS],
            bends_ahead=state.distance[OBJECTS] < scenes.curve_end[OBJECTS],
            solid=scenes.solid[OBJECTS],
            exists=scenes.exists[OBJECTS],
            ttc=conditions.ttc_unless_stopped_in_a_graze(truth.ttc, ego.speed, speeds),
            separation=truth.separation,
        )
        past = conditions.is_past(ego, other, seen, crossing)
        spares = past | conditions.spares_a_waiting_ego(ego, other, seen, crossing)
        nearer = conditions.comes_nearer(other, self._separation)
        self._past[:], self._separation[:] = past, other.separation
        soonest = conditions.time_to_contact(other).min(axis=0)
        return _Surroundings(past.all(axis=0), spares.all(axis=0), nearer.any(axis=0), soonest)  # type: ignore[arg-type]

    def _still_swerves(self, state: State) -> Array | bool:
        """A swerve is not over when the target is passed: the car may yet leave the road."""
        if state.turning is None:
            return False
        course = state.scenes.ego_paths.poses(state.distance[EGO])[3]
        drift = state.speed[EGO] * np.sin(state.heading[EGO] + state.turning.slip - course)
        drifts = state.turning.steered & ~state.scenes.hands_off & (abs(drift) > DRIFT)
        self._last_drift = np.where(drifts, state.time, self._last_drift)
        steady_for = max(self._settle_time, conditions.CHECK_INTERVAL)
        return np.asarray(state.time + EARLY < self._last_drift + steady_for)

    @property
    def watched(self) -> Array:
        """A mask (cases,) of where a case has ended, and runs on only to show a late contact."""
        return self._watched_until < np.inf

    def watch(self, state: State, area: ConflictArea, found: Endings, ended: Array) -> None:
        """Start to watch those of the `ended` cases whose ego could drive on into something."""
        if ended.any():
            in_reach = self._has_something_in_reach(state, area)
            needed = conditions.needs_watching(state.speed[EGO], found.waiting, in_reach)
            self._watched_until[ended & needed] = state.time + WATCH_TIME

    def seen_enough(
        self, state: State, area: ConflictArea, found: Endings, is_braking: Array, among: Array
    ) -> Array:
        """Return a mask (cases,) of those watched cases `among` these that can be let go."""
        time = state.time + EARLY
        due: Array = among & (time >= self._watched_until + conditions.GRACE * found.on_course)
        if due.any():
            in_reach = self._has_something_in_reach(state, area)
            harmless = conditions.stays_harmless(state.speed[EGO], is_braking, in_reach)
            due &= harmless | (time >= self._deadline)
        return due

    @formula
    def _has_something_in_reach(self, state: State, area: ConflictArea) -> Array:
        """Return where the ego could still hit something if it drove on. Call it after `check`."""
        speeds, headway = state.speed[OBJECTS], state.truth.headway
        in_reach = conditions.is_within_reach(speeds, headway, _crossing(area))
        return (state.scenes.solid[OBJECTS] & ~self._past & in_reach).any(axis=0)  # type: ignore[return-value]


def _crossing(area: ConflictArea) -> conditions.Crossing:
    def has_passed(end: int, whose: int) -> Array:
        return ~np.isnan(area.times[end, whose])  # type: ignore[no-any-return]

    return conditions.Crossing(
        exists=~np.isnan(area.marks[ENTRY, OF_EGO]),
        ego_entered=has_passed(ENTRY, OF_EGO),
        other_entered=has_passed(ENTRY, OF_OTHER),
        ego_left=has_passed(EXIT, OF_EGO),
        other_left=has_passed(EXIT, OF_OTHER),
    )
