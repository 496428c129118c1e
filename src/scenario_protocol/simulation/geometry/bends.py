"""Predictions for an ego on a curved path, made by treating the path as straight chords."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, direction, flat_indices, into_frame
from scenario_protocol.formulas import formula
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.boxes import GRAZE, Box, Pair
from scenario_protocol.scenario.paths import CHORD_TURN, ENDLESS

NEVER = 1e6
"""The horizon of predictions in seconds. What would happen later counts as never happening."""
ARC_CHORDS, LONGEST_ARC = 24, 200.0
"""A steered car is predicted to hold its yaw rate for this many chords, which is at most 36°, and
for at most this many metres.
"""


class Chord(NamedTuple):
    """A straight piece of the ego's path, from the distance `start` along it to `end`.

    `x` and `y` are where it starts, `travel_x` and `travel_y` are its direction, and `cos` and
    `sin` give the ego's heading on it.
    """

    start: Array
    end: Array
    x: Array
    y: Array
    travel_x: Array
    travel_y: Array
    cos: Array
    sin: Array


class Bends:
    """Predictions for pairs of an object and an ego whose path is curved.

    Arguments and results are (pairs,). An ego beside its path is taken to stay that far beside it:
    `offset` is in metres to the left, and `distance` is measured along that parallel line.
    """

    def __init__(self, flat: Array, cases: Array, chords: Array, half_sizes: Array) -> None:
        """`flat` indexes the pairs' objects in (slots, cases), and `cases` gives their rows.

        `chords` holds each pair's `Curve.chords`, as (fields, chords, pairs). `half_sizes` holds
        the egos' half lengths and half widths, as (2, pairs).
        """
        self.flat, self.cases = flat, cases
        self._chords, self._half_sizes = chords, half_sizes
        self._circles_on_path = _circles(Chord(*chords[:8]))
        self._ego_radii = np.hypot(*half_sizes)

    def _chords_at(self, offset: Array) -> Array:
        """The chords moved left by `offset`, as (8, chords, pairs) with the fields of `Chord`."""
        if not offset.any():
            return self._chords[:8]
        start, end, x, y, travel_x, travel_y, cos, sin, first_course, last_course = self._chords
        shortening = offset * (last_course - first_course) / 2
        x = x - offset * travel_y + shortening * travel_x
        y = y + offset * travel_x + shortening * travel_y
        spans = start - offset * first_course, end - offset * last_course
        return np.array([*spans, x, y, travel_x, travel_y, cos, sin])

    def _chosen(self, chords: Array, chosen: Array, *values: Array) -> tuple[Array, Chord, Array]:
        """Select chords by the mask `chosen` (chords, pairs).

        Returns the index of each selected chord's pair, the chords, and `values` for those pairs.
        """
        flat = flat_indices(chosen)
        pairs = flat % len(self.flat)
        return (
            pairs,
            Chord(*chords.reshape(8, -1).take(flat, axis=1)),
            np.array(values).take(pairs, axis=1),
        )

    def _lowest(self, pairs: Array, values: Array) -> Array:
        lowest = np.full(len(self.flat), np.inf)
        np.minimum.at(lowest, pairs, values)
        return lowest

    def time_to_overlap(
        self, distance: Array, offset: Array, speed: Array, other: Box, vx: Array, vy: Array
    ) -> Array:
        chords, circles = self._chords[:8], self._circles_on_path
        if np.count_nonzero(offset):
            circles = _circles(Chord(*(chords := self._chords_at(offset))))
        radii = self._ego_radii + np.hypot(other.half_length, other.half_width)
        near = _comes_near(circles, distance, speed, other.x, other.y, vx, vy, radii)
        if not np.count_nonzero(near):
            return np.full(len(self.flat), np.inf)
        pairs, chord, values = self._chosen(
            chords, near, distance, speed, vx, vy, *self._half_sizes, *other
        )
        return self._lowest(pairs, _time_on_chord(chord, Box(*values[6:]), *values[:6]))

    def conflict(self, distance: Array, offset: Array, other: Box) -> Array:
        """The distances to each conflict area, as (4, pairs) with the fields of `Conflict`."""
        chords = self._chords_at(offset)
        first, last = _in_corridor(Chord(*chords), other, *self._half_sizes)
        inside = first < last
        pairs, chord, values = self._chosen(chords, inside, *self._half_sizes, *other)
        first, last = first[inside], last[inside]
        enters, leaves = _crossing(chord, Box(*values[2:]), first, last, *values[:2])
        met = enters < leaves
        found = np.array(
            [
                self._lowest(pairs, chord.start + first) - distance,
                -self._lowest(pairs, -(chord.start + last)) - distance,
                self._lowest(pairs[met], enters[met]),
                -self._lowest(pairs[met], -leaves[met]),
            ]
        )
        # Corridors that share an endless straight run side by side; they do not cross.
        return np.where((abs(found) < ENDLESS / 2).all(axis=0), found, np.nan)


def arc_length(curvature: Array) -> Array:
    chord = np.minimum(CHORD_TURN / np.maximum(abs(curvature), 1e-9), LONGEST_ARC / ARC_CHORDS)
    return np.asarray(chord * ARC_CHORDS)


def arc_chords(x: Array, y: Array, heading: Array, course: Array, curvature: Array) -> Array:
    """The chords of an arc that starts at this pose and then runs straight on.

    The result is (8, chords, ...), with the fields of `Chord`.
    """
    length = arc_length(curvature) / ARC_CHORDS
    number = np.arange(ARC_CHORDS + 1.0)[:, None]
    turned = np.minimum(number + 0.5, ARC_CHORDS) * length * curvature
    travel = np.array(direction(course + turned))
    starts = np.array([x, y])[:, None] + (travel.cumsum(axis=1) - travel) * length
    ends = (number + 1) * length
    ends[-1] = ENDLESS
    return np.array([number * length, ends, *starts, *travel, *direction(heading + turned)])


def _ego_on(chord: Chord, along: Number, half_length: Array, half_width: Array) -> Box:
    x, y = chord.x + chord.travel_x * along, chord.y + chord.travel_y * along
    return Box(x, y, chord.cos, chord.sin, half_length, half_width)


def _circles(chord: Chord) -> tuple[Array, ...]:
    """The circle around each chord: its centre's distance along the path, x and y, and radius."""
    half = (chord.end - chord.start) / 2
    return chord.start + half, *_ego_on(chord, half, half, half)[:2], half


