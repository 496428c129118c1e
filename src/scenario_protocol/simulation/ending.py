"""When a case without contact is over. Masks are (cases,), or (slots, cases) for objects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.scenes import STRAIGHT
from scenario_protocol.simulation.world import Moment

CHECK_INTERVAL = 0.1
IMMINENT = 2.0
OVERTIME = 600.0
GRACE = 60.0
"""Into overtime, from when a contact that is due only after it is no longer waited for."""
CRAWL = 0.1 * KPH
"""A slower approach counts as a standstill: a follower never quite stops creeping."""
FOLLOW_TIME = 5.0
"""How long an ego that ended its case by waiting is still watched."""
STILL = 1e-3
EARLY = 1e-9


class Endings(NamedTuple):
    safe: Array
    time_limit: Array
    script: Array
    unsettled: Array
    """Overtime has run out on a collision course."""
    could_drive_on: Array
    """The ego waits before something that it could still hit."""
    on_course: Array


class Referee:
    def __init__(
        self, start: Moment, reactive_target: bool, settle_time: float, passive: bool
    ) -> None:
        self._reactive_target, self._settle_time = reactive_target, settle_time
        self._passive = passive
        self._waiting_since = np.full(start.scenes.cases, np.inf)
        self._deadline = start.scenes.time_limit
        self._ttc = np.full(start.scenes.cases, np.inf)
        self._separation = start.truth.separation

    def keep(self, rows: Array) -> None:
        self._waiting_since = self._waiting_since.take(rows)
        self._deadline, self._ttc = self._deadline.take(rows), self._ttc.take(rows)
        self._separation = self._separation.take(rows, axis=-1)

    def check(
        self, moment: Moment, area: ConflictArea, called_off: Array, commanded: Array
    ) -> Endings:
        """`called_off`: by its script. `commanded`: the SuT has acted in this case."""
        scenes, world, truth = moment.scenes, moment.world, moment.truth
        time, solid = world.time + EARLY, scenes.solid[1:]
        stopped = world.speed < STILL
        passed, held_off, reachable = self._objects(moment, area)

        waiting = (passed | held_off).all(axis=0)
        waiting &= (world.time >= scenes.plan_time[-1, 0]) & (world.acceleration[0] <= 0)
        self._waiting_since = np.where(waiting, np.minimum(self._waiting_since, world.time), np.inf)
        settled = time >= np.maximum(self._waiting_since + self._settle_time, scenes.pre_crash_time)
        safe = (passed.all(axis=0) | settled) & ~scenes.scripted & ~self._closing_in(moment)

        approaching = (truth.ttc * CRAWL <= truth.separation) | (truth.ttc < IMMINENT)
        ttc = np.where(solid & approaching, truth.ttc, np.inf).min(axis=0)
        on_course, easing_off, self._ttc = np.isfinite(ttc), ttc > self._ttc, ttc
        # A script decides when its own scenario is over, unless the SuT has put the contact off.
        undecided = on_course & ((ttc < IMMINENT) | commanded | ~called_off)
        if self._passive:
            last_event = np.maximum(scenes.plan_time[-1].max(axis=0), scenes.pre_crash_time)
            undecided |= (world.time < last_event) & ~scenes.scripted
        self._deadline = np.where(called_off, np.minimum(self._deadline, time), self._deadline)
        overtime_over = time >= self._deadline + OVERTIME
        too_far = (time >= self._deadline + GRACE) & (time + ttc > self._deadline + OVERTIME)
        unsettled = too_far & undecided & on_course & ~easing_off & ~safe
        out_of_time = (((time >= self._deadline) & ~undecided) | overtime_over) & ~unsettled
        return Endings(
            safe=safe,
            time_limit=out_of_time & ~called_off & ~safe,
            script=out_of_time & called_off,
            unsettled=unsettled,
            could_drive_on=(waiting | stopped[0]) & (solid & ~passed & reachable).any(axis=0),
            on_course=on_course,
        )

    def _objects(self, moment: Moment, area: ConflictArea) -> tuple[Array, Array, Array]:
        """Which are past, which cannot reach a waiting ego, and which one that drives on."""
        scenes, world, truth = moment.scenes, moment.world, moment.truth
        stopped = world.speed < STILL
        no_more_bends = scenes.curve == STRAIGHT
        if len(curved := scenes.curved):
            length = scenes.curves.length[scenes.curve.take(curved)]
            no_more_bends.put(curved, world.distance.take(curved) >= length)
        plan_over = world.time >= scenes.plan_time[-1]
        steady = (plan_over & (no_more_bends | stopped))[1:]
        if self._reactive_target:
            steady[0] = False

        pair, (vx, vy), (gap_x, gap_y) = truth.pair, truth.velocity, truth.gaps
        stays_aside = (gap_y > 0) & (pair.y * vy >= -STILL) & (pair.x < 0)
        stays_behind = (gap_x > 0) & (pair.x < 0) & (vx <= STILL)
        passed = np.where(scenes.solid[1:], steady & (stays_aside | stays_behind), pair.x < 0)
        passed = (passed & no_more_bends[0]) | ~scenes.exists[1:]

        pulls_away = (pair.x > 0) & (vx >= world.speed[0]) & no_more_bends[0]
        held_off = steady & (stopped[0] | pulls_away) & (np.isinf(truth.ttc) | ~scenes.solid[1:])
        reachable = np.isfinite(truth.headway) | ~stopped[1:]
        if area.anywhere:
            crosses = ~np.isnan(area.entry[0])
            entered, left = ~np.isnan(area.times)
            # The case goes on until the second has entered too, so that PET can be measured.
            over = (left.any(axis=0) & entered.all(axis=0)) | (left[0] & stopped[1])
            passed[0] = np.where(crosses, over, passed[0])
            held_off[0] &= ~crosses | stopped[0]
            held_off[0] |= crosses & stopped[0] & (~entered[0] | left[1])
            reachable[0] = np.where(crosses, ~left[1], reachable[0])
        return passed, held_off, reachable

    def _closing_in(self, moment: Moment) -> Array:
        """Where the closest approach is still to come."""
        before, self._separation = self._separation, moment.truth.separation
        nearer = self._separation < before - STILL * CHECK_INTERVAL
        return np.asarray((nearer & moment.scenes.solid[1:]).any(axis=0))
