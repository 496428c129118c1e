"""The second opinion on contact.

The loop decides contact from box overlap. Whatever CARLA takes for a collision must be borne out
by the boxes, or the case is an error: it may never count as avoided.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from scenario_protocol import BackendError, Body
from scenario_protocol_carla.frames import State, turn_between, unit

GRAZE = 0.001
"""Boxes that overlap by less do not collide, as in the loop."""
SLICES = 32
_ROAD = ("static.road", "static.roadline")
GRACE = 0.1
"""Seconds by which CARLA may be ahead of the boxes: its physics keeps bodies a little apart."""
LATE_EVENT_WAIT = 0.1
"""Seconds on the wall clock. Events come on a connection and a thread of their own."""


def box_gap(first: State, first_body: Body, second: State, second_body: Body) -> float:
    """The widest gap along any of the boxes' four axes, in metres. Negative where they overlap."""
    between, gaps = second.position - first.position, []
    for state, body, other, other_body in (
        (first, first_body, second, second_body),
        (second, second_body, first, first_body),
    ):
        centre, turn = between * unit(-state.heading), unit(other.heading - state.heading)
        cos, sin = abs(turn.real), abs(turn.imag)
        length = body.length + other_body.length * cos + other_body.width * sin
        width = body.width + other_body.length * sin + other_body.width * cos
        gaps += [abs(centre.real) - length / 2, abs(centre.imag) - width / 2]
    return max(gaps)


def least_gap(
    before: Sequence[State], after: Sequence[State], bodies: Sequence[Body], rows: Sequence[int]
) -> float:
    """Between the ego and these road users, at any time in one tick."""
    least = math.inf
    for row in rows:
        gap = box_gap(after[0], bodies[0], after[row], bodies[row])
        moved = sum(abs(after[each].position - before[each].position) for each in (0, row))
        if gap < moved:
            for share in (number / SLICES for number in range(1, SLICES)):
                ego, other = (_between(before[each], after[each], share) for each in (0, row))
                gap = min(gap, box_gap(ego, bodies[0], other, bodies[row]))
        least = min(least, gap)
    return least


def _between(first: State, second: State, share: float) -> State:
    return State(
        first.position + (second.position - first.position) * share,
        first.heading + turn_between(first.heading, second.heading) * share,
    )


class SecondOpinion:
    """Gathers the collision sensor's events, and other signs that the ego has hit something."""

    def __init__(
        self, sensor: Any, names: Mapping[int, str], time_step: float, in_town: bool
    ) -> None:
        self._names, self._time_step, self._in_town = names, time_step, in_town
        self._grace = max(GRACE, time_step) + 1e-9
        self._events: list[Any] = []
        self._arrived = threading.Event()
        self._signs: dict[str, float] = {}
        """When each was first seen."""
        self.sensor_time = math.nan
        """Of the sensor's first event in the case."""
        sensor.listen(self._receive)

    def _receive(self, event: Any) -> None:
        self._events.append(event)
        self._arrived.set()

    def note(self, time: float, sign: str) -> None:
        self._signs.setdefault(sign, time)

    def wait_for_late_events(self) -> None:
        if math.isnan(self.sensor_time):
            self._arrived.wait(LATE_EVENT_WAIT)

    def collect(self, first_frame: int, last_frame: int) -> None:
        """Take in the events so far. `first_frame` is time zero."""
        self._arrived.clear()
        while self._events:
            event = self._events.pop(0)
            other = event.other_actor
            # A car's floor can scrape the road. The generated map holds nothing else.
            is_scenery = other.type_id.startswith("static.") and ".prop." not in other.type_id
            is_road = other.type_id in _ROAD or (is_scenery and not self._in_town)
            if first_frame < event.frame <= last_frame and not is_road:
                time = (event.frame - first_frame) * self._time_step
                self.sensor_time = min(time, self.sensor_time)
                name = self._names.get(other.id, other.type_id)
                self.note(time, f"CARLA's collision sensor reported a hit on '{name}'")

    def check(self, time: float, may_be_borne_out: bool = True) -> None:
        """Raise for a sign that is too old to belong to a contact at `time`."""
        age = time - min(self._signs.values(), default=time)
        if self._signs and (age > self._grace or not may_be_borne_out):
            signs = "".join(f"At {at:.2f} s {sign}. " for sign, at in self._signs.items())
            raise BackendError(
                f"CARLA and the plan disagree, so this case has no result. {signs}"
                "The boxes did not overlap then"
            )
