"""Predictions at constant velocity: TTC, headway, and the timing at the conflict area.

Boxes at right angles to the ego need only two slabs, so that formula runs on all pairs. The
pairs that are oblique, or whose ego is on a curve, are then worked out again.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, into_frame
from scenario_protocol.simulation.geometry import boxes as geometry
from scenario_protocol.simulation.geometry.bends import Bends
from scenario_protocol.simulation.geometry.boxes import GRAZE, Pair
from scenario_protocol.simulation.scenes import SceneBatch

CREEP = 1e-9
"""Stands in for a speed of zero, in divisions."""
NEVER = 1e6
PARALLEL = 0.05
"""Corridors do not cross if the sine of their angle is below this."""


class Movers(NamedTuple):
    x: Array
    y: Array
    cos: Array
    sin: Array


class Conflict(NamedTuple):
    """Distances to go until each box enters and leaves the conflict area; NaN without one."""

    ego_entry: Array
    ego_exit: Array
    other_entry: Array
    other_exit: Array


class _Alignment(NamedTuple):
    cos: Array
    sin: Array
    reach_x: Array
    reach_y: Array
    oblique: Array
    ego_turned: bool


class Outlook:
    """The ego (cases,) against a set of objects (slots, cases), true or sensed."""

    def __init__(
        self,
        scenes: SceneBatch,
        ego: Movers,
        speed: Array,
        distance: Array,
        objects: Movers,
        vx: Array,
        vy: Array,
        unturned: bool,
    ) -> None:
        self._scenes, self._ego, self._objects = scenes, ego, objects
        self._speed, self._distance = speed, distance
        self._ground_velocity = vx, vy
        if not unturned:
            self._alignment = self._align()
        elif "alignment" in scenes.derived:
            self._alignment = scenes.derived["alignment"]
        else:
            self._alignment = scenes.derived["alignment"] = self._align()

    def _align(self) -> _Alignment:
        ego, objects = self._ego, self._objects
        cos, sin = into_frame(objects.cos, objects.sin, ego.cos, ego.sin)
        reach = Pair(cos, sin, cos, sin, *self._sizes()).reach()
        return _Alignment(
            cos, sin, *reach, np.flatnonzero(cos * sin), bool((ego.cos != 1).any() or ego.sin.any())
        )

    def _sizes(self) -> tuple[Array, Array, Array, Array]:
        length, width = self._scenes.half_length, self._scenes.half_width
        return length[1:], width[1:], length[0], width[0]

    def _into_ego_frame(self, x: Array, y: Array) -> tuple[Array, Array]:
        return (
            into_frame(x, y, self._ego.cos, self._ego.sin) if self._alignment.ego_turned else (x, y)
        )

    @cached_property
    def pair(self) -> Pair:
        x, y = self._into_ego_frame(self._objects.x - self._ego.x, self._objects.y - self._ego.y)
        return Pair(x, y, self._alignment.cos, self._alignment.sin, *self._sizes())

    @cached_property
    def velocity(self) -> tuple[Array, Array]:
        """Over ground, along the ego's axes."""
        return self._into_ego_frame(*self._ground_velocity)

    @cached_property
    def gaps(self) -> tuple[Array, Array]:
        """Free distance along each of the ego's axes; negative where the boxes share a span."""
        pair, alignment = self.pair, self._alignment
        return abs(pair.x) - alignment.reach_x, abs(pair.y) - alignment.reach_y

    @cached_property
    def separation(self) -> Array:
        distance = geometry.outside_distance(*self.gaps)
        if len(oblique := self._alignment.oblique):
            distance.put(oblique, geometry.separation(self.pair.pick(oblique)))
        return distance

    @cached_property
    def closing(self) -> Array:
        (gap_x, gap_y), (vx, vy) = self.gaps, self.velocity
        rate = np.copysign(np.maximum(gap_x, 0), self.pair.x) * (vx - self._speed)
        if vy.any():
            rate += np.copysign(np.maximum(gap_y, 0), self.pair.y) * vy
        return np.asarray(rate < 0)

    @cached_property
    def ttc(self) -> Array:
        return self._time_to_overlap(self._speed, self.velocity, self._ground_velocity)

    @cached_property
    def headway(self) -> Array:
        rest = np.zeros_like(self.pair.x)
        return self._time_to_overlap(np.ones_like(self._speed), (rest, rest), (rest, rest))

    def _time_to_overlap(
        self, speed: Array, velocity: tuple[Array, Array], ground_velocity: tuple[Array, Array]
    ) -> Array:
        # A narrower ego, not a shorter one: grazes drop out and a gap over a speed stays exact.
        pair, alignment = self.pair, self._alignment
        vx, vy = velocity[0] - speed, velocity[1]
        reach_x, reach_y = alignment.reach_x, alignment.reach_y - GRAZE
        if vy.any():
            interval = geometry.aligned_interval(pair.x, pair.y, vx, vy, reach_x, reach_y)
            time = geometry.first_time(*interval)
        else:
            # The same result with half the work, where nothing moves sideways.
            time = geometry.first_time(*geometry.slab_interval(pair.x, vx, reach_x))
            time[abs(pair.y) >= reach_y] = np.inf
        bends = self._bends
        if len(oblique := bends.on_straights(alignment.oblique)):
            picked = pair.pick(oblique)
            picked = picked._replace(ego_half_width=picked.ego_half_width - GRAZE)
            interval = geometry.overlap_interval(picked, vx.take(oblique), vy.take(oblique))
            time.put(oblique, geometry.first_time(*interval))
        if len(bends.flat):
            objects = (field.take(bends.flat) for field in (*self._objects, *ground_velocity))
            ego_speed = np.maximum(speed.take(bends.cases), CREEP)
            found = bends.time_to_overlap(self._distance.take(bends.cases), ego_speed, *objects)
            time.put(bends.flat, np.where(found < NEVER, found, np.inf))
        return time

    @property
    def _bends(self) -> Bends:
        derived = self._scenes.derived
        if "bends" not in derived:
            derived["bends"] = Bends(self._scenes)
        return derived["bends"]  # type: ignore[no-any-return]

    @cached_property
    def conflict(self) -> Conflict:
        pair = self.pair
        sin = np.where(abs(pair.sin) > PARALLEL, pair.sin, np.nan)
        # How far each is from the other's centre line, and how near it may come.
        ego_aside = pair.x * pair.sin - pair.y * pair.cos
        ego_reach = pair.half_width + (
            pair.ego_half_length * abs(sin) + pair.ego_half_width * abs(pair.cos)
        )
        conflict = Conflict(
            *geometry.slab_interval(ego_aside, -sin, ego_reach),
            *geometry.slab_interval(pair.y, sin, self._alignment.reach_y),
        )
        if len((bends := self._bends).flat):
            objects = (field.take(bends.flat) for field in self._objects)
            found = bends.conflict(self._distance.take(bends.cases), *objects)
            for array, values in zip(conflict, found, strict=True):
                array.put(bends.flat, values)
        return conflict

    @cached_property
    def encroachment(self) -> tuple[Array, Array]:
        """Predicted PET and priority level."""
        conflict, (vx, vy) = self.conflict, self.velocity
        ego_speed = np.maximum(self._speed, CREEP)
        other_speed = np.maximum(vx * self.pair.cos + vy * self.pair.sin, CREEP)
        lead = conflict.other_entry / other_speed - conflict.ego_entry / ego_speed
        dwell: Number = np.where(
            lead >= 0,
            (conflict.ego_exit - conflict.ego_entry) / ego_speed,
            (conflict.other_exit - conflict.other_entry) / other_speed,
        )
        pet = np.maximum(abs(lead) - dwell, 0)
        over = (conflict.ego_exit < 0) & (conflict.other_exit < 0)
        return np.where((pet < NEVER) & ~over, pet, np.inf), lead / dwell
