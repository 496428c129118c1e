"""What happens between two ticks: the first contact, and the closest approach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Number, flat_indices, into_frame
from scenario_protocol.formulas import formula
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.boxes import GRAZE, Box, Pair
from scenario_protocol.simulation.geometry.prediction import TruePrediction
from scenario_protocol.simulation.scenes import EGO, OBJECTS
from scenario_protocol.simulation.state import State

# Motion is taken as straight and steady for a sixteenth of a tick: at 1 g and 0.05 s, the
# position is then off by 0.01 mm.
SLICES = 16
_SHARES = np.linspace(0, 1, SLICES + 1)[:, None]
LONGEST_GRAZE = 0.01
"""The most seconds by which a first touch may be dated before the overlap reaches `GRAZE`."""


class Passage(NamedTuple):
    """A road user's motion through one tick: its box and speed at the start, and their changes.

    The methods take a time as a share of the tick, from 0 to 1.
    """

    x: Array
    y: Array
    cos: Array
    sin: Array
    half_length: Array
    half_width: Array
    heading: Array
    speed: Array
    moved_x: Array
    moved_y: Array
    turn: Array
    gain: Array
    ramp: Array
    """The share of the tick in which the speed changes evenly. It then holds, as after a stop."""

    def _covered(self, share: Number) -> Array:
        ramping = np.minimum(share, self.ramp)
        slowing = ramping - ramping * ramping / (2 * self.ramp)
        return (self.speed + self.gain) * share - self.gain * slowing  # type: ignore[no-any-return]

    def progress(self, share: Array) -> Array:
        """The share of the tick's distance that has been covered after this share of its time."""
        whole = self._covered(1.0)
        uneven: Array = (whole > 0) & (self.gain != 0)
        return np.where(uneven, self._covered(share) / np.where(uneven, whole, 1.0), share)

    def box(self, moved: Array, turned: Array) -> Box:
        """The box after the share `moved` of the tick's distance and `turned` of its rotation."""
        cos, sin = _small_angle(self.turn * turned)
        position = self.x + self.moved_x * moved, self.y + self.moved_y * moved
        return Box(*position, *into_frame(self.cos, self.sin, cos, -sin), *self[4:6])

    def speed_at(self, share: Array) -> Array:
        speed: Array = np.maximum(self.speed + self.gain * np.minimum(share / self.ramp, 1), 0)
        return speed


def _small_angle(angle: Array) -> tuple[Array, Array]:
    """The cosine and sine of a small angle, with an error of about 1e-9 at 30°.

    They are computed by their series, since maths libraries differ in the last bit.
    """
    x = angle * angle
    cos = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x / 40320)))
    return cos, angle * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x / 362880))))


class Contacts(NamedTuple):
    """The first contact of each case that has one in a tick. Arrays are (contacts,).

    `rows` are the cases' rows, `user` is the row of the road user that was hit, and `share` is the
    share of the tick that had passed.
    """

    rows: Array
    user: Array
    share: Array
    time: Array
    passages: Array
    """The motions of the ego and of the road user it hit, (fields of `Passage`, 2, contacts)."""


def _passages(before: State, after: State, flat: Array) -> Array:
    """The passages of the egos and of the objects at the flat indices into (slots, cases).

    The result is (fields of `Passage`, 2, pairs), with the ego first.
    """
    users = np.concatenate([flat % after.cases, flat + after.cases])
    start = [values.take(users) for values in (*before.boxes, before.heading, before.speed)]
    end = [values.take(users) for values in (after.x, after.y, after.heading, after.speed)]
    way = after.distance.take(users) - before.distance.take(users)
    changes = _changes(start, end, way / (after.time - before.time))
    return np.array([*start, *changes]).reshape(-1, 2, len(flat))


@formula
def _changes(start: list[Array], end: list[Array], mean_speed: Array) -> tuple[Array, ...]:
    """The last five fields of a `Passage`, from its first eight and the tick's end values."""
    (x, y, *_, heading, speed), (new_x, new_y, new_heading, new_speed) = start, end
    gain = new_speed - speed
    ramp = np.minimum(np.maximum(-2 * (mean_speed - (speed + gain)) / gain, 1e-6), 1)
    return new_x - x, new_y - y, new_heading - heading, gain, np.where(abs(gain) < 1e-9, 1, ramp)


