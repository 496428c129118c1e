"""Describes a road user for export: a list of poses, with a speed plan or a time for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenario_protocol import Body, RoadUser, ScenarioError
from scenario_protocol_openscenario.road.tracks import Array, wrapped

if TYPE_CHECKING:
    import pandas as pd

SPACING = 0.25
MAX_JUMP = 0.5


@dataclass(frozen=True)
class Mover:
    name: str
    body: Body
    poses: Array
    """The shape is (vertices, 3): x and y of the box's centre in m, and its heading in radians.

    A road user that never moves has one vertex.
    """
    speed: float
    plan: Sequence[tuple[float, float]] = ()
    """Each entry is a time after zero, in s, and the speed reached by then, in m/s."""
    times: Array | None = None
    leaves_at: float | None = None


def as_planned(user: RoadUser, duration: float) -> Mover:
    plan = [(float(time), float(speed)) for time, speed in user.plan if time > 0]
    reach = max([float(user.speed), *(speed for _, speed in plan)]) * duration
    along = float(user.start) + np.linspace(0, reach, math.ceil(reach / SPACING) + 1)
    poses = np.column_stack(user.path.pose(along))
    changes = abs(np.diff(poses, axis=0))
    bends = abs(np.diff(changes, axis=0)).max(axis=1) + changes[1:, 2] > 1e-9
    return Mover(user.name, user.body, poses[_kept(bends, len(poses))], float(user.speed), plan)


def as_driven(trace: pd.DataFrame, number: int, duration: float) -> Mover:
    """Return road user `number` of a trace as a mover with timed poses.

    After the trace ends, the mover goes straight on at its last speed.
    """
    described = trace.attrs["road_users"][number]
    name, prefix = described["name"], described["prefix"]
    body = Body(**{field.name: described[field.name] for field in fields(Body)})
    columns = ["time", *(f"{prefix}_{quantity}" for quantity in ("x", "y", "heading", "speed"))]
    table = trace[columns].to_numpy(float)
    # The last row is the instant of the end, which can lie very close to the tick before it.
    table = table[np.diff(table[:, 0], prepend=-1) > 1e-3 * min(table[1, 0] / 0.01, 1)]
    times, poses, speeds = table[:, 0], table[:, 1:4], table[:, 4]
    steps = np.hypot(*np.diff(poses[:, :2], axis=0).T)
    for tick in np.flatnonzero(
        steps > np.maximum(speeds[1:], speeds[:-1]) * np.diff(times) + MAX_JUMP
    ):
        raise ScenarioError(f"{name} jumps at {times[tick]:.2f} s, which no trajectory can express")
    absent = ~trace[f"{prefix}_present"].to_numpy(bool) if number else np.zeros(len(trace), bool)
    leaves_at = float(trace["time"].to_numpy()[absent][0]) if absent.any() else None
    if not steps.any():
        return Mover(name, body, poses[:1], 0.0, leaves_at=leaves_at)
    changes = (np.diff(speeds) != 0) | (np.diff(poses[:, 2]) != 0)
    kept = _kept(changes[:-1] | changes[1:], len(times))
    course, ahead = _last_course(poses), speeds[-1] * (duration - times[-1])
    last = poses[-1] + [ahead * math.cos(course), ahead * math.sin(course), 0]
    poses, times = np.vstack([poses[kept], last]), np.append(times[kept], duration)
    return Mover(name, body, poses, float(speeds[0]), times=times, leaves_at=leaves_at)


def _kept(inner: ArrayLike, count: int) -> list[int]:
    """Return the indices of the first and last of `count` rows, and of those `inner` marks."""
    return sorted({0, *(np.flatnonzero(inner) + 1).tolist(), count - 1})


def _last_course(poses: Array) -> float:
    x, y, heading = poses[-1].tolist()
    earlier = poses[np.hypot(poses[:, 0] - x, poses[:, 1] - y) > 0.05]
    course = math.atan2(y - earlier[-1, 1], x - earlier[-1, 0]) if len(earlier) else heading
    # A trace's positions are rounded, so the heading is the better guide where the two agree.
    return float(heading if abs(wrapped(course - heading)) < 0.01 else course)
