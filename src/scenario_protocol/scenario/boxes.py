"""The geometry of two boxes in the plane. A `@formula` may call every function here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, into_frame

GRAZE = 1e-3
"""Boxes that overlap by less than this many metres do not collide."""
CORNERS = ((1.0, 1.0), (1.0, -1.0), (-1.0, -1.0), (-1.0, 1.0))
# Added to a speed before dividing by it. It changes only zero, which then gives a huge time.
_NOT_QUITE_ZERO = 1e-300
_FOR_EVER = 1e100


class Box(NamedTuple):
    x: Array
    y: Array
    cos: Array
    sin: Array
    half_length: Array
    half_width: Array

    def corner(self, ahead: Number, left: Number) -> tuple[Array, Array]:
        """The point at the shares `ahead` of the half length and `left` of the half width."""
        x, y = into_frame(ahead * self.half_length, left * self.half_width, self.cos, -self.sin)
        return self.x + x, self.y + y


class View(NamedTuple):
    """Another box in the frame of one's own box: from its centre, and along its axes."""

    other: Box
    half_length: Array
    half_width: Array
    reach_x: Array
    reach_y: Array
    """`reach_x` and `reach_y` are the distances between the centres at which each gap is zero."""

    @classmethod
    def of(cls, other: Box, half_length: Array, half_width: Array) -> View:
        cos, sin = abs(other.cos), abs(other.sin)
        reach_x = half_length + (other.half_length * cos + other.half_width * sin)
        reach_y = half_width + (other.half_length * sin + other.half_width * cos)
        return cls(other, half_length, half_width, reach_x, reach_y)

    def gaps(self) -> tuple[Array, Array]:
        """The free distance along each axis; negative where the boxes overlap along that axis."""
        return abs(self.other.x) - self.reach_x, abs(self.other.y) - self.reach_y


class Pair(NamedTuple):
    """The ego's box and another, each in the other's frame.

    The boxes touch unless there is a gap along one of their four axes.
    """

    from_ego: View
    from_other: View

    @classmethod
    def of(cls, ego: Box, other: Box) -> Pair:
        seen = seen_from(ego, other)
        x, y = into_frame(-seen.x, -seen.y, seen.cos, seen.sin)
        back = Box(x, y, seen.cos, -seen.sin, ego.half_length, ego.half_width)
        return cls(
            View.of(seen, ego.half_length, ego.half_width),
            View.of(back, other.half_length, other.half_width),
        )

    def velocities(self, vx: Number, vy: Number) -> tuple[tuple[Number, Number], ...]:
        """The velocity of each box as the other sees it, in the order of the views.

        `vx` and `vy` are the other box's velocity relative to the ego, along the ego's axes.
        """
        seen = self.from_ego.other
        return (vx, vy), into_frame(-vx, -vy, seen.cos, seen.sin)

    def after(self, time: float, vx: Number, vy: Number) -> Pair:
        views = []
        for view, (along, across) in zip(self, self.velocities(vx, vy), strict=True):
            x, y = view.other.x + along * time, view.other.y + across * time
            views.append(view._replace(other=view.other._replace(x=x, y=y)))
        return Pair(*views)


def seen_from(ego: Box, other: Box) -> Box:
    x, y = into_frame(other.x - ego.x, other.y - ego.y, ego.cos, ego.sin)
    cos, sin = into_frame(other.cos, other.sin, ego.cos, ego.sin)
    return Box(x, y, cos, sin, other.half_length, other.half_width)


def separation(pair: Pair) -> Array:
    """The distance between the boxes, and 0 where they overlap.

    The nearest points are a side of one box and the corner of the other that comes nearest to
    that side's line, for one of the four axes along which there is a gap.
    """
    seen = pair.from_ego.other
    cos, sin = abs(seen.cos), abs(seen.sin)
    # Decided once for both views, so that parallel sides break their tie alike.
    slant = np.where(seen.cos * seen.sin < 0, -1.0, 1.0)
    least = np.minimum(
        _to_nearest_corner(pair.from_ego, slant, cos, sin),
        _to_nearest_corner(pair.from_other, -slant, cos, sin),
    )
    return np.where(least < np.inf, np.sqrt(least), 0.0)


def _to_nearest_corner(view: View, slant: Array, cos: Array, sin: Array) -> Array:
    """The squared distance to the other box's nearest corner, from the sides that face that box.

    It is infinite if no side does.
    """
    other, (gap_x, gap_y) = view.other, view.gaps()
    shift_y = slant * (other.half_length * sin - other.half_width * cos)
    shift_x = slant * (other.half_length * cos - other.half_width * sin)
    past_y = abs(np.where(other.x < 0, -other.y, other.y) - shift_y) - view.half_width
    past_x = abs(np.where(other.y < 0, -other.x, other.x) - shift_x) - view.half_length
    past_y, past_x = np.maximum(past_y, 0), np.maximum(past_x, 0)
    return np.minimum(
        np.where(gap_x > 0, gap_x * gap_x + past_y * past_y, np.inf),
        np.where(gap_y > 0, gap_y * gap_y + past_x * past_x, np.inf),
    )


def slab_interval(position: Array, velocity: Number, reach: Array) -> tuple[Array, Array]:
    """The times between which |position + velocity * time| <= reach."""
    velocity = velocity + _NOT_QUITE_ZERO
    first, second = (-reach - position) / velocity, (reach - position) / velocity
    return np.minimum(first, second), np.maximum(first, second)


def rectangle_interval(
    x: Array, y: Array, vx: Number, vy: Number, reach_x: Array, reach_y: Array
) -> tuple[Array, Array]:
    """The times between which a moving point is inside a rectangle. Empty if start > end."""
    start_x, end_x = slab_interval(x, vx, reach_x)
    start_y, end_y = slab_interval(y, vy, reach_y)
    return np.maximum(start_x, start_y), np.minimum(end_x, end_y)


def overlap_interval(
    pair: Pair, vx: Number, vy: Number, margin: float = 0.0
) -> tuple[Array, Array]:
    """The times between which the boxes, grown by a margin, overlap.

    `vx` and `vy` are the other's velocity relative to the ego, along the ego's axes.
    """
    intervals = []
    for view, velocity in zip(pair, pair.velocities(vx, vy), strict=True):
        reach = (view.reach_x + margin, view.reach_y + margin) if margin else view[3:]
        intervals.append(rectangle_interval(view.other.x, view.other.y, *velocity, *reach))
    (start, end), (other_start, other_end) = intervals
    return np.maximum(start, other_start), np.minimum(end, other_end)


def without_grazes(pair: Pair) -> Pair:
    """Narrow the ego by `GRAZE` on each side, so that a graze does not count as an overlap.

    The ego is not shortened, so that a gap ahead divided by a speed stays an exact time.
    """
    ours, theirs = pair
    cos, sin = abs(ours.other.cos), abs(ours.other.sin)
    return Pair(
        ours._replace(reach_y=ours.reach_y - GRAZE),
        theirs._replace(reach_x=theirs.reach_x - GRAZE * sin, reach_y=theirs.reach_y - GRAZE * cos),
    )


def first_time(start: Array, end: Array) -> Array:
    """The first time from 0 on between `start` and `end`, or infinity if there is none."""
    start = np.maximum(start, 0)
    return np.where(start < np.minimum(end, _FOR_EVER), start, np.inf)
