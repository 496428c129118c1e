"""The measurements that are sampled while a case runs, and the columns computed from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns, PerCase
from scenario_protocol.columns import SAMPLED, ZERO_AT_CONTACT
from scenario_protocol.errors import ScenarioError
from scenario_protocol.formulas import formula
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.failure import one_number_each
from scenario_protocol.simulation.geometry.contact import Contacts, Passage, closest_approach
from scenario_protocol.simulation.measures.blind_activation import (
    BLIND_ACTIVATION,
    blind_level,
    has_stopped,
)
from scenario_protocol.simulation.measures.comfort import RecentMotion
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import EGO, OBJECTS, SceneBatch
from scenario_protocol.simulation.state import State, Turning
from scenario_protocol.simulation.world import World

INTERVENTION = 2 * KPH
SWERVE, SWERVING_ACCELERATION = 0.2, 1.0
"""Steering counts as an intervention from this many metres off the path, or from this lateral
acceleration in m/s² beyond what the path's bend needs.
"""
STANDING, DRIVING = 1 * KPH, 5 * KPH
"""The speeds that count as standing and as driving, for the column `moved_off`. Standing is above
zero because a cruise control creeps for a long time before it stops.
"""


@dataclass(frozen=True)
class Measure:
    """A column that a plugin adds to the case table.

    `sample` gives an array (cases,) at each tick, and `keep` says how a case's samples are reduced
    to one value.
    """

    name: str
    sample: Callable[[World], Array]
    keep: Literal["min", "max", "integral"] = "max"

    def __post_init__(self) -> None:
        if self.keep not in ("min", "max", "integral"):
            raise ScenarioError(
                f"measure '{self.name}': keep is min, max or integral, not {self.keep!r}"
            )


_EVENTS = ("detection", "warning", "brake")
_AT_THE_START = {"least": np.inf, "most": 0.0}
_AIDS = (
    "used comfort",
    "emergency effort",
    "off its set speed",
    "cruised to a stop",
    "harmless",
    "stood",
    "swerved",
    "sideways",
    BLIND_ACTIVATION,
)
"""Extra rows of `Measurements.table`, which hold values that columns are computed from."""


class Measurements(PerCase):
    """The sampled columns of the case table, and those of the plugins' measures."""

    def __init__(self, start: State, measures: Sequence[Measure], time_step: float) -> None:
        self._measures, self._time_step = tuple(measures), time_step
        initial = {
            sampled.name: _AT_THE_START.get(str(sampled.keep), np.nan) for sampled in SAMPLED
        }
        initial |= dict.fromkeys(_AIDS, 0.0)
        self._names = tuple(initial)
        column = np.array([*initial.values(), *(np.nan for _ in measures)])
        self.table = column[:, None].repeat(start.cases, axis=1)
        """The values so far, (columns, cases). The plugins' measures come last."""
        self.commanded = np.zeros(start.cases, bool)
        self._to_come = {event: np.ones(start.cases, bool) for event in _EVENTS}
        self._recent, self._initial_speed = RecentMotion(start), start.speed[EGO]
        self._any_comfort = False
        self._raise("peak_speed", start.speed[EGO])
        self.so_far["stood"][:] = start.speed[EGO] < STANDING
        self.so_far["harmless"][:] = start.scenes.harmless
        self._still_blind = start.scenes.is_control.copy()

    @cached_property
    def so_far(self) -> Columns:
        """The rows of the table, by name."""
        return dict(zip(self._names, self.table, strict=False))

    def note_decision(self, state: State, perception: Perception, decision: Decision) -> None:
        if state.time == 0:  # Not in __init__, since a script may yet remove a road user.
            self._lower("min_distance", least(state.truth.separation, state.scenes.solid[OBJECTS]))
        self._any_comfort |= decision.comfort is not None
        firsts = self._note_decision(state, perception.really_detected, decision)
        for event, is_first in zip(_EVENTS, firsts, strict=True):
            if len(rows := is_first.nonzero()[0]):
                self._to_come[event][rows] = False
                self.so_far[f"{event}_time"][rows] = state.time
                self.so_far[f"{event}_ttc"][rows] = self.so_far["end_ttc"][rows]

    @formula
    def _note_decision(self, state: State, seen: Array, decision: Decision) -> tuple[Array, ...]:
        """Sample this tick. Return a mask for each of `_EVENTS`, of where it first happens now."""
        truth, solid, so_far = state.truth, state.scenes.solid[OBJECTS], self.so_far
        ttc = so_far["end_ttc"][:] = least(truth.ttc, solid)
        self._lower("min_ttc", ttc)
        gap = least(truth.headway, solid) / state.speed[EGO]
        np.fmin(so_far["min_time_gap"], gap, out=so_far["min_time_gap"])
        demand = decision.acceleration
        if decision.comfort is not None:
            demand = np.where(decision.comfort, 0.0, demand)
            self._raise("used comfort", decision.comfort)
        self._raise("peak_brake_demand", -demand)
        self.note_emergency(demand)
        happens = (seen & state.scenes.hazard[OBJECTS]).any(axis=0), decision.warning, demand < 0
        return tuple(
            now & self._to_come[event] for event, now in zip(_EVENTS, happens, strict=True)
        )

    def note_emergency(self, demand: Array) -> None:
        """Add this tick's demanded acceleration, without comfort commands, to the effort so far."""
        self.so_far["emergency effort"] += abs(demand)

    def note_blind_activation(
        self,
        state: State,
        perception: Perception,
        plan_speed: Array,
        demand: Array,
        in_force: Array,
        warning: Array,
    ) -> None:
        """Record the worst `Blind` level of each control run, until its sensors first report."""
        if not np.count_nonzero(self._still_blind):
            return
        if len(rows := self._acts_blindly(perception.detected, in_force, warning).nonzero()[0]):
            level = blind_level(state, rows, plan_speed, demand, in_force, warning)
            worst = self.so_far[BLIND_ACTIVATION]
            worst[rows] = np.maximum(worst[rows], level)

    @formula
    def _acts_blindly(self, detected: Array, in_force: Array, warning: Array) -> Array:
        """End the blindness of cases with a report, and return where a blind SuT acts now."""
        self._still_blind &= ~detected.any(axis=0)
        return self._still_blind & (in_force | warning)

    def note_motion(
        self,
        before: State,
        after: State,
        watched: Array,
        plan_speed: Array,
        contacts: Contacts | None,
    ) -> None:
        speed = after.speed[EGO]
        if contacts is not None:
            rows, speed = contacts.rows, speed.copy()
            speed[rows] = Passage(*contacts.passages[:, 0]).speed_at(contacts.share)
            for name in ZERO_AT_CONTACT:
                self.so_far[name][rows] = 0
        distances = closest_approach(before, after, watched)
        self._note_motion(before, after, speed, plan_speed, distances)
        if self._any_comfort:
            self._note_cruising(after.scenes, speed, plan_speed)
        for row, measure in enumerate(self._measures, start=len(self._names)):
            culprit, total = f"the measure '{measure.name}'", self.table[row]
            sample = one_number_each(culprit, measure.sample, after, after.cases)
            if measure.keep == "integral":
                # A sample without a value adds nothing, as it changes no minimum or maximum.
                summed = np.where(np.isnan(total), 0, total) + sample * (after.time - before.time)
                np.copyto(total, summed, where=~np.isnan(sample))
            else:
                (np.fmin if measure.keep == "min" else np.fmax)(total, sample, out=total)

    @formula
    def _note_motion(
        self, before: State, after: State, speed: Array, plan_speed: Array, distances: Array
    ) -> None:
        """Sample one tick's motion. `speed` is the ego's at the tick's end, or at its contact."""
        deviation = np.minimum(abs(after.speed[EGO] - plan_speed), abs(speed - plan_speed))
        self._raise("speed_deviation", deviation)
        self._raise("peak_speed", speed)
        self.so_far["distance_driven"] += after.distance[EGO] - before.distance[EGO]
        self._raise("peak_deceleration", -after.acceleration[EGO])
        self._lower("min_distance", distances.min(axis=0))

    @formula
    def _note_cruising(self, scenes: SceneBatch, speed: Array, plan_speed: Array) -> None:
        cruises = self.so_far["used comfort"] > 0
        alone = cruises & self._to_come["brake"]
        self._raise("comfort_speed_reduction", (self._initial_speed - speed) * alone)
        set_speed = np.where(np.isnan(scenes.set_speed), plan_speed, scenes.set_speed)
        lowest = np.minimum(plan_speed, set_speed) * scenes.least_cruising_share
        off = np.maximum(lowest - speed, speed - np.maximum(plan_speed, set_speed))
        self._raise("off its set speed", off * cruises)
        stopped = has_stopped(speed, np.minimum(plan_speed, set_speed))
        self._raise("cruised to a stop", stopped & cruises)

    def note_sideways(self, before: Turning | None, after: State, to_line: Array) -> None:
        """Sample the distance to the lane's lines, and the sideways motion of steered egos.

        `before` is how the egos turned at the tick's start, including those still on their paths.
        """
        self._lower("min_line_distance", to_line)
        self._lower("unwarned_line_distance", np.where(self._to_come["warning"], to_line, np.inf))
        if before is None or (now := after.turning) is None:
            return
        self._raise("steered", now.steered)
        self._raise("path_deviation", abs(after.offset) * now.steered)
        self._raise("peak_lateral_acceleration", abs(now.lateral_acceleration) * now.steered)
        added = now.lateral_acceleration - before.lateral_acceleration
        self.so_far["sideways"] += added * now.steered
        planned = after.speed[EGO] ** 2 * after.scenes.ego_paths.curvature(after.distance[EGO])
        swerves = abs(now.lateral_acceleration - planned) >= SWERVING_ACCELERATION
        self._raise("swerved", now.steered & (swerves | (abs(after.offset) >= SWERVE)))

    def note_window_end(self, state: State) -> None:
        """Sample the measures that change too slowly to need every tick."""
        self._note_window_end(state, *self._recent.means_until(state, self.so_far["sideways"]))

    @formula
    def _note_window_end(
        self, state: State, acceleration: Array, jerk: Array, lateral_jerk: Array
    ) -> None:
        self._raise("peak_lateral_jerk", abs(lateral_jerk))
        self._raise("mean_deceleration", -acceleration)
        self._raise("mean_acceleration", acceleration)
        self._raise("mean_jerk", -jerk)
        stands, drives = state.speed[EGO] < STANDING, state.speed[EGO] >= DRIVING
        self._raise("stood", stands)
        self._raise("moved_off", self.so_far["stood"] * drives)
        self.so_far["moved_off"] *= ~stands

    def columns(self, table: Array, commanded: Array) -> Columns:
        """Compute the case table's columns from `table` and `commanded`.

        Both are copies of the attributes of those names, taken for each case as it ended.
        """
        rows, least_change = dict(zip(self._names, table, strict=False)), INTERVENTION - 1e-9
        # In a simulator with its own physics, a car can leave its plan without any command.
        left_its_plan = (rows["speed_deviation"] >= least_change) & commanded
        # In a harmless scenario, a collision course that passes by itself is no reason to slow.
        harmless = rows["harmless"] > 0
        had_no_reason = np.isinf(rows["min_time_gap"]) & (np.isinf(rows["min_ttc"]) | harmless)
        only_cruised = (
            (rows["used comfort"] > 0)
            & (rows["emergency effort"] * self._time_step < least_change)
            & ~(had_no_reason & (rows["off its set speed"] >= least_change))
            & ~(harmless & (rows["cruised to a stop"] > 0))
        )
        rows["comfort_intervened"] = rows["used comfort"] * left_its_plan
        columns = {"intervened": (left_its_plan & ~only_cruised) | (rows["swerved"] > 0)}
        columns[BLIND_ACTIVATION] = rows[BLIND_ACTIVATION]
        for name, unit, *_ in SAMPLED:
            # Adding zero turns -0.0 into 0.0.
            number = np.where(np.isinf(rows[name]), np.nan, rows[name] + 0.0)
            columns[name] = number > 0 if unit == "flag" else number
        names = (measure.name for measure in self._measures)
        return columns | dict(zip(names, table[len(self._names) :], strict=True))

    def _lower(self, name: str, sample: Array) -> None:
        np.minimum(total := self.so_far[name], sample, out=total)

    def _raise(self, name: str, sample: Array) -> None:
        np.maximum(total := self.so_far[name], sample, out=total)


def least(values: Array, among: Array) -> Array:
    """Each case's least of `values` (slots, cases) in the mask `among`, or infinity if none."""
    return np.where(among, values, np.inf).min(axis=0)  # type: ignore[no-any-return]
