"""Oriented boxes in the plane."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, into_frame

GRAZE = 1e-3
"""Boxes that overlap by less than this many metres do not collide."""

CORNER_X = np.array([1.0, 1.0, -1.0, -1.0])[:, None]
CORNER_Y = np.array([1.0, -1.0, -1.0, 1.0])[:, None]


class Pair(NamedTuple):
    """A box as seen from the centre of the ego's box, along the ego's axes."""

    x: Array
    y: Array
    cos: Array
    sin: Array
    half_length: Array
    half_width: Array
    ego_half_length: Array
    ego_half_width: Array

    def pick(self, flat: Array) -> Pair:
        """Some elements of a pair whose fields are (slots, cases), as fields (picked,)."""
        cases = flat % self.x.shape[-1]
        return Pair(*(field.take(flat if field.ndim == 2 else cases) for field in self))

    def swapped(self) -> Pair:
        """The ego's box as seen from the other."""
        x, y = into_frame(-self.x, -self.y, self.cos, self.sin)
        sizes = self.ego_half_length, self.ego_half_width, self.half_length, self.half_width
        return Pair(x, y, self.cos, -self.sin, *sizes)

    def reach(self) -> tuple[Array, Array]:
        """How far apart the centres can be, along each of the ego's axes, in contact."""
        cos, sin = abs(self.cos), abs(self.sin)
        return (
            self.ego_half_length + (self.half_length * cos + self.half_width * sin),
            self.ego_half_width + (self.half_length * sin + self.half_width * cos),
        )

    def corners(self) -> tuple[Array, Array]:
        """x and y of the other box's corners, (4, picked)."""
        x, y = into_frame(
            CORNER_X * self.half_length, CORNER_Y * self.half_width, self.cos, -self.sin
        )
        return self.x + x, self.y + y

    def corner_distances(self) -> Array:
        """From each of the other box's corners to the ego's box, (4, picked)."""
        x, y = self.corners()
        return outside_distance(abs(x) - self.ego_half_length, abs(y) - self.ego_half_width)


def outside_distance(gap_x: Array, gap_y: Array) -> Array:
    x, y = np.maximum(gap_x, 0), np.maximum(gap_y, 0)
    x *= x
    y *= y
    x += y
    return np.asarray(np.sqrt(x, out=x))


def separation(pair: Pair) -> Array:
    """The distance between boxes that do not overlap."""
    nearest = np.minimum(pair.corner_distances(), pair.swapped().corner_distances())
    return np.asarray(nearest.min(axis=0))


def slab_interval(position: Number, velocity: Number, reach: Number) -> tuple[Array, Array]:
    """The times between which |position + velocity * time| <= reach."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        first, second = (
            np.divide(-reach - position, velocity),
            np.divide(reach - position, velocity),
        )
    return np.minimum(first, second), np.maximum(first, second)


def aligned_interval(
    x: Array, y: Array, vx: Number, vy: Number, reach_x: Number, reach_y: Number
) -> tuple[Array, Array]:
    """The times between which a moving point is inside a rectangle. Empty if start > end."""
    start_x, end_x = slab_interval(x, vx, reach_x)
    start_y, end_y = slab_interval(y, vy, reach_y)
    return np.maximum(start_x, start_y), np.minimum(end_x, end_y)


def overlap_interval(
    pair: Pair, vx: Number, vy: Number, margin: Number = 0.0
) -> tuple[Array, Array]:
    """The times between which the boxes, grown by a margin, overlap at this relative velocity."""
    other = pair.swapped()
    reach_x, reach_y = pair.reach()
    start, end = aligned_interval(pair.x, pair.y, vx, vy, reach_x + margin, reach_y + margin)
    reach_x, reach_y = other.reach()
    other_vx, other_vy = into_frame(-vx, -vy, pair.cos, pair.sin)
    also = aligned_interval(
        other.x, other.y, other_vx, other_vy, reach_x + margin, reach_y + margin
    )
    return np.maximum(start, also[0]), np.minimum(end, also[1])


def first_time(start: Array, end: Array) -> Array:
    """The first time from now that lies in an interval, or infinity."""
    start = np.maximum(start, 0)
    return np.where(start < end, start, np.inf)


def contact_point(pair: Pair) -> tuple[Array, Array]:
    """Where touching boxes meet, in the ego's frame: a corner, or the middle of a shared edge."""
    other_x, other_y = pair.corners()
    x = np.concatenate([other_x, CORNER_X * pair.ego_half_length])
    y = np.concatenate([other_y, CORNER_Y * pair.ego_half_width])
    distance = np.concatenate([pair.corner_distances(), pair.swapped().corner_distances()])
    touching = distance <= distance.min(axis=0) + 5 * GRAZE

    def middle(values: Array) -> Array:
        low = np.where(touching, values, np.inf).min(axis=0)
        return np.asarray((low + np.where(touching, values, -np.inf).max(axis=0)) / 2)

    return middle(x), middle(y)
