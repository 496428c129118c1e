"""What is measured while a case runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns, PerCase
from scenario_protocol.columns import SAMPLED, ZERO_AT_CONTACT
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.failure import one_number_each
from scenario_protocol.simulation.geometry.contact import Contacts, Passage, closest_approach
from scenario_protocol.simulation.measures.comfort import RecentMotion
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import EGO, OBJECTS, SceneBatch
from scenario_protocol.simulation.state import State, Turning
from scenario_protocol.simulation.world import World

INTERVENTION = 2 * KPH
SWERVE, SWERVING_ACCELERATION = 0.2, 1.0
"""Steering is an intervention from this many metres off the path, or m/s² beyond its bend's."""
STANDING, DRIVING = 1 * KPH, 5 * KPH
"""For `moved_off`. A cruise control creeps for long before it quite stands."""


@dataclass(frozen=True)
class Measure:
    """A column of the case table: `sample` gives (cases,) at each tick, and `keep` sums them up."""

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
_AIDS = ("used comfort", "emergency effort", "off its set speed", "stood", "swerved", "sideways")
"""Rows that columns are worked out from."""


class Measurements(PerCase):
    """The sampled columns of the case table, and those of the plugins' measures."""

    def __init__(self, start: State, measures: Sequence[Measure], time_step: float) -> None:
        self._measures, self._time_step = tuple(measures), time_step
        initial = {each.name: _AT_THE_START.get(str(each.keep), np.nan) for each in SAMPLED}
        initial |= dict.fromkeys(_AIDS, 0.0)
        self._rows = {name: row for row, name in enumerate(initial)}
        column = np.array([*initial.values(), *(np.nan for _ in measures)])
        self.table = column[:, None].repeat(start.cases, axis=1)
        """(columns, cases). The plugins' measures come last."""
        self.commanded = np.zeros(start.cases, bool)
        self._to_come = np.ones((len(_EVENTS), start.cases), bool)
        self._recent, self._initial_speed = RecentMotion(start), start.speed[EGO]
        self._any_comfort = False
        self._raise("peak_speed", start.speed[EGO])
        self["stood"][:] = start.speed[EGO] < STANDING

    def __getitem__(self, name: str) -> Array:
        return self.table[self._rows[name]]  # type: ignore[no-any-return]

    def note_decision(self, state: State, perception: Perception, decision: Decision) -> None:
        truth, solid = state.truth, state.scenes.solid[OBJECTS]
        ttc = self["end_ttc"][:] = least(truth.ttc, solid)
        self._lower("min_ttc", ttc)
        if state.time == 0:  # Not sooner, since a script may yet take a road user away.
            self._lower("min_distance", least(truth.separation, solid))
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = least(truth.headway, solid) / state.speed[EGO]
        np.fmin(self["min_time_gap"], gap, out=self["min_time_gap"])
        demand = decision.acceleration
        if decision.comfort is not None:
            self._any_comfort, demand = True, np.where(decision.comfort, 0.0, demand)
            self._raise("used comfort", decision.comfort)
        self._raise("peak_brake_demand", -demand)
        self.note_emergency(demand)
        hazard_seen = (perception.really_detected & state.scenes.hazard[OBJECTS]).any(axis=0)
        first = np.array([hazard_seen, decision.warning, demand < 0]) & self._to_come
        if first.any():
            self._to_come ^= first
            for event, rows in zip(_EVENTS, map(np.flatnonzero, first), strict=True):
                self[f"{event}_time"][rows], self[f"{event}_ttc"][rows] = state.time, ttc[rows]

    def note_emergency(self, demand: Array) -> None:
        """An acceleration that is asked for in this tick, other than for comfort."""
        self["emergency effort"][:] += abs(demand)

    def note_motion(
        self,
        before: State,
        after: State,
        watched: Array,
        plan_speed: Array,
        contacts: Contacts | None,
    ) -> None:
        speed = after.speed[EGO]
        deviation = abs(speed - plan_speed)
        if contacts is not None:
            rows, speed = contacts.rows, speed.copy()
            speed[rows] = Passage(*contacts.passages[:, 0]).speed_at(contacts.share)
            deviation[rows] = np.minimum(deviation[rows], abs(speed - plan_speed)[rows])
            for name in ZERO_AT_CONTACT:
                self[name][rows] = 0
        self._raise("speed_deviation", deviation)
        self._raise("peak_speed", speed)
        self["distance_driven"][:] += after.distance[EGO] - before.distance[EGO]
        self._raise("peak_deceleration", -after.acceleration[EGO])
        self._lower("min_distance", least(closest_approach(before, after, watched)))
        if self._any_comfort:
            self._note_cruising(after.scenes, speed, plan_speed)
        for measure, total in zip(self._measures, self.table[len(self._rows) :], strict=True):
            culprit = f"the measure '{measure.name}'"
            sample = one_number_each(culprit, measure.sample, after, after.cases)
            if measure.keep == "integral":
                total[:] = np.nan_to_num(total) + sample * (after.time - before.time)
            else:
                (np.fmin if measure.keep == "min" else np.fmax)(total, sample, out=total)

    def _note_cruising(self, scenes: SceneBatch, speed: Array, plan_speed: Array) -> None:
        cruises = self["used comfort"] > 0
        alone = cruises & np.isnan(self["brake_time"])
        self._raise("comfort_speed_reduction", (self._initial_speed - speed) * alone)
        lowest = np.fmin(plan_speed, scenes.set_speed) * scenes.least_cruising_share
        off = np.maximum(lowest - speed, speed - np.fmax(plan_speed, scenes.set_speed))
        self._raise("off its set speed", off * cruises)

    def note_sideways(self, before: Turning | None, after: State, to_line: Array) -> None:
        """`before` covers the egos that were still on their paths, too."""
        self._lower("min_line_distance", to_line)
        self._lower(
            "unwarned_line_distance", np.where(np.isnan(self["warning_time"]), to_line, np.inf)
        )
        if before is None or (now := after.turning) is None:
            return
        self._raise("steered", now.steered)
        self._raise("path_deviation", abs(after.offset) * now.steered)
        self._raise("peak_lateral_acceleration", abs(now.lateral_acceleration) * now.steered)
        self["sideways"][:] += (
            now.lateral_acceleration - before.lateral_acceleration
        ) * now.steered
        planned = after.speed[EGO] ** 2 * after.scenes.ego_paths.curvature(after.distance[EGO])
        swerves = abs(now.lateral_acceleration - planned) >= SWERVING_ACCELERATION
        self._raise("swerved", now.steered & (swerves | (abs(after.offset) >= SWERVE)))

    def note_window_end(self, state: State) -> None:
        """For the measures that are too slow to need every tick."""
        acceleration, jerk, lateral_jerk = self._recent.means_until(state, self["sideways"])
        self._raise("peak_lateral_jerk", abs(lateral_jerk))
        self._raise("mean_deceleration", -acceleration)
        self._raise("mean_acceleration", acceleration)
        self._raise("mean_jerk", -jerk)
        stands, drives = state.speed[EGO] < STANDING, state.speed[EGO] >= DRIVING
        self._raise("stood", stands)
        self["moved_off"][:] = np.maximum(self["moved_off"], self["stood"] * drives) * ~stands

    def columns(self, table: Array, commanded: Array) -> Columns:
        """From copies of the two that were taken as each case ended."""
        rows, least_change = dict(zip(self._rows, table, strict=False)), INTERVENTION - 1e-9
        # In a simulator with its own physics, a car can also drift off its plan unasked.
        left_its_plan = (rows["speed_deviation"] >= least_change) & commanded
        had_no_reason = np.isinf(rows["min_ttc"]) & np.isinf(rows["min_time_gap"])
        only_cruised = (
            (rows["used comfort"] > 0)
            & (rows["emergency effort"] * self._time_step < least_change)
            & ~(had_no_reason & (rows["off its set speed"] >= least_change))
        )
        rows["comfort_intervened"] = rows["used comfort"] * left_its_plan
        columns = {"intervened": (left_its_plan & ~only_cruised) | (rows["swerved"] > 0)}
        for name, unit, *_ in SAMPLED:
            # Adding zero turns -0.0 into 0.0.
            number = np.where(np.isinf(rows[name]), np.nan, rows[name] + 0.0)
            columns[name] = number > 0 if unit == "flag" else number
        names = (each.name for each in self._measures)
        return columns | dict(zip(names, table[len(self._rows) :], strict=True))

    def _lower(self, name: str, sample: Array) -> None:
        np.minimum(total := self[name], sample, out=total)

    def _raise(self, name: str, sample: Array) -> None:
        np.maximum(total := self[name], sample, out=total)


def least(values: Array, among: Array | None = None) -> Array:
    """Over some of the objects (slots, cases); infinite where there is none."""
    values = values if among is None or among.all() else np.where(among, values, np.inf)
    return values[0] if len(values) == 1 else values.min(axis=0)  # type: ignore[no-any-return]