def _both(passages: Array) -> tuple[Passage, Passage]:
    return Passage(*passages[:, 0]), Passage(*passages[:, 1])


@formula
def _may_have_touched(before: State, after: State, watched: Array) -> Array:
    """Whether each watched object moved enough, relative to the ego, to touch it in this tick."""
    moved, stray = [], 0.0
    for rows in (EGO, OBJECTS):
        moved.append((after.x[rows] - before.x[rows], after.y[rows] - before.y[rows]))
        size = after.scenes.half_length[rows] + after.scenes.half_width[rows]
        swing = abs(after.heading[rows] - before.heading[rows]) * size
        gain = abs(after.speed[rows] - before.speed[rows])
        stray = stray + gain * (after.time - before.time) + swing
    way = abs(moved[1][0] - moved[0][0]) + abs(moved[1][1] - moved[0][1]) + stray
    within_reach: Array = before.truth.separation + after.truth.separation <= way + GRAZE
    return watched & within_reach


@formula
def _overlap_in_slice(ego: Passage, other: Passage, share: Array) -> tuple[Array, Array]:
    """When two boxes first overlap by `GRAZE`, and first touch, in one slice of the tick.

    The slice starts at `share` of the tick. Both results are in slices from that start.
    """
    starts, moves = [], []
    for passage in (ego, other):
        first, last = passage.progress(share), passage.progress(share + 1 / SLICES)
        starts.append(passage.box(first, (first + last) / 2))
        moves.append((passage.moved_x * (last - first), passage.moved_y * (last - first)))
    pair = Pair.of(*starts)
    moved = into_frame(moves[1][0] - moves[0][0], moves[1][1] - moves[0][1], *starts[0][2:4])
    deep = boxes.first_time(*boxes.overlap_interval(pair, *moved, -GRAZE))
    return deep, boxes.overlap_interval(pair, *moved)[0]


@formula
def _separation_at(ego: Passage, other: Passage, share: Array) -> Array:
    done = ego.progress(share), other.progress(share)
    return boxes.separation(Pair.of(ego.box(done[0], done[0]), other.box(done[1], done[1])))


def find_contacts(before: State, after: State, watched: Array) -> Contacts | None:
    """Find each case's first contact between two states, dated to the first touch.

    `watched` is a mask (slots, cases) of the objects to check. Returns None without a contact.
    """
    if not len(flat := flat_indices(_may_have_touched(before, after, watched))):
        return None
    passages = _passages(before, after, flat)
    entered, touched = _overlap_in_slice(*_both(passages), _SHARES[:-1].repeat(len(flat), axis=1))
    if not len(pairs := np.flatnonzero((entered <= 1).any(axis=0))):
        return None
    first, duration = (entered <= 1).argmax(axis=0)[pairs], after.time - before.time
    deep, touch = ((first + times[first, pairs]) / SLICES for times in (entered, touched))
    share = np.maximum(touch, deep - LONGEST_GRAZE / duration)
    order = np.argsort(share, kind="stable")
    rows, earliest = np.unique(flat[pairs[order]] % after.cases, return_index=True)
    pairs, share = pairs[order[earliest]], share[order[earliest]]
    time = np.maximum(before.time + share * duration, 0)
    return Contacts(rows, flat[pairs] // after.cases + 1, share, time, passages[..., pairs])


def closest_approach(before: State, after: State, watched: Array) -> Array:
    """The least distance to each object in this tick, (slots, cases); infinite if not watched."""
    distance, turned = _at_tick_end(before.truth, after.truth, watched)
    if len(flat := flat_indices(turned)):
        both, shares = _both(_passages(before, after, flat)), _SHARES.repeat(len(flat), axis=1)
        distance.put(flat, _separation_at(*both, shares).min(axis=0))
    return distance


@formula
def _at_tick_end(
    before: TruePrediction, after: TruePrediction, watched: Array
) -> tuple[Array, Array]:
    """Each object's distance at the tick's end, and whether it passed a minimum within the tick."""
    return np.where(watched, after.separation, np.inf), before.closing & ~after.closing & watched


def overlapping(state: State) -> Array:
    """Which solid objects overlap the ego now, (slots, cases)."""
    pair = Pair.of(state.truth.ego.box, state.truth.objects)
    start, end = boxes.overlap_interval(pair, 0.0, 0.0, -GRAZE)
    return np.asarray((start < 0) & (end > 0) & state.scenes.solid[OBJECTS])
