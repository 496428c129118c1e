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
"""How many seconds before an overlap of `GRAZE` its first touch may be dated."""


class Passage(NamedTuple):
    """A road user's motion through one tick. A share of the tick stands for a time."""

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
    """The speed changes evenly for this share and then holds, as when a braking car stops."""

    def _covered(self, share: Number) -> Array:
        ramping = np.minimum(share, self.ramp)
        slowing = ramping - ramping * ramping / (2 * self.ramp)
        return (self.speed + self.gain) * share - self.gain * slowing  # type: ignore[no-any-return]

    def progress(self, share: Array) -> Array:
        """The share of its way that it has covered."""
        whole = self._covered(1.0)
        uneven: Array = (whole > 0) & (self.gain != 0)
        return np.where(uneven, self._covered(share) / np.where(uneven, whole, 1.0), share)

    def box(self, moved: Array, turned: Array) -> Box:
        """After these shares of its way and of its turn."""
        cos, sin = _small_angle(self.turn * turned)
        position = self.x + self.moved_x * moved, self.y + self.moved_y * moved
        return Box(*position, *into_frame(self.cos, self.sin, cos, -sin), *self[4:6])

    def speed_at(self, share: Array) -> Array:
        speed: Array = np.maximum(self.speed + self.gain * np.minimum(share / self.ramp, 1), 0)
        return speed


def _small_angle(angle: Array) -> tuple[Array, Array]:
    """Cosine and sine by their series, since libraries differ in the last bit. 1e-9 at 30°."""
    x = angle * angle
    cos = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x / 40320)))
    return cos, angle * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x / 362880))))


class Contacts(NamedTuple):
    """The first of each of some cases in one tick."""

    rows: Array
    user: Array
    share: Array
    time: Array
    passages: Array
    """(fields of `Passage`, 2, contacts): the ego's and the other's."""


def _passages(before: State, after: State, flat: Array) -> Array:
    """(fields, 2, pairs), for flat indices into (slots, cases)."""
    users = np.concatenate([flat % after.cases, flat + after.cases])
    start = [each.take(users) for each in (*before.boxes, before.heading, before.speed)]
    end = [each.take(users) for each in (after.x, after.y, after.heading, after.speed)]
    way = after.distance.take(users) - before.distance.take(users)
    changes = _changes(start, end, way / (after.time - before.time))
    return np.array([*start, *changes]).reshape(-1, 2, len(flat))


@formula
def _changes(start: list[Array], end: list[Array], mean_speed: Array) -> tuple[Array, ...]:
    """The last five fields of a `Passage`, from the first eight."""
    (x, y, *_, heading, speed), (new_x, new_y, new_heading, new_speed) = start, end
    gain = new_speed - speed
    ramp = np.minimum(np.maximum(-2 * (mean_speed - (speed + gain)) / gain, 1e-6), 1)
    return new_x - x, new_y - y, new_heading - heading, gain, np.where(abs(gain) < 1e-9, 1, ramp)


def _both(passages: Array) -> tuple[Passage, Passage]:
    return Passage(*passages[:, 0]), Passage(*passages[:, 1])


@formula
def _may_have_touched(before: State, after: State, watched: Array) -> Array:
    """Whether their relative motion is long enough to close the gap and open it again."""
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
    """When in the slice from `share` on they overlap by `GRAZE`, and when they touch."""
    starts, moves = [], []
    for each in (ego, other):
        first, last = each.progress(share), each.progress(share + 1 / SLICES)
        starts.append(each.box(first, (first + last) / 2))
        moves.append((each.moved_x * (last - first), each.moved_y * (last - first)))
    pair = Pair.of(*starts)
    moved = into_frame(moves[1][0] - moves[0][0], moves[1][1] - moves[0][1], *starts[0][2:4])
    deep = boxes.first_time(*boxes.overlap_interval(pair, *moved, -GRAZE))
    return deep, boxes.overlap_interval(pair, *moved)[0]


@formula
def _separation_at(ego: Passage, other: Passage, share: Array) -> Array:
    done = ego.progress(share), other.progress(share)
    return boxes.separation(Pair.of(ego.box(done[0], done[0]), other.box(done[1], done[1])))


def find_contacts(before: State, after: State, watched: Array) -> Contacts | None:
    """Dated to the first touch. `watched` is a mask (slots, cases) of the pairs to look at."""
    if not len(flat := flat_indices(_may_have_touched(before, after, watched))):
        return None
    passages = _passages(before, after, flat)
    entered, touched = _overlap_in_slice(*_both(passages), _SHARES[:-1].repeat(len(flat), axis=1))
    if not len(pairs := np.flatnonzero((entered <= 1).any(axis=0))):
        return None
    first, duration = (entered <= 1).argmax(axis=0)[pairs], after.time - before.time
    deep, touch = ((first + each[first, pairs]) / SLICES for each in (entered, touched))
    share = np.maximum(touch, deep - LONGEST_GRAZE / duration)
    order = np.argsort(share, kind="stable")
    rows, earliest = np.unique(flat[pairs[order]] % after.cases, return_index=True)
    pairs, share = pairs[order[earliest]], share[order[earliest]]
    time = np.maximum(before.time + share * duration, 0)
    return Contacts(rows, flat[pairs] // after.cases + 1, share, time, passages[..., pairs])


def closest_approach(before: State, after: State, watched: Array) -> Array:
    """The least distance to each watched object in this tick, (slots, cases); else infinite."""
    distance, turned = _at_tick_end(before.truth, after.truth, watched)
    if len(flat := flat_indices(turned)):
        both, shares = _both(_passages(before, after, flat)), _SHARES.repeat(len(flat), axis=1)
        distance.put(flat, _separation_at(*both, shares).min(axis=0))
    return distance


@formula
def _at_tick_end(
    before: TruePrediction, after: TruePrediction, watched: Array
) -> tuple[Array, Array]:
    """The distance, and whether it was least at some time within the tick."""
    return np.where(watched, after.separation, np.inf), before.closing & ~after.closing & watched


def overlapping(state: State) -> Array:
    """Which solid objects overlap the ego now, (slots, cases)."""
    pair = Pair.of(state.truth.ego.box, state.truth.objects)
    start, end = boxes.overlap_interval(pair, 0.0, 0.0, -GRAZE)
    return np.asarray((start < 0) & (end > 0) & state.scenes.solid[OBJECTS])
