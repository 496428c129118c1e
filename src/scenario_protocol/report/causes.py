"""Why a crash happened, from its trace. docs/methods.md gives the rules in words.

The recorded ego is made to brake fully from earlier and earlier moments, while everyone else moves
as recorded. The first moment that avoids the crash names the cause.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.provenance import equipment_of_case
from scenario_protocol.scenario.boxes import GRAZE, Box, Pair
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol.sut.equipment import Vehicle

TIME_STEP = 0.01
LOOK_AHEAD = 5.0
"""Seconds past the recorded contact in which a later one is looked for."""


class Cause(NamedTuple):
    phrase: str
    detail: str = ""


UNAVOIDABLE = Cause(
    "unavoidable", "Full braking still hits, even from the moment that the danger is in plain view."
)


def cause_of(
    provenance: dict[str, Any], info: ItemInfo, case: dict[str, Any], trace: Trace
) -> Cause:
    """`case` is the row of the case table of a case that ended in a crash."""
    if case.get("left_road"):
        return Cause("left the road")
    if not case["passive_collided"]:
        return Cause("caused by the intervention", "A car that never reacts has no contact.")
    vehicle = _brakes_to_expect(provenance, info, case)
    if math.isnan(friction := case.get("friction", math.nan)):
        friction = provenance["protocols"][info.protocol]["friction"]
    replay = _Replay(trace, vehicle, friction)
    in_view, seen, braked = _moments(trace, case["collided_with"])

    def left(moment: float) -> str:
        return f"{replay.contact - moment:.2f} s before the impact"

    if replay.avoids(braked):
        most = f"{case['peak_deceleration']:.1f} m/s²"
        return Cause(
            "braked too weakly",
            f"It began in time, {left(braked)}, and reached {most}. "
            f"Holding {replay.deceleration:.1f} m/s² would have avoided the crash.",
        )
    if replay.avoids(seen):
        latest = replay.last_chance(seen, braked)
        if math.isinf(braked):
            late = f"It never braked. Until {left(latest)}, there was time."
        else:
            late = f"Full braking {braked - latest:.2f} s sooner would have avoided it."
        return Cause("seen but braked late", f"Seen {left(seen)}. {late}")
    if replay.avoids(in_view):
        when = "Never seen" if math.isinf(seen) else f"Seen {left(seen)}"
        latest = replay.last_chance(in_view, seen)
        return Cause(
            "seen too late", f"{when}; braking had to begin {replay.contact - latest:.2f} s before."
        )
    return UNAVOIDABLE


def _brakes_to_expect(provenance: dict[str, Any], info: ItemInfo, case: dict[str, Any]) -> Vehicle:
    """A SuT that brings brakes worse than the default cannot excuse itself with them."""
    vehicle, usual = equipment_of_case(provenance, info, case)[1], Vehicle()
    if not provenance["suts"][info.sut]["own_vehicle"]:
        return vehicle
    better = {
        name: pick(getattr(vehicle, name), getattr(usual, name))
        for name, pick in (("brake_delay", min), ("max_jerk", max), ("max_deceleration", max))
        if math.isnan(case.get(f"vehicle_{name}", math.nan))
    }
    return replace(vehicle, **better)


def _moments(trace: Trace, other_name: str) -> tuple[float, float, float]:
    """When the danger came into view, was reported, and was braked for. Infinite for never."""
    columns, time = trace.columns, trace.columns["time"]
    prefix = next(user["prefix"] for user in trace.road_users[1:] if user["name"] == other_name)

    def first(mask: Array) -> float:
        return float(time[mask].min(initial=math.inf))

    in_danger = time >= first(np.isfinite(columns["ttc"]))
    seen = first(in_danger & columns[f"{prefix}_detected"] & np.isfinite(columns["sensed_ttc"]))
    hidden_until = time[columns[f"{prefix}_hidden"] & (time < seen)].max(initial=-math.inf)
    braked = first(in_danger & (columns["command"] < 0))
    return first(in_danger & (time > hidden_until)), seen, braked


class _Replay:
    """A recorded crash, in which the ego can be made to brake on the way that it took."""

    def __init__(self, trace: Trace, vehicle: Vehicle, friction: float) -> None:
        self._columns, self._vehicle = trace.columns, vehicle
        self.deceleration = min(vehicle.max_deceleration, friction * GRAVITY)
        self.contact = float(trace.columns["time"][-1])
        self._time = np.arange(0, self.contact + LOOK_AHEAD, TIME_STEP)
        self._ego, *others = trace.road_users
        self._others = [
            (self._box(user, self._speed(user)), self._sampled(user, "present") > 0.5)
            for user in others
            if not user["drive_over"]
        ]

    def avoids(self, start: float) -> bool:
        """Whether full braking that is commanded at this time avoids all contact."""
        if start >= self.contact:
            return False
        acting = np.maximum(self._time - start - self._vehicle.brake_delay, 0)
        ramp = self.deceleration / self._vehicle.max_jerk
        in_ramp = np.minimum(acting, ramp)
        shed = self.deceleration * (acting - in_ramp + (in_ramp**2 / (2 * ramp) if ramp else 0))
        recorded = self._speed(self._ego)
        braking = np.interp(start + self._vehicle.brake_delay, self._time, recorded) - shed
        ego = self._box(self._ego, np.where(acting > 0, np.clip(braking, 0, recorded), recorded))
        for other, present in self._others:
            gaps = [gap for view in Pair.of(ego, other) for gap in view.gaps()]
            if (present & (np.max(gaps, axis=0) < -GRAZE)).any():
                return False
        return True

    def last_chance(self, in_time: float, too_late: float) -> float:
        """Between two starts of braking, a last one that avoids the crash."""
        too_late = min(too_late, self.contact)
        while too_late - in_time > TIME_STEP / 4:
            middle = (in_time + too_late) / 2
            in_time, too_late = (middle, too_late) if self.avoids(middle) else (in_time, middle)
        return in_time

    def _sampled(self, user: dict[str, Any], name: str) -> Array:
        recorded = self._columns[f"{user['prefix']}_{name}"]
        return np.asarray(np.interp(self._time, self._columns["time"], recorded))

    def _speed(self, user: dict[str, Any]) -> Array:
        """Past the contact, one that brakes goes on braking, and any other holds its speed."""
        slowing = min(self._columns[f"{user['prefix']}_acceleration"][-1], 0)
        past = np.maximum(self._time - self.contact, 0)
        return np.asarray(np.maximum(self._sampled(user, "speed") + slowing * past, 0))

    def _box(self, user: dict[str, Any], speed: Array) -> Box:
        """Where it is at each time. Past its record it goes straight on."""
        x, y, heading, recorded = (
            self._columns[f"{user['prefix']}_{name}"].astype(float)
            for name in ("x", "y", "heading", "speed")
        )
        travelled = _distance(self._time, speed)
        along = _distance(self._columns["time"], recorded)
        at, known = (travelled, along) if user is self._ego else (self._time, self._columns["time"])
        x, y, heading = (np.interp(at, known, each) for each in (x, y, np.unwrap(heading)))
        beyond = np.where(at > known[-1], np.maximum(travelled - along[-1], 0), 0)
        cos, sin = np.cos(heading), np.sin(heading)
        return Box(
            x + beyond * cos, y + beyond * sin, cos, sin, user["length"] / 2, user["width"] / 2
        )


def _distance(time: Array, speed: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(time) * (speed[1:] + speed[:-1]) / 2))
