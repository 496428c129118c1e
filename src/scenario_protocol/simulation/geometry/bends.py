"""Predictions for an ego whose path is curved, made chord by chord."""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import Array, into_frame
from scenario_protocol.scenario.paths import ENDLESS
from scenario_protocol.simulation.geometry import boxes as geometry
from scenario_protocol.simulation.geometry.boxes import GRAZE, Pair
from scenario_protocol.simulation.scenes import STRAIGHT, SceneBatch


class Bends:
    """The pairs of an object and an ego on a curve. Arguments and results are (pairs,)."""

    def __init__(self, scenes: SceneBatch) -> None:
        self._on_curve = (scenes.curve[0] != STRAIGHT) & scenes.exists[1:]
        self.flat = np.flatnonzero(self._on_curve)
        self.cases = self.flat % scenes.cases
        if not len(self.flat):
            return
        self._sizes = np.array(
            [
                scenes.half_length[1:].take(self.flat),
                scenes.half_width[1:].take(self.flat),
                scenes.half_length[0, self.cases],
                scenes.half_width[0, self.cases],
            ]
        )
        self._chords = scenes.curves.chords.take(scenes.curve[0, self.cases], axis=-1)
        start, end, x, y, travel_x, travel_y, _, _ = self._chords
        self._half = (end - start) / 2
        self._middle = start + self._half, x + travel_x * self._half, y + travel_y * self._half
        radii = np.hypot(*self._sizes[:2]) + np.hypot(*self._sizes[2:])
        self._near = radii + self._half

    def on_straights(self, flat: Array) -> Array:
        return flat[~self._on_curve.take(flat)] if len(self.flat) else flat

    def _chosen(self, chosen: Array) -> tuple[Array, Array, Array]:
        """For a mask (chords, pairs): flat indices, the pair of each, and those chords."""
        flat = np.flatnonzero(chosen)
        return flat, flat % len(self.flat), self._chords.reshape(8, -1).take(flat, axis=1)

    def _lowest(self, pairs: Array, values: Array) -> Array:
        lowest = np.full(len(self.flat), np.inf)
        np.minimum.at(lowest, pairs, values)
        return lowest

    def time_to_overlap(self, distance: Array, speed: Array, *objects: Array) -> Array:
        """`objects`: x, y, cos, sin, vx and vy, over ground."""
        x, y, _, _, vx, vy = objects
        time = (self._middle[0] - distance) / speed
        apart_x, apart_y = x + vx * time - self._middle[1], y + vy * time - self._middle[2]
        near = self._near + self._half * (np.hypot(vx, vy) / speed)
        close = apart_x * apart_x + apart_y * apart_y <= near * near
        _, pairs, chords = self._chosen(close & (self._chords[1] > distance))
        start, end, from_x, from_y, travel_x, travel_y, ego_cos, ego_sin = chords
        distance, speed, x, y, cos, sin, vx, vy = np.array([distance, speed, *objects]).take(
            pairs, axis=1
        )
        # Each chord is extended back to where the ego would be now if it drove only that line.
        x = x - (from_x + travel_x * (distance - start))
        y = y - (from_y + travel_y * (distance - start))
        length, width, ego_length, ego_width = self._sizes.take(pairs, axis=1)
        pair = Pair(
            *into_frame(x, y, ego_cos, ego_sin),
            *into_frame(cos, sin, ego_cos, ego_sin),
            length,
            width,
            ego_length,
            ego_width - GRAZE,
        )
        velocity = into_frame(vx - travel_x * speed, vy - travel_y * speed, ego_cos, ego_sin)
        first, last = geometry.overlap_interval(pair, *velocity)
        first = np.maximum(first, (start - distance) / speed)
        last = np.minimum(last, (end - distance) / speed)
        return self._lowest(pairs, geometry.first_time(first, last))

    def conflict(self, distance: Array, x: Array, y: Array, cos: Array, sin: Array) -> Array:
        """(4, pairs), as `Conflict` has them."""
        start, end, from_x, from_y, travel_x, travel_y, ego_cos, ego_sin = self._chords
        _, width, ego_length, ego_width = self._sizes
        along, across = into_frame(ego_cos, ego_sin, cos, sin)
        first, last = geometry.slab_interval(
            into_frame(from_x - x, from_y - y, cos, sin)[1],
            into_frame(travel_x, travel_y, cos, sin)[1],
            width + ego_length * abs(across) + ego_width * abs(along),
        )
        first, last = np.maximum(first, 0), np.minimum(last, end - start)
        flat, pairs, chords = self._chosen(first < last)
        first, last = first.take(flat), last.take(flat)
        start, _, from_x, from_y, travel_x, travel_y, ego_cos, ego_sin = chords
        # The ground that the ego covers on each chord while it is in the other's corridor.
        middle = (first + last) / 2
        length, width, ego_length, ego_width = self._sizes.take(pairs, axis=1)
        offset = x[pairs] - from_x - travel_x * middle, y[pairs] - from_y - travel_y * middle
        pair = Pair(
            *into_frame(*offset, ego_cos, ego_sin),
            *into_frame(cos[pairs], sin[pairs], ego_cos, ego_sin),
            length,
            width,
            ego_length + (last - first) / 2,
            ego_width,
        )
        enters, leaves = geometry.overlap_interval(pair, pair.cos, pair.sin, GRAZE)
        met = enters < leaves
        found = np.array(
            [
                self._lowest(pairs, start + first) - distance,
                -self._lowest(pairs, -(start + last)) - distance,
                self._lowest(pairs[met], enters[met]),
                -self._lowest(pairs[met], -leaves[met]),
            ]
        )
        # Corridors that share an endless straight run side by side; they do not cross.
        return np.where((abs(found) < ENDLESS / 2).all(axis=0), found, np.nan)
