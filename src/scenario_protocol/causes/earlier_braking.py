"""Replays a recorded crash with full braking from a chosen moment, to tell when that had to be.

It works on the trace alone, so it also serves for stored results and for other backends.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array
from scenario_protocol.scenario.boxes import GRAZE, Box, Pair
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol.sut.equipment import Vehicle

TIME_STEP = 0.01
LOOK_AHEAD = 5.0
"""A later contact is looked for until this many seconds after the recorded one."""
ON_ITS_ROUTE = 0.3
"""A road user that ends more than this many metres from its planned route has left it."""
FAR = 1000.0


class EarlierBraking:
    """A replay in which the ego brakes on the way that it took, and all others move as recorded."""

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
        """Tell whether full braking that is commanded at this time in seconds avoids all
        contact.
        """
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
        """Return a last start of braking that avoids the crash, between these two in seconds."""
        too_late = min(too_late, self.contact)
        while too_late - in_time > TIME_STEP / 4:
            middle = (in_time + too_late) / 2
            in_time, too_late = (middle, too_late) if self.avoids(middle) else (in_time, middle)
        return in_time

    def _sampled(self, user: dict[str, Any], name: str) -> Array:
        recorded = self._columns[f"{user['prefix']}_{name}"]
        return np.asarray(np.interp(self._time, self._columns["time"], recorded))

    def _speed(self, user: dict[str, Any]) -> Array:
        """Return a road user's speeds. Past the contact it goes on braking, or else holds its
        speed.
        """
        slowing = min(self._columns[f"{user['prefix']}_acceleration"][-1], 0)
        past = np.maximum(self._time - self.contact, 0)
        return np.asarray(np.maximum(self._sampled(user, "speed") + slowing * past, 0))

    def _box(self, user: dict[str, Any], speed: Array) -> Box:
        """Return a road user's box at each time of the replay, if it has these speeds."""
        x, y, heading, recorded = (
            self._columns[f"{user['prefix']}_{name}"].astype(float)
            for name in ("x", "y", "heading", "speed")
        )
        travelled, heading = _distance(self._time, speed), np.unwrap(heading)
        along = _distance(self._columns["time"], recorded)
        at, known = (travelled, along) if user is self._ego else (self._time, self._columns["time"])
        beyond = np.where(at > known[-1], np.maximum(travelled - along[-1], 0), 0)
        way, *changes = _way_on(user["route"], x, y, heading[-1])
        x, y, heading = (
            np.interp(at, known, pose) + np.interp(beyond, way, change)
            for pose, change in zip((x, y, heading), changes, strict=True)
        )
        return Box(x, y, np.cos(heading), np.sin(heading), user["length"] / 2, user["width"] / 2)


def _way_on(route: list[list[float]], x: Array, y: Array, heading: float) -> list[Array]:
    """Return distances past the end of a trace, and the changes of x, y and heading at each.

    The road user follows its route. If it is off that route or past its end, it holds its course.
    """
    points, last = np.array(route), np.array([x[-1], y[-1]])
    legs = np.diff(points, axis=0)
    shares = ((last - points[:-1]) * legs).sum(axis=1) / np.maximum((legs**2).sum(axis=1), 1e-12)
    nearest = points[:-1] + shares.clip(0, 1)[:, None] * legs
    leg = int((off := np.hypot(*(nearest - last).T)).argmin())
    if off[leg] <= ON_ITS_ROUTE:
        steps = np.vstack([(1 - shares[leg].clip(0, 0.999)) * legs[leg], legs[leg + 1 :]])
    else:
        earlier = max(len(x) - 3, 0)
        moved = last - (x[earlier], y[earlier])
        steps = np.array([moved if moved.any() else (math.cos(heading), math.sin(heading))])
    steps = np.vstack([steps, steps[-1] * FAR / max(np.hypot(*steps[-1]), 1e-12)])
    course = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    # A body that slides sideways, as in some lane changes, does not turn with its course.
    turns = math.cos(course[0] - heading) > math.cos(0.1)
    changes = np.hypot(*steps.T).cumsum(), *steps.cumsum(axis=0).T, (course - course[0]) * turns
    return [np.append(0, change) for change in changes]


def _distance(time: Array, speed: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(time) * (speed[1:] + speed[:-1]) / 2))