@formula
def _comes_near(
    circle: tuple[Array, ...],
    distance: Array,
    speed: Array,
    x: Array,
    y: Array,
    vx: Array,
    vy: Array,
    radii: Array,
) -> Array:
    """Whether circles around the ego and the object can meet while the ego is on this chord."""
    middle, middle_x, middle_y, half = circle
    ahead, drift_x, drift_y = middle - distance, vx / speed, vy / speed
    apart_x, apart_y = x + drift_x * ahead - middle_x, y + drift_y * ahead - middle_y
    near = radii + half * (1 + np.sqrt(drift_x * drift_x + drift_y * drift_y))
    is_reached: Array = (ahead + half > -GRAZE) & (ahead - half < speed * NEVER)
    meet: Array = apart_x * apart_x + apart_y * apart_y <= near * near
    return meet & is_reached


@formula
def _time_on_chord(
    chord: Chord,
    other: Box,
    distance: Array,
    speed: Array,
    vx: Array,
    vy: Array,
    half_length: Array,
    half_width: Array,
) -> Array:
    # The chord is extended back to where the ego would be now if it drove only that line.
    pair = Pair.of(_ego_on(chord, distance - chord.start, half_length, half_width), other)
    relative = vx - chord.travel_x * speed, vy - chord.travel_y * speed
    velocity = into_frame(*relative, chord.cos, chord.sin)
    first, last = boxes.overlap_interval(boxes.without_grazes(pair), *velocity)
    return boxes.first_time(
        np.maximum(first, (chord.start - distance) / speed),
        np.minimum(last, (chord.end - distance) / speed),
    )


@formula
def _in_corridor(
    chord: Chord, other: Box, half_length: Array, half_width: Array
) -> tuple[Array, Array]:
    """The distances along the chord at which the ego enters and leaves the other's corridor."""
    ego = boxes.seen_from(
        other, Box(chord.x, chord.y, chord.cos, chord.sin, half_length, half_width)
    )
    across = into_frame(chord.travel_x, chord.travel_y, other.cos, other.sin)[1]
    reach = other.half_width + half_length * abs(ego.sin) + half_width * abs(ego.cos)
    first, last = boxes.slab_interval(ego.y, across, reach)
    return np.maximum(first, 0), np.minimum(last, chord.end - chord.start)


@formula
def _crossing(
    chord: Chord, other: Box, first: Array, last: Array, half_length: Array, half_width: Array
) -> tuple[Array, Array]:
    """How far the other road user travels to enter and to leave the ground that the ego covers.

    That ground is what the ego's box sweeps from `first` to `last` along the chord.
    """
    ground = _ego_on(chord, (first + last) / 2, half_length + (last - first) / 2, half_width)
    pair = Pair.of(ground, other)
    return boxes.overlap_interval(pair, pair.from_ego.other.cos, pair.from_ego.other.sin, GRAZE)
