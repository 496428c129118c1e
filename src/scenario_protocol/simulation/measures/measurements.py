"""What is measured while a case runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns, PerCase
from scenario_protocol.columns import SAMPLED, ZERO_AT_CONTACT
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.controllers.calls import Decision
from scenario_protocol.simulation.failure import one_number_each
from scenario_protocol.simulation.geometry.contact import Contacts, Passage, closest_approach
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import EGO, OBJECTS
from scenario_protocol.simulation.state import State
from scenario_protocol.simulation.world import World

INTERVENTION = 2 * KPH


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


class Measurements(PerCase):
    """The sampled columns of the case table, and those of the plugins' measures."""

    def __init__(self, start: State, measures: Sequence[Measure]) -> None:
        self._measures = tuple(measures)
        initial = {each.name: _AT_THE_START.get(str(each.keep), np.nan) for each in SAMPLED}
        initial |= {each.name: np.nan for each in measures}
        self._rows = {name: row for row, name in enumerate(initial)}
        self.table = np.array(list(initial.values()))[:, None].repeat(start.cases, axis=1)
        """(columns, cases)."""
        self.commanded = np.zeros(start.cases, bool)
        self._to_come = np.ones((len(_EVENTS), start.cases), bool)
        self._lower("min_distance", least(start.truth.separation, start.scenes.solid[OBJECTS]))

    def __getitem__(self, name: str) -> Array:
        return self.table[self._rows[name]]  # type: ignore[no-any-return]

    def note_decision(self, state: State, perception: Perception, decision: Decision) -> None:
        ttc = self["end_ttc"][:] = least(state.truth.ttc, state.scenes.solid[OBJECTS])
        self._lower("min_ttc", ttc)
        self._raise("peak_brake_demand", -decision.acceleration)
        hazard_seen = (perception.detected & state.scenes.hazard[OBJECTS]).any(axis=0)
        first = np.array([hazard_seen, decision.warning, decision.acceleration < 0]) & self._to_come
        if first.any():
            self._to_come ^= first
            for event, rows in zip(_EVENTS, map(np.flatnonzero, first), strict=True):
                self[f"{event}_time"][rows], self[f"{event}_ttc"][rows] = state.time, ttc[rows]

    def note_motion(
        self,
        before: State,
        after: State,
        watched: Array,
        plan_speed: Array,
        contacts: Contacts | None,
    ) -> None:
        deviation = abs(after.speed[EGO] - plan_speed)
        if contacts is not None:
            rows, speed = contacts.rows, Passage(*contacts.passages[:, 0]).speed_at(contacts.share)
            deviation[rows] = np.minimum(deviation[rows], abs(speed - plan_speed[rows]))
            for name in ZERO_AT_CONTACT:
                self[name][rows] = 0
        self._raise("speed_deviation", deviation)
        self._raise("peak_deceleration", -after.acceleration[EGO])
        self._lower("min_distance", least(closest_approach(before, after, watched)))
        for measure in self._measures:
            total, culprit = self[measure.name], f"the measure '{measure.name}'"
            sample = one_number_each(culprit, measure.sample, after, after.cases)
            if measure.keep == "integral":
                total[:] = np.nan_to_num(total) + sample * (after.time - before.time)
            else:
                (np.fmin if measure.keep == "min" else np.fmax)(total, sample, out=total)

    def columns(self, table: Array, commanded: Array) -> Columns:
        """From copies of the two that were taken as each case ended."""
        columns = dict(zip(self._rows, table, strict=True))
        # In a simulator with its own physics, a car can also drift off its plan unasked.
        columns["intervened"] = (columns["speed_deviation"] >= INTERVENTION - 1e-9) & commanded
        for name, *_ in SAMPLED:
            # Adding zero turns -0.0 into 0.0.
            columns[name] = np.where(np.isinf(columns[name]), np.nan, columns[name] + 0.0)
        return columns

    def _lower(self, name: str, sample: Array) -> None:
        np.minimum(total := self[name], sample, out=total)

    def _raise(self, name: str, sample: Array) -> None:
        np.maximum(total := self[name], sample, out=total)


def least(values: Array, among: Array | None = None) -> Array:
    """Over some of the objects (slots, cases); infinite where there is none."""
    values = values if among is None or among.all() else np.where(among, values, np.inf)
    return values[0] if len(values) == 1 else values.min(axis=0)  # type: ignore[no-any-return]
