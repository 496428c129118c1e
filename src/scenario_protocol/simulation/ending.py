"""When a case without contact is over."""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.simulation.conflict_area import ConflictArea
from scenario_protocol.simulation.stage import STRAIGHT
from scenario_protocol.simulation.world import Moment

CHECK_INTERVAL = 0.1
IMMINENT = 2.0
OVERTIME = 60.0
STILL = 1e-3


class Referee:
    def __init__(self, start: Moment, reactive_target: bool, settle_time: float) -> None:
        self._reactive_target, self._settle_time = reactive_target, settle_time
        self._waiting_since = np.full(start.stage.cases, np.inf)
        self._separation = start.truth.separation

    def keep(self, rows: Array) -> None:
        self._waiting_since = self._waiting_since.take(rows)
        self._separation = self._separation.take(rows, axis=-1)

    def out_of_time(self, moment: Moment, called_off: Array | bool) -> Array:
        """Past the time limit or the script's end, unless a contact is still to be settled."""
        stage, time = moment.stage, moment.world.time
        late: Array = (time >= stage.time_limit - 1e-9) | called_off
        if late.any():
            imminent = ((moment.truth.ttc < IMMINENT) & stage.solid[1:]).any(axis=0)
            late &= ~imminent | (time >= stage.time_limit + OVERTIME)
        return late

    def safe(self, moment: Moment, area: ConflictArea) -> Array:
        """Every object is past, or the ego has waited where none of them can reach it."""
        stage, world, truth = moment.stage, moment.world, moment.truth
        stopped = world.speed < STILL
        no_more_bends = stage.curve == STRAIGHT
        if len(curved := stage.curved):
            length = stage.curves.length[stage.curve.take(curved)]
            no_more_bends.put(curved, world.distance.take(curved) >= length)
        plan_over = world.time >= stage.plan_time[-1]
        steady = (plan_over & (no_more_bends | stopped))[1:]
        if self._reactive_target:
            steady[0] = False

        pair, (vx, vy), (gap_x, gap_y) = truth.pair, truth.velocity, truth.gaps
        stays_aside = (gap_y > 0) & (pair.y * vy >= -STILL) & (pair.x < 0)
        stays_behind = (gap_x > 0) & (pair.x < 0) & (vx <= STILL)
        passed = np.where(stage.solid[1:], steady & (stays_aside | stays_behind), pair.x < 0)
        passed = (passed & no_more_bends[0]) | ~stage.exists[1:]

        pulls_away = (pair.x > 0) & (vx >= world.speed[0]) & no_more_bends[0]
        held_off = steady & (stopped[0] | pulls_away)
        if held_off.any():
            held_off &= np.isinf(truth.ttc) | ~stage.solid[1:]
        if area.anywhere:
            crosses = ~np.isnan(area.entry[0])
            entered, left = ~np.isnan(area.times)
            # The case goes on until the second has entered too, so that PET can be measured.
            over = (left.any(axis=0) & entered.all(axis=0)) | (left[0] & stopped[1])
            passed[0] = np.where(crosses, over, passed[0])
            held_off[0] &= ~crosses | stopped[0]
            held_off[0] |= crosses & stopped[0] & (~entered[0] | left[1])

        waiting = (passed | held_off).all(axis=0) & plan_over[0] & (world.acceleration[0] <= 0)
        self._waiting_since = np.where(waiting, np.minimum(self._waiting_since, world.time), np.inf)
        settled = np.maximum(self._waiting_since + self._settle_time, stage.pre_crash_time)
        harmless = passed.all(axis=0) | (world.time >= settled - 1e-9)
        return np.asarray(harmless & ~stage.scripted & ~self._closing_in(moment))

    def _closing_in(self, moment: Moment) -> Array:
        """Where the closest approach is still to come."""
        before, self._separation = self._separation, moment.truth.separation
        nearer = self._separation < before - STILL * CHECK_INTERVAL
        return np.asarray((nearer & moment.stage.solid[1:]).any(axis=0))
