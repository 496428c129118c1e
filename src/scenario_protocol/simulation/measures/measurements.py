"""What is measured while a case runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns, take_cases
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.controllers.calls import Decision
from scenario_protocol.simulation.failure import one_number_each
from scenario_protocol.simulation.geometry.contact import Contacts, closest_approach
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.world import Moment, World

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
PEAKS = ("peak_deceleration", "peak_brake_demand", "speed_deviation")
ZERO_AT_CONTACT = ("min_distance", "min_ttc", "end_ttc")
MEASURED = (
    *ZERO_AT_CONTACT,
    *(f"{event}_{what}" for event in _EVENTS for what in ("time", "ttc")),
    *PEAKS,
)


class Meter:
    def __init__(self, start: Moment, measures: Sequence[Measure]) -> None:
        self._measures = measures
        cases = start.scenes.cases
        names = (*MEASURED, *(measure.name for measure in measures))
        self._values = {name: np.full(cases, 0.0 if name in PEAKS else np.nan) for name in names}
        self.commanded = np.zeros(cases, bool)
        self._lower("min_distance", _nearest(start, start.truth.separation))

    @property
    def warning_time(self) -> Array:
        return self._values["warning_time"]

    def keep(self, rows: Array) -> None:
        self._values, self.commanded = take_cases(self._values, rows), self.commanded.take(rows)

    def note_command(self, in_force: Array) -> None:
        self.commanded |= in_force

    def note_decision(self, moment: Moment, perception: Perception, decision: Decision) -> None:
        ttc = _nearest(moment, moment.truth.ttc)
        self._lower("min_ttc", ttc)
        self._values["end_ttc"][:] = ttc
        self._raise("peak_brake_demand", -decision.acceleration)
        happening = perception.detected[0], decision.warning, decision.acceleration < 0
        for event, now in zip(_EVENTS, happening, strict=True):
            if (first := now & np.isnan(self._values[f"{event}_time"])).any():
                self._values[f"{event}_time"][first] = moment.world.time
                self._values[f"{event}_ttc"][first] = ttc[first]

    def note_motion(
        self, before: Moment, after: Moment, plan_speed: Array, contacts: Contacts | None
    ) -> None:
        world = after.world
        deviation = abs(world.speed[0] - plan_speed)
        if contacts is not None:
            speed = np.hypot(contacts.impact.ego.vx, contacts.impact.ego.vy)
            rows = contacts.rows
            deviation[rows] = np.minimum(deviation[rows], abs(speed - plan_speed[rows]))
            for name in ZERO_AT_CONTACT:
                self._values[name][rows] = 0
        self._raise("speed_deviation", deviation)
        self._raise("peak_deceleration", -world.acceleration[0])
        self._lower("min_distance", _nearest(after, closest_approach(before, after)))
        for measure in self._measures:
            total = self._values[measure.name]
            sample = one_number_each(
                f"the measure '{measure.name}'", measure.sample, world, len(total)
            )
            if measure.keep == "integral":
                total[:] = np.nan_to_num(total) + sample * (world.time - before.world.time)
            else:
                (self._lower if measure.keep == "min" else self._raise)(measure.name, sample)

    def columns(self, rows: Array) -> Columns:
        columns = take_cases(self._values, rows)
        # In a simulator with its own physics, a car can also drift off its plan unasked.
        off_plan = columns["speed_deviation"] >= INTERVENTION - 1e-9
        columns["intervened"] = off_plan & self.commanded[rows]
        for name in MEASURED:
            # Adding zero turns -0.0 into 0.0.
            columns[name] = np.where(np.isinf(columns[name]), np.nan, columns[name] + 0.0)
        return columns

    def _lower(self, name: str, sample: Array) -> None:
        np.fmin(self._values[name], sample, out=self._values[name])

    def _raise(self, name: str, sample: Array) -> None:
        np.fmax(self._values[name], sample, out=self._values[name])


def _nearest(moment: Moment, values: Array) -> Array:
    """The least value over the objects that can be hit."""
    scenes = moment.scenes
    values = values if scenes.all_solid else np.where(scenes.solid[1:], values, np.inf)
    return values[0] if len(values) == 1 else values.min(axis=0)  # type: ignore[no-any-return]
