"""Cross-checks the loop's contacts against what CARLA reports.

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
"""Boxes that overlap by less than this many metres do not collide, as in the loop."""
SLICES = 32
_ROAD = ("static.road", "static.roadline")
GRACE = 0.1
"""CARLA may report a hit this many seconds before the boxes overlap.

Its physics keeps bodies a little apart.
"""
LATE_EVENT_WAIT = 0.1
"""The wait for late collision events lasts up to this many seconds of wall-clock time.

Events arrive on a connection and a thread of their own.
"""


def box_gap(first: State, first_body: Body, second: State, second_body: Body) -> float:
    """Return the widest gap along any of the two boxes' four axes, in metres.

    The gap is negative where the boxes overlap.
    """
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
    """Return the smallest gap in metres between the ego and any of `rows` during one tick."""
    least = math.inf
    for row in rows:
        gap = box_gap(after[0], bodies[0], after[row], bodies[row])
        moved = sum(abs(after[index].position - before[index].position) for index in (0, row))
        if gap < moved:
            for share in (number / SLICES for number in range(1, SLICES)):
                ego, other = (_between(before[index], after[index], share) for index in (0, row))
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
        """This maps each sign of a collision to the time in seconds when it was first seen."""
        self.sensor_time = math.nan
        """This is the time in seconds of the sensor's first hit in the case, or NaN."""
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
        """Note the sensor's events so far as signs of a collision. `first_frame` is time zero."""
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
        """Raise `BackendError` if a sign of a collision is too old for a contact at `time`.

        If `may_be_borne_out` is false, any sign raises.
        """
        age = time - min(self._signs.values(), default=time)
        if self._signs and (age > self._grace or not may_be_borne_out):
            signs = "".join(f"At {at:.2f} s {sign}. " for sign, at in self._signs.items())
            raise BackendError(
                f"CARLA and the plan disagree, so this case has no result. {signs}"
                "The boxes did not overlap then"
            )
