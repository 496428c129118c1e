"""A road: lines and edges along a reference path, and the lanes between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from scenario_protocol.arrays import Array, Number
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.paths import Path

LineKind = Literal["solid", "dashed", "unmarked", "edge"]
DRAWN_LENGTH = 1500.0


@dataclass(frozen=True)
class RoadLine:
    """The border of a lane, or with the kind `edge` the end of the ground that can be driven on.

    `offset` is in metres to the left of the road's path. A number holds everywhere. Pairs of a
    distance along the path and an offset are joined by straight lines, and the line exists only
    from the first to the last.
    """

    offset: float | Sequence[tuple[float, float]]
    kind: LineKind = "solid"

    def __post_init__(self) -> None:
        if self.kind not in (kinds := get_args(LineKind)):
            raise ScenarioError(f"a road line is {' or '.join(kinds)}, not {self.kind!r}")
        try:
            points = np.asarray(self.offset, float)
        except (TypeError, ValueError):
            points = np.array(np.nan)
        in_order = points.shape[1:] == (2,) and (np.diff(points[:, 0]) > 0).all()
        if not (np.isfinite(points).all() and (points.ndim == 0 or in_order)):
            raise ScenarioError("a road line's offset is a number, or pairs by rising distance")

    def offset_at(self, distance: Number) -> Array:
        """The line's offset at `distance` along the road, or NaN where the line does not exist."""
        points = np.asarray(self.offset, float)
        if points.ndim == 0:
            return np.full(np.shape(distance), points)
        return np.asarray(np.interp(distance, points[:, 0], points[:, 1], np.nan, np.nan))


@dataclass(frozen=True)
class Road:
    """A road: its `lines` along a reference `path`, such as the middle of the ego's lane.

    The path must hold plain numbers, not arrays.
    """

    path: Path
    lines: Sequence[RoadLine]

    def lane_at(self, distance: float, offset: float = 0.0) -> tuple[RoadLine, RoadLine] | None:
        """The lines to the left and to the right of a place, or None where it is off the road."""
        offsets = [(float(line.offset_at(distance)), line) for line in self.lines]
        left = [pair for pair in offsets if pair[0] >= offset]
        right = [pair for pair in offsets if pair[0] < offset]
        if not (left and right):
            return None
        return min(left, key=lambda pair: pair[0])[1], max(right, key=lambda pair: pair[0])[1]


LANE_WIDTH = 3.5
SHOULDER = 0.5
# The ego drives in the middle of the right-hand lane of two.
TWO_LANES = (
    RoadLine(-LANE_WIDTH / 2 - SHOULDER, "edge"),
    RoadLine(-LANE_WIDTH / 2),
    RoadLine(LANE_WIDTH / 2, "dashed"),
    RoadLine(1.5 * LANE_WIDTH),
    RoadLine(1.5 * LANE_WIDTH + SHOULDER, "edge"),
)


def three_lanes(kind: LineKind = "dashed") -> list[RoadLine]:
    """The lines of a road of three lanes, centred on the middle lane, whose lines are of `kind`."""
    outer = 1.5 * LANE_WIDTH
    half: tuple[tuple[float, LineKind], ...] = (
        (LANE_WIDTH / 2, kind),
        (outer, "solid"),
        (outer + SHOULDER, "edge"),
    )
    return [
        RoadLine(leftward * offset, line_kind) for leftward in (-1, 1) for offset, line_kind in half
    ]


def outline(road: Road) -> list[dict[str, Any]]:
    """The road for drawing: each line's `kind`, and its `points` as [x, y]."""
    length = road.path._curve.length if road.path._curve else 0.0
    usual = [
        -DRAWN_LENGTH,
        *np.linspace(0, length, min(int(length / 2), 100) + 1),
        length + DRAWN_LENGTH,
    ]
    drawn = []
    for line in road.lines:
        corners = np.asarray(line.offset, float)
        along = np.union1d(usual, corners[:, 0]) if corners.ndim else np.array(usual)
        along = along[~np.isnan(line.offset_at(along))]
        x, y, course = road.path.pose(along)
        if road.path._curve is not None:
            course = road.path._curve.poses(along)[3]
        offset = line.offset_at(along)
        points = np.array([x - offset * np.sin(course), y + offset * np.cos(course)])
        drawn.append({"kind": line.kind, "points": points.T.round(2).tolist()})
    return drawn
