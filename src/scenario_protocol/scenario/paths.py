"""Paths: the pose of a box's centre as a function of the distance that it has travelled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scenario_protocol.arrays import Array, Number, direction
from scenario_protocol.errors import ScenarioError

SAMPLE_SPACING = 0.1
# Predictions along a curve treat it as chords that stay within these bounds.
CHORD_TURN = math.radians(1.5)
CHORD_SAG = 0.01
ENDLESS = 1e4


class Curve:
    """A curved path, as poses that are `spacing` metres apart.

    `table` is (4, samples): x, y, heading and direction of travel.
    """

    def __init__(self, table: Array, spacing: float) -> None:
        self.table = table
        self.spacing = spacing

    @property
    def length(self) -> float:
        return float((self.table.shape[1] - 1) * self.spacing)

    @cached_property
    def chords(self) -> Array:
        """The curve as straight chords, (10, chords).

        The rows are the distances at the start and the end, x and y at the start, the unit vectors
        of travel and of the heading, and the direction of travel at the start and the end.
        """
        course, heading = self.table[3], self.table[2]
        turn = np.maximum(abs(np.diff(course)), abs(np.diff(heading)))
        cost = np.maximum(turn / CHORD_TURN, np.sqrt(turn * self.spacing / (8 * CHORD_SAG)))
        budget = np.floor(np.cumsum(cost))
        bends = np.flatnonzero(turn > 1e-9)
        ends = [bends[0], bends[-1] + 1] if len(bends) else []
        knots = np.unique([0, *ends, *(np.flatnonzero(np.diff(budget)) + 1), len(turn)])
        distance = np.concatenate([[-ENDLESS], knots * self.spacing, [self.length + ENDLESS]])
        x, y, _, course = self.poses(distance)
        middle = self.poses((distance[:-1] + distance[1:]) / 2)[2]
        step = np.diff(distance)
        travel = np.diff(x) / step, np.diff(y) / step
        spans = distance[:-1], distance[1:], x[:-1], y[:-1]
        return np.array([*spans, *travel, *direction(middle), course[:-1], course[1:]])

    def poses(self, distance: Array) -> Array:
        return interpolate_poses(self.table, 0, self.table.shape[1], distance / self.spacing)


def interpolate_poses(table: Array, first: Number, samples: Number, position: Array) -> Array:
    """Poses (4, ...) at fractional sample numbers. Beyond either end the path runs straight on."""
    index = np.minimum(np.maximum(np.floor(position), 0), samples - 2)
    share = position - index
    index = (index + first).astype(np.intp)
    before = table.take(index, axis=1)
    change = table.take(index + 1, axis=1) - before
    change[:2] *= share
    change[2:] *= np.minimum(np.maximum(share, 0), 1)
    return np.asarray(before + change)


@dataclass(frozen=True)
class Path:
    """Where a road user's box goes. Metres and radians; x east, y north, anticlockwise.

    `Path(x, y, heading)` is a straight line from that pose; the three may be arrays (cases,).
    Every path runs straight on beyond both of its ends.
    """

    x: Number
    y: Number
    heading: Number
    _curve: Curve | None = None

    @classmethod
    def through(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        heading: ArrayLike | None = None,
        *,
        distance: ArrayLike | None = None,
    ) -> Path:
        """A path through the given box centres.

        `heading` is the body's heading, by default the direction of travel. Points are joined by
        straight lines, so give a bend a point about every 0.1 m. `distance` gives each point's
        distance along the path, rising from 0. Use it if the speeds are those of another point of
        the body, such as the rear axle.
        """
        xs, ys = np.asarray(x, float), np.asarray(y, float)
        along = np.concatenate([[0], np.cumsum(np.hypot(np.diff(xs), np.diff(ys)))])
        length, along = along[-1], along if distance is None else np.asarray(distance, float)
        if not (np.isfinite(along[-1] + length) and along[-1] > 0 and (np.diff(along) >= 0).all()):
            raise ScenarioError("a path needs finite points, at least two of them apart")
        even = np.linspace(0, along[-1], max(math.ceil(along[-1] / SAMPLE_SPACING), 2) + 1)
        xs, ys = np.interp(even, along, xs), np.interp(even, along, ys)
        course = np.unwrap(np.arctan2(np.gradient(ys), np.gradient(xs)))
        body = course
        if heading is not None:
            body = np.interp(even, along, np.unwrap(np.broadcast_to(heading, along.shape)))
        straight = (
            np.ptp(course) < 1e-9 and abs(np.exp(1j * body) - np.exp(1j * course)).max() < 1e-9
        )
        straight &= abs(along[-1] - length) < 1e-6
        curve = None if straight else Curve(np.array([xs, ys, body, course]), float(even[1]))
        return cls(float(xs[0]), float(ys[0]), float(body[0]), curve)

    @classmethod
    def of_clothoids(
        cls,
        x: float,
        y: float,
        heading: float,
        segments: Sequence[tuple[float, float, float]],
        *,
        wheelbase: float = 0.0,
    ) -> Path:
        """A path from a pose through segments of (length, curvature at start, at end).

        With a wheelbase, the front axle follows the line and the rear axle trails inside it, as a
        car's does; the box's centre lies midway between the two.
        """
        xs, ys, course, along = trace_clothoids(x, y, heading, segments)
        if not wheelbase:
            return cls.through(xs, ys, course)
        body = [heading]
        middles = (course[:-1] + course[1:]) / 2
        for middle, step in zip(middles.tolist(), np.diff(along).tolist(), strict=True):
            # The exact tractrix for a front axle that moves straight over this step.
            lag = math.tan((middle - body[-1]) / 2) * math.exp(-step / wheelbase)
            body.append(middle - 2 * math.atan(lag))
        cos, sin = direction(np.array(body))
        return cls.through(xs - cos * wheelbase / 2, ys - sin * wheelbase / 2, body)

    def pose(self, distance: Number) -> tuple[Array, Array, Array]:
        """The box's x, y and heading after it has travelled `distance` metres along the path."""
        if self._curve is not None:
            x, y, heading, _ = self._curve.poses(np.asarray(distance, float))
            return x, y, heading
        cos, sin = direction(self.heading)
        x, y = self.x + cos * distance, self.y + sin * distance
        return x, y, np.broadcast_to(self.heading, np.shape(x))


