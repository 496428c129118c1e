"""When a case without contact is over. docs/methods.md gives these rules in words.

A case is `safe` once every object is past, or once the ego has stood for the `settle_time` where
nothing can reach it, and the time of the designed meeting has passed. A moving ego that stays
behind a faster car is safe only at the time limit, since its SuT may yet speed up and close the
gap. A case goes on while anything still comes nearer, and after a near miss until PET is
measured. A stop within a graze counts as a standstill. A steered case goes on until the car has
held its line for the `settle_time`, and a drifting one while it nears a line, each for up to 60 s
past the time limit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import EARLY, KPH, Array, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.simulation.geometry.conflict_area import (
    ENTRY,
    EXIT,
    OF_EGO,
    OF_OTHER,
    ConflictArea,
)
from scenario_protocol.simulation.geometry.prediction import Relative, relative
from scenario_protocol.simulation.scenes import EGO, OBJECTS, TARGET
from scenario_protocol.simulation.state import State

CHECK_INTERVAL = 0.1
IMMINENT = 2.0
OVERTIME = 600.0
GRACE = 60.0
"""Into overtime, from when a contact that is due only after it is no longer waited for."""
CRAWL = 0.1 * KPH
"""A slower approach counts as a standstill: a follower never quite stops creeping."""
STILL = 1e-3
DRIFT = 0.02
"""Across its path, in m/s, below which a steered ego holds its line."""


class Endings(NamedTuple):
    """Masks (cases,)."""

    safe: Array
    out_of_time: Array
    unsettled: Array
    """Overtime has run out on a collision course."""
    on_course: Array
    waiting: Array


class _Ego(NamedTuple):
    speed: Array
    bends_ahead: Array


class _Object(NamedTuple):
    speed: Array
    may_change: Array
    """Its plan is not over, or it reacts."""
    bends_ahead: Array
    solid: Array
    exists: Array
    ttc: Array


class _Crossing(NamedTuple):
    """What has happened at the conflict area, for a hazard that has one."""

    exists: Array
    ego_entered: Array
    entered: Array
    ego_left: Array
    left: Array


def _keeps_its_course(other: _Object) -> Array:
    return ~other.may_change & (~other.bends_ahead | (other.speed < STILL))


def _is_past(ego: _Ego, other: _Object, seen: Relative, crossing: _Crossing) -> Array:
    stays_aside = (seen.gap_y > 0) & (seen.y * seen.vy >= -STILL)
    stays_behind = (seen.gap_x > 0) & (seen.vx <= STILL)
    stays_clear = ~other.solid | (_keeps_its_course(other) & (stays_aside | stays_behind))
    left_behind = (seen.x < 0) & stays_clear & ~ego.bends_ahead
    # A crossing is over only once the second has entered too, so that PET can be measured.
    both_came = crossing.ego_entered & crossing.entered & (crossing.ego_left | crossing.left)
    crossed = both_came | (crossing.ego_left & (other.speed < STILL))
    return np.where(crossing.exists, crossed, left_behind | ~other.exists)


def _cannot_reach_a_waiting_ego(
    ego: _Ego, other: _Object, seen: Relative, crossing: _Crossing
) -> Array:
    ego_stands = ego.speed < STILL
    pulls_away = (seen.x > 0) & (seen.vx >= ego.speed) & ~ego.bends_ahead & ~crossing.exists
    on_no_collision_course = (other.ttc == np.inf) | ~other.solid
    misses = _keeps_its_course(other) & (ego_stands | pulls_away) & on_no_collision_course
    area_stays_free = crossing.exists & ego_stands & (~crossing.ego_entered | crossing.left)
    return misses | area_stays_free  # type: ignore[no-any-return]


class EndRule(PerCase):
    def __init__(
        self, start: State, target_reacts: bool, settle_time: float, passive: bool
    ) -> None:
        scenes, self._settle_time = start.scenes, settle_time
        self._steady_from = scenes.plan_time[-1].copy()
        self._steady_from[TARGET] += np.inf if target_reacts else 0
        # The passive car shows what the scenario holds, so no time limit cuts its events off.
        last_event = np.maximum(scenes.plan_time[-1].max(axis=0), scenes.pre_crash_time)
        self._last_event = np.where(passive & ~scenes.scripted, last_event, 0.0)
        self._safe_on_the_move_from = scenes.time_limit * (not passive)
        self._deadline, self._last_drift = scenes.time_limit.copy(), np.full(start.cases, -np.inf)
        self._waiting_since, self._ttc = np.full((2, start.cases), np.inf)
        self._separation, self._past = start.truth.separation.copy(), ~scenes.exists[OBJECTS]

    def check(
        self,
        state: State,
        area: ConflictArea,
        called_off: Array,
        commanded: Array,
        leaving_lane: Array | bool,
    ) -> Endings:
        """`called_off`: by its script. `commanded`: the SuT has acted in this case."""
        moves_aside = leaving_lane | self._still_swerves(state)
        return self._check(state, area, called_off, commanded, moves_aside)

    @formula
    def _check(
        self,
        state: State,
        area: ConflictArea,
        called_off: Array,
        commanded: Array,
        moves_aside: Array | bool,
    ) -> Endings:
        scenes, time = state.scenes, state.time + EARLY
        all_past, all_harmless, any_nearer, ttc = self._judge_objects(state, area)
        ego_holds = (state.time >= self._steady_from[EGO]) & (state.acceleration[EGO] <= 0)
        waiting = all_harmless & ego_holds
        since = np.where(waiting, np.minimum(self._waiting_since, state.time), np.inf)
        has_waited = time >= np.maximum(since + self._settle_time, scenes.pre_crash_time)
        has_waited &= (state.speed[EGO] < STILL) | (time >= self._safe_on_the_move_from)
        goes_on = any_nearer | scenes.scripted | (time < scenes.min_duration) | moves_aside
        safe = (all_past | has_waited) & ~goes_on

        on_course, easing_off = ttc < np.inf, ttc > self._ttc
        deadline = np.where(called_off, np.minimum(self._deadline, time), self._deadline)
        self._waiting_since[:], self._ttc[:], self._deadline[:] = since, ttc, deadline
        late, overtime = (time >= deadline) & ~safe, time - deadline
        # A script decides when its own scenario is over, unless the SuT has put the contact off.
        runs_on = on_course & ((ttc < IMMINENT) | commanded | ~called_off)
        unsettled = late & runs_on & ~easing_off & (overtime >= GRACE) & (overtime + ttc > OVERTIME)
        runs_on |= (state.time < self._last_event) | ((overtime < GRACE) & moves_aside)
        out_of_time = late & (~runs_on | (overtime >= OVERTIME)) & ~unsettled
        return Endings(safe, out_of_time, unsettled, on_course, waiting)

    def _judge_objects(self, state: State, area: ConflictArea) -> tuple[Any, ...]:
        """Whether all are past, all spare a waiting ego, or any comes nearer; and how soon."""
        scenes, truth, crossing = state.scenes, state.truth, _crossing(area)
        seen, separation = relative(truth), truth.separation
        ego = _Ego(state.speed[EGO], state.distance[EGO] < scenes.curve_end[EGO])
        # Two that have stopped in a graze overlap for ever, which is no collision course.
        both_stand = (ego.speed == 0) & (state.speed[OBJECTS] < STILL)
        other = _Object(
            speed=state.speed[OBJECTS],
            may_change=state.time < self._steady_from[OBJECTS],
            bends_ahead=state.distance[OBJECTS] < scenes.curve_end[OBJECTS],
            solid=scenes.solid[OBJECTS],
            exists=scenes.exists[OBJECTS],
            ttc=np.where(both_stand & (truth.ttc == 0), np.inf, truth.ttc),
        )
        past = _is_past(ego, other, seen, crossing)
        harmless = past | _cannot_reach_a_waiting_ego(ego, other, seen, crossing)
        nearer = other.solid & (separation < self._separation - STILL * CHECK_INTERVAL)
        approaches = other.solid & ((other.ttc * CRAWL <= separation) | (other.ttc < IMMINENT))
        self._past[:], self._separation[:] = past, separation
        soonest = np.where(approaches, other.ttc, np.inf).min(axis=0)
        return past.all(axis=0), harmless.all(axis=0), nearer.any(axis=0), soonest

    def _still_swerves(self, state: State) -> Array | bool:
        """A swerve is not over when the target is passed: the car may yet leave the road."""
        if state.turning is None:
            return False
        course = state.scenes.ego_paths.poses(state.distance[EGO])[3]
        drift = state.speed[EGO] * np.sin(state.heading[EGO] + state.turning.slip - course)
        drifts = state.turning.steered & ~state.scenes.hands_off & (abs(drift) > DRIFT)
        self._last_drift = np.where(drifts, state.time, self._last_drift)
        return np.asarray(
            state.time + EARLY < self._last_drift + max(self._settle_time, CHECK_INTERVAL)
        )

    @formula
    def has_something_in_reach(self, state: State, area: ConflictArea) -> Array:
        """Where the ego could still hit something if it drove on. Call it after `check`."""
        crossing = _crossing(area)
        in_the_way = (state.truth.headway < np.inf) | (state.speed[OBJECTS] >= STILL)
        reachable = np.where(crossing.exists, ~crossing.left, in_the_way)
        in_reach = state.scenes.solid[OBJECTS] & ~self._past & reachable
        return in_reach.any(axis=0)  # type: ignore[return-value]


def _crossing(area: ConflictArea) -> _Crossing:
    passed = (area.times[end, whose] for end in (ENTRY, EXIT) for whose in (OF_EGO, OF_OTHER))
    return _Crossing(*(~np.isnan(each) for each in (area.marks[ENTRY, OF_EGO], *passed)))
