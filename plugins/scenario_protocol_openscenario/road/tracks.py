"""Defines tracks: the path of an entity's reference point, which for a vehicle is its rear axle.

Speeds and distances are those of that point. Traces show the box's centre, which in a tight turn
moves about 1% faster than the speed given.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyclothoids import Clothoid

from scenario_protocol import Path

Array: TypeAlias = NDArray[np.float64]

MAX_SAG = 1e-4
"""How far, in metres, the chord between two samples may lie from the curve."""
MAX_LENGTH = 1e5
SIDEWAYS = 1e-3
"""A body within this many radians of a right angle to its travel does not count as reversing."""


class Pose(NamedTuple):
    """A pose in the world's frame, in m and radians: x east, y north, heading anticlockwise."""

    x: float
    y: float
    heading: float

    def moved(self, ahead: float, left: float = 0.0) -> Pose:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        x, y = self.x + cos * ahead - sin * left, self.y + sin * ahead + cos * left
        return Pose(x, y, self.heading)

    def seen(self, x: float, y: float) -> tuple[float, float]:
        """Return how far ahead and to the left of this pose a point lies, in metres."""
        cos, sin, dx, dy = math.cos(self.heading), math.sin(self.heading), x - self.x, y - self.y
        return cos * dx + sin * dy, cos * dy - sin * dx


def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def distances_along(x: Array, y: Array) -> Array:
    """Return the distance along a polyline from its first point to each of its points."""
    return np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])


def clothoid(start: Pose, length: float, first: float, last: float) -> Array:
    """Sample a curve whose curvature goes linearly from `first` to `last`, in 1/m.

    The result has shape (4, samples), with rows of distance, x, y and heading.
    """
    sharpest = max(abs(first), abs(last))
    samples = min(math.ceil(length * math.sqrt(sharpest / (8 * MAX_SAG))), 10**5)
    along = np.linspace(0, length, max(samples, 1) + 1)
    rate = (last - first) / length
    curve = Clothoid.StandardParams(*start, first, rate, length)
    x, y = curve.SampleXY(len(along))
    return np.array([along, x, y, start.heading + along * (first + rate * along / 2)])


class Track:
    """A line of poses, looked up by the distance travelled. It runs straight on beyond both ends.

    `heading` is the body's, which for a reversing car is against its travel.
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike, heading: ArrayLike, along: ArrayLike | None = None
    ) -> None:
        table = np.array([x, y, np.unwrap(np.asarray(heading, float))])
        if along is None:
            along = distances_along(*table[:2])
        apart = np.diff(along, prepend=-np.inf) > 1e-7
        self.along: Array = np.asarray(along, float)[apart]
        self.x, self.y, self.heading = table[:, apart]
        self.length = float(self.along[-1])

    @classmethod
    def straight(cls, pose: Pose, backward: bool = False) -> Track:
        ahead = pose.moved(-1.0 if backward else 1.0)
        return cls([pose.x, ahead.x], [pose.y, ahead.y], [pose.heading] * 2)

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """The length and the direction of each segment."""
        lengths = np.diff(self.along)
        return lengths, np.diff(self.x) / lengths, np.diff(self.y) / lengths

    def _segment(self, along: ArrayLike) -> NDArray[np.intp]:
        return np.asarray(self.along[1:-1].searchsorted(along, "right"))

    def poses(self, along: Array | float) -> tuple[Array, Array, Array]:
        _, ux, uy = self._steps
        at = self._segment(along)
        beyond = along - self.along[at]
        heading = np.interp(along, self.along, self.heading)
        return self.x[at] + ux[at] * beyond, self.y[at] + uy[at] * beyond, np.asarray(heading)

    def pose(self, along: float) -> Pose:
        return Pose(*map(float, self.poses(along)))

    def course(self, along: float) -> float:
        """Return the direction of travel in radians, `along` metres in."""
        _, ux, uy = self._steps
        at = self._segment(along)
        return math.atan2(uy[at], ux[at])

    def is_reversing(self, along: float) -> bool:
        """Whether the body points against the direction of travel, `along` metres in."""
        heading = float(np.interp(along, self.along, self.heading))
        return math.cos(heading - self.course(along)) < -SIDEWAYS

    def project(self, x: float, y: float) -> tuple[float, float]:
        """Return the distance along the track nearest to (x, y), and the offset to the left."""
        lengths, ux, uy = self._steps
        dx, dy = x - self.x[:-1], y - self.y[:-1]
        ahead, left = dx * ux + dy * uy, dy * ux - dx * uy
        within = np.minimum(np.maximum(ahead, 0), lengths)
        at = int(((ahead - within) ** 2 + left**2).argmin())
        off_an_end = (at == 0 and ahead[at] < 0) or (at == len(lengths) - 1 and ahead[at] > 0)
        return float(self.along[at] + (ahead if off_an_end else within)[at]), float(left[at])

    def reversed(self) -> Track:
        return Track(self.x[::-1], self.y[::-1], self.heading[::-1], self.length - self.along[::-1])

    def displaced(self, start: float, end: float, left: Callable[[Array], Array]) -> Track:
        """Return the track from `start` on, with the part up to `end` moved sideways.

        `left` gives the shift to the left in metres, as a function of the distance along the track.
        """
        along = np.linspace(start, end, max(math.ceil((end - start) / 0.1), 20) + 1)
        x, y, heading = self.poses(along)
        body_to_travel = math.pi * round(wrapped(self.course(start) - heading[0]) / math.pi)
        course = heading + body_to_travel
        x, y = x - np.sin(course) * left(along), y + np.cos(course) * left(along)
        turned = np.arctan2(np.gradient(y), np.gradient(x)) - body_to_travel
        turned[-1] = heading[-1]
        rest = self.along > end
        parts = (x, self.x[rest]), (y, self.y[rest]), (turned, self.heading[rest])
        return Track(*map(np.concatenate, parts))

    def path(self, start: float, centre: tuple[float, float], turns: int = 0) -> Path:
        """Return the path of a box's centre, from `start` metres along the track.

        `centre` is ahead and to the left of the reference point, in metres. The path's distance
        stays that of the reference point, to which all speeds refer. `turns` is a number of whole
        turns to add to the heading.
        """
        ahead = self.along[self.along > start + 1e-6]
        along = np.concatenate([[start], ahead, [max(self.length, start) + 1]])
        x, y, heading = self.poses(along)
        cos, sin, heading = np.cos(heading), np.sin(heading), heading + turns * math.tau
        x, y = x + cos * centre[0] - sin * centre[1], y + sin * centre[0] + cos * centre[1]
        line = Path(float(x[0]), float(y[0]), float(heading[0]))
        line_x, line_y, _ = line.pose(along - start)
        if np.ptp(heading) < 1e-7 and np.hypot(x - line_x, y - line_y).max() < 1e-5:
            return line
        # Drop the straight tail to save memory: a Path runs straight on by itself.
        back = along[-1] - along
        aside = np.hypot(x - x[-1] + back * cos[-1], y - y[-1] + back * sin[-1])
        bends = np.flatnonzero((aside > 1e-5) | (abs(heading - heading[-1]) > 1e-7))
        if len(bends) and (last := bends[-1] + 1) < len(along) - 2:
            x, y, heading, along = (values[: last + 2].copy() for values in (x, y, heading, along))
            along[-1], x[-1], y[-1] = along[-2] + 1, x[-2] + cos[-1], y[-2] + sin[-1]
        return Path.through(x, y, heading, distance=along - start)
