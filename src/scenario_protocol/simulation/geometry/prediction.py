"""Predictions at constant velocity: TTC, headway, and the timing at the conflict area."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, into_frame
from scenario_protocol.formulas import formula
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.boxes import Box, Pair, View
from scenario_protocol.simulation.geometry.bends import NEVER, Bends

CREEP = 1e-9
"""The speed in m/s that replaces zero in divisions."""
ROUNDING = 1e-11
MOMENT = 1e-4
"""Two boxes are closing if they will be nearer after this many seconds."""
PARALLEL = 0.05
"""Two corridors count as parallel, not crossing, if the sine of their angle is below this.

A road user's corridor is the strip of ground that its box sweeps as it drives on.
"""


class Ego(NamedTuple):
    """The ego as a `Prediction` needs it. Arrays are (cases,).

    `distance` and `offset` place it on its path, as `Bends` defines them.
    """

    box: Box
    speed: Array
    distance: Array
    offset: Array
    bends: Bends | None
    arcs: Bends | None = None
    """The arcs that the steered egos are predicted to drive, each from its present pose."""


class Relative(NamedTuple):
    """An object in the ego's frame: from the ego's centre, x forward and y left.

    The velocity is over ground. The gaps are the free distances between the boxes along each axis.
    """

    x: Array
    y: Array
    cos: Array
    sin: Array
    vx: Array
    vy: Array
    gap_x: Array
    gap_y: Array


class Conflict(NamedTuple):
    """The metres until each box enters and leaves the conflict area; NaN if there is no area."""

    ego_entry: Array
    ego_exit: Array
    other_entry: Array
    other_exit: Array


@dataclass(eq=False)
class Prediction:
    """Predictions for the ego and a set of true or sensed objects, with arrays (slots, cases).

    The ego goes straight on from its pose, or on a curve keeps its distance from its path. For TTC
    and headway, a steered ego holds its yaw rate instead.
    """

    ego: Ego
    objects: Box
    vx: Array
    vy: Array

    @cached_property
    def relative(self) -> Relative:
        return _relative(self)

    @cached_property
    def ttc(self) -> Array:
        return self._along_path(self._straight_ttc(), self.ego.speed, self.vx, self.vy)

    @cached_property
    def headway(self) -> Array:
        """The metres that the ego can drive until it touches each object where that is now."""
        if self.ego.bends is None and self.ego.arcs is None:
            return self._straight_headway()
        rest = np.zeros_like(self.vx)
        return self._along_path(self._straight_headway(), np.ones_like(self.ego.speed), rest, rest)

    def _straight_ttc(self) -> Array:
        return _time_to_overlap(self.ego.box, self.ego.speed, self.objects, self.vx, self.vy)

    def _straight_headway(self) -> Array:
        return _distance_to_overlap(self.ego.box, self.objects)

    def _along_path(self, time: Array, speed: Array, vx: Array, vy: Array) -> Array:
        """Correct the straight-line times to overlap in place, for egos that follow a curve."""
        for bends in filter(None, (self.ego.bends, self.ego.arcs)):
            distance, offset, objects = self._place_on(bends)
            if bends is self.ego.arcs:
                distance = offset = np.zeros_like(offset)
            own = np.maximum(speed.take(bends.cases), CREEP)
            velocity = vx.take(bends.flat), vy.take(bends.flat)
            found = bends.time_to_overlap(distance, offset, own, objects, *velocity)
            time.put(bends.flat, np.where(found < NEVER, found, np.inf))
        return time

    def _place_on(self, bends: Bends) -> tuple[Array, Array, Box]:
        objects = Box(*[field.take(bends.flat) for field in self.objects])
        return self.ego.distance.take(bends.cases), self.ego.offset.take(bends.cases), objects

    @cached_property
    def conflict(self) -> Conflict:
        conflict = _conflict(self.ego.box, self.objects)
        if (bends := self.ego.bends) is not None:
            for array, values in zip(conflict, bends.conflict(*self._place_on(bends)), strict=True):
                array.put(bends.flat, values)
        return conflict

    @cached_property
    def encroachment(self) -> tuple[Array, Array]:
        """The predicted post-encroachment time (PET) in seconds, and the priority level."""
        return _encroachment(self.conflict, self.ego.speed, self.objects, self.vx, self.vy)


class TruePrediction(Prediction):
    """Predictions for the objects as they really are, without a sensor's errors.

    Every tick also needs their distances from the ego, so one pass computes both.
    """

    @cached_property
    def _approach(self) -> tuple[Array, Array, Array, Array]:
        return _approach(self.ego.box, self.ego.speed, self.objects, self.vx, self.vy)

    def _straight_ttc(self) -> Array:
        return self._approach[0]

    def _straight_headway(self) -> Array:
        return self._approach[3]

    @property
    def separation(self) -> Array:
        return self._approach[1]

    @property
    def closing(self) -> Array:
        return self._approach[2]


def _ttc(pair: Pair, speed: Number, vx: Number, vy: Number) -> Array:
    return boxes.first_time(*boxes.overlap_interval(boxes.without_grazes(pair), vx - speed, vy))


@formula
def _time_to_overlap(ego: Box, speed: Array, other: Box, vx: Array, vy: Array) -> Array:
    return _ttc(Pair.of(ego, other), speed, *into_frame(vx, vy, ego.cos, ego.sin))


@formula
def _distance_to_overlap(ego: Box, other: Box) -> Array:
    return _ttc(Pair.of(ego, other), 1.0, 0.0, 0.0)


@formula
def _approach(
    ego: Box, speed: Array, other: Box, vx: Array, vy: Array
) -> tuple[Array, Array, Array, Array]:
    pair, (vx, vy) = Pair.of(ego, other), into_frame(vx, vy, ego.cos, ego.sin)
    now, soon = boxes.separation(pair), boxes.separation(pair.after(MOMENT, vx - speed, vy))
    return _ttc(pair, speed, vx, vy), now, soon < now - ROUNDING, _ttc(pair, 1.0, 0.0, 0.0)


def relative(prediction: Prediction) -> Relative:
    ego = prediction.ego.box
    seen = boxes.seen_from(ego, prediction.objects)
    gaps = View.of(seen, ego.half_length, ego.half_width).gaps()
    return Relative(*seen[:4], *into_frame(prediction.vx, prediction.vy, ego.cos, ego.sin), *gaps)


_relative = formula(relative)


@formula
def _conflict(ego: Box, other: Box) -> Conflict:
    ours, theirs = Pair.of(ego, other)
    sin = ours.other.sin
    # Each box moves along its own x axis, and so across the other's corridor.
    distances: tuple[Number, ...] = (
        *boxes.slab_interval(theirs.other.y, -sin, theirs.reach_y),
        *boxes.slab_interval(ours.other.y, sin, ours.reach_y),
    )
    crosses = abs(sin) > PARALLEL
    return Conflict(*(np.where(crosses, distance, np.nan) for distance in distances))


@formula
def _encroachment(
    conflict: Conflict, speed: Array, other: Box, vx: Array, vy: Array
) -> tuple[Array, Array]:
    ego_speed = np.maximum(speed, CREEP)
    other_speed = np.maximum(into_frame(vx, vy, other.cos, other.sin)[0], CREEP)
    lead = conflict.other_entry / other_speed - conflict.ego_entry / ego_speed
    dwell = np.where(
        lead >= 0,
        (conflict.ego_exit - conflict.ego_entry) / ego_speed,
        (conflict.other_exit - conflict.other_entry) / other_speed,
    )
    pet = abs(lead) - dwell
    over = (conflict.ego_exit < 0) & (conflict.other_exit < 0)
    pet = np.where((pet < NEVER) & ~over, np.where(pet > 0, pet, 0.0), np.inf)
    return pet, lead / np.where(dwell > 0, dwell, np.nan)
