"""Locates each ego on a path or a road: how far along it, and how far to its side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from scenario_protocol.arrays import Array, direction, into_frame
from scenario_protocol.scenario.paths import Curve, CurveSet
from scenario_protocol.scenario.roads import TWO_LANES, LineKind, Road, RoadLine

STRAIGHT = -1
LINE_KINDS = np.array([*get_args(LineKind), ""], dtype=object)
_EDGE, _NO_LINE = LINE_KINDS.tolist().index("edge"), len(LINE_KINDS) - 1


class Place(NamedTuple):
    """A point's position relative to a path, in metres. Arrays are (cases,)."""

    distance: Array
    offset: Array
    """How far the point is to the left of the path."""
    course: Array
    """The path's direction of travel at `distance`, in radians."""


class PathsOfCases(NamedTuple):
    """One path for each case: a straight line from a pose, or one of the `curves`."""

    x: Array
    y: Array
    heading: Array
    curve: Array
    curves: CurveSet

    def poses(self, distance: Array) -> Array:
        """The poses at `distance`, (4, cases): x, y, heading and direction of travel."""
        cos, sin = direction(self.heading)
        poses = np.array([self.x + cos * distance, self.y + sin * distance, *[self.heading] * 2])
        if len(rows := np.flatnonzero(self.curve != STRAIGHT)):
            poses[:, rows] = self.curves.poses(self.curve[rows], distance[rows])
        return poses

    def curvature(self, distance: Array) -> Array:
        return np.asarray(self.poses(distance + 0.5)[3] - self.poses(distance - 0.5)[3])

    def turn_of_body(self, distance: Array) -> Array:
        """The rate at which the car's heading turns along the path, in radians a metre.

        It differs from the curvature, since in a tight turn the heading lags the direction of
        travel.
        """
        return np.asarray(self.poses(distance + 0.5)[2] - self.poses(distance - 0.5)[2])

    def place_of(self, x: Array, y: Array, near: Array | None = None) -> Place:
        """Locate the points (x, y) on the paths, searching from the distance `near` if given."""
        distance = self._roughly(x, y) if near is None else near
        for _ in range(3):
            foot_x, foot_y, _, course = self.poses(distance)
            ahead, offset = into_frame(x - foot_x, y - foot_y, *direction(course))
            distance = distance + ahead
        return Place(distance, offset, course)

    def _roughly(self, x: Array, y: Array) -> Array:
        distance = np.zeros(len(x))
        if len(rows := np.flatnonzero(self.curve != STRAIGHT)):
            start, end, from_x, from_y, cos, sin = self.curves.chords[:6].take(
                self.curve[rows], axis=-1
            )
            ahead, aside = into_frame(x[rows] - from_x, y[rows] - from_y, cos, sin)
            along = ahead.clip(0, end - start)
            nearest = np.hypot(ahead - along, aside).argmin(axis=0)
            distance[rows] = (start + along)[nearest, np.arange(len(rows))]
        return distance


class Borders(NamedTuple):
    """The nearest road lines and edges on both sides of a point.

    Each array is (2, cases), with the left side first.
    """

    lines: Array
    kinds: Array
    """The kinds of the `lines`, as indices into `LINE_KINDS`."""
    edges: Array
    """`lines` and `edges` are metres left of the road's path; infinite where there is none."""


class RoadsOfCases:
    def __init__(self, roads: Sequence[Road | None], of_case: Array, egos: PathsOfCases) -> None:
        """`of_case` gives each case's index into `roads`.

        A case whose road is None gets two lanes along its ego's path.
        """
        curves: dict[Curve, int] = {known: at for at, known in enumerate(egos.curves.curves)}
        paths = np.array(egos[:4])
        cases_by_lines: dict[int, tuple[Sequence[RoadLine], list[Array]]] = {}
        for number in np.unique(of_case).tolist():
            road, rows = roads[number], np.flatnonzero(of_case == number)
            lines = TWO_LANES if road is None else road.lines
            cases_by_lines.setdefault(id(lines), (lines, []))[1].append(rows)
            if road is not None:
                path = road.path
                curve = (
                    STRAIGHT if path._curve is None else curves.setdefault(path._curve, len(curves))
                )
                paths[:, rows] = np.array([[path.x], [path.y], [path.heading], [curve]])
        x, y, heading, numbers = paths
        self.paths = PathsOfCases(x, y, heading, numbers.astype(np.intp), CurveSet(list(curves)))
        self._lines = [(lines, np.concatenate(rows)) for lines, rows in cases_by_lines.values()]

    def borders(self, distance: Array, offset: Array) -> Borders:
        most = max(len(lines) for lines, _ in self._lines) + 1
        offsets, kinds = (
            np.full((most, len(distance)), np.nan),
            np.full((most, len(distance)), _NO_LINE),
        )
        for lines, rows in self._lines:
            for number, line in enumerate(lines, 1):
                offsets[number, rows] = line.offset_at(distance[rows])
                kinds[number, rows] = get_args(LineKind).index(line.kind)
        # Signed outward, so that the nearest line has the least value. Row 0 stands for no line.
        outward = np.array(
            [
                np.where(offsets >= offset, offsets, np.inf),
                np.where(offsets < offset, -offsets, np.inf),
            ]
        )
        signs = np.array([[1], [-1]])
        return Borders(
            outward.min(axis=1) * signs,
            np.take_along_axis(kinds, outward.argmin(axis=1), axis=0),
            np.where(kinds == _EDGE, outward, np.inf).min(axis=1) * signs,
        )