def trace_clothoids(
    x: float, y: float, heading: float, segments: Sequence[tuple[float, float, float]]
) -> tuple[Array, Array, Array, Array]:
    """Sample clothoid segments about every 0.1 m. Return the points' x, y, heading and distance."""
    alongs, headings = [np.zeros(1)], [np.full(1, float(heading))]
    for length, start, end in segments:
        ahead = np.linspace(0, length, math.ceil(length / SAMPLE_SPACING) + 1)[1:]
        if len(ahead):
            turned = start * ahead + (end - start) * ahead**2 / (2 * length)
            alongs.append(alongs[-1][-1] + ahead)
            headings.append(headings[-1][-1] + turned)
    along, course = np.concatenate(alongs), np.concatenate(headings)
    cos, sin = direction((course[:-1] + course[1:]) / 2)
    step = np.diff(along)
    xs = x + np.concatenate([[0], np.cumsum(step * cos)])
    ys = y + np.concatenate([[0], np.cumsum(step * sin)])
    return xs, ys, course, along


class CurveSet:
    """The curves of a batch in one table, so that one look-up serves all of them."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = tuple(curves)
        self.samples = np.array([curve.table.shape[1] for curve in curves])
        self.first = np.cumsum(self.samples) - self.samples
        self.spacing = np.array([curve.spacing for curve in curves])
        self.length = np.array([curve.length for curve in curves])
        self.table = np.concatenate([np.empty((4, 0)), *(curve.table for curve in curves)], axis=1)

    def poses(self, curve: Array, distance: Array) -> Array:
        """The poses (4, ...) at `distance` along the curves numbered `curve`, as in `table`."""
        position = distance / self.spacing[curve]
        return interpolate_poses(self.table, self.first[curve], self.samples[curve], position)

    @cached_property
    def chords(self) -> Array:
        """Every curve's `Curve.chords`, as (10, chords, curves).

        A curve with fewer chords repeats its last one, which changes no prediction.
        """
        most = max(curve.chords.shape[1] for curve in self.curves)
        padded = [curve.chords.take(np.arange(most), axis=1, mode="clip") for curve in self.curves]
        return np.stack(padded, axis=-1)
