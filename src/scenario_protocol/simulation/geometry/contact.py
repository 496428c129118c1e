"""What happens between two ticks: the first contact, and the closest approach."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, direction, into_frame, take_cases
from scenario_protocol.simulation.geometry import boxes as geometry
from scenario_protocol.simulation.geometry.boxes import GRAZE, Pair
from scenario_protocol.simulation.measures.impact import Impact, Party
from scenario_protocol.simulation.world import Moment

# Motion is taken as straight and steady for a sixteenth of a tick: at 1 g and 0.05 s, the
# position is then off by 0.01 mm.
SLICES = np.linspace(0, 1, 17)[:, None]
LONGEST_GRAZE = 0.01
"""How many seconds before an overlap of `GRAZE` its first touch may be dated."""


class Contacts(NamedTuple):
    rows: Array
    user: Array
    time: Array
    impact: Impact

    def only(self, chosen: Array) -> Contacts:
        impact = take_cases(self.impact, np.flatnonzero(chosen))
        return Contacts(self.rows[chosen], self.user[chosen], self.time[chosen], impact)


class _Passage:
    """Some road users' motion through one tick. A share of the tick stands for a time."""

    def __init__(self, before: Moment, after: Moment, flat: Array) -> None:
        self._flat, self._scenes = flat, after.scenes
        self._duration = after.world.time - before.world.time
        self._first, last = (
            np.array([field.take(flat) for field in _state(moment)]) for moment in (before, after)
        )
        self._change = last - self._first
        self._final_speed = last[3]
        self.half_length = self._scenes.half_length.take(flat)
        self.half_width = self._scenes.half_width.take(flat)
        # The speed changes evenly and then holds, as when a braking car stops within the tick.
        loss = -self._change[3]
        surplus = self._change[4] / self._duration - self._final_speed
        ramp = 2 * surplus / np.where(loss == 0, 1, loss)
        self._ramp = np.where(abs(loss) < 1e-9, 1.0, np.clip(ramp, 1e-6, 1))

    def _covered(self, share: Array | float) -> Array:
        ramping = np.minimum(share, self._ramp)
        slowing = ramping - ramping**2 / (2 * self._ramp)
        return np.asarray(self._final_speed * share - self._change[3] * slowing)

    def pose(self, share: Array) -> tuple[Array, Array, Array]:
        done = share
        if self._change[3].any():
            whole = self._covered(1.0)
            uneven = (whole > 0) & (self._change[3] != 0)
            done = np.where(uneven, self._covered(share) / np.where(uneven, whole, 1), share)
        x, y = (self._first[axis] + self._change[axis] * done for axis in range(2))
        # One heading for all shares, where nobody turns, saves most of the trigonometry.
        turned = self._change[2] * done if self._change[2].any() else 0.0
        return x, y, self._first[2] + turned

    def stray(self) -> Array:
        """A bound on how far any corner gets from a straight and steady motion."""
        turning = abs(self._change[2]) * (self.half_length + self.half_width)
        return np.asarray(abs(self._change[3]) * self._duration / 4 + turning)

    def party(self, share: Array) -> Party:
        speed = np.maximum(self._first[3] + self._change[3] * np.minimum(share / self._ramp, 1), 0)
        travel = self._first[5:] + self._change[5:] * np.clip(share, 0, 1)
        vx, vy = travel * (speed / np.maximum(np.hypot(*travel), 1e-9))
        mass = self._scenes.mass.take(self._flat)
        return Party(mass, 2 * self.half_length, 2 * self.half_width, *self.pose(share), vx, vy)


def _state(moment: Moment) -> tuple[Array, ...]:
    world = moment.world
    return world.x, world.y, world.heading, world.speed, world.distance, *moment.travel


class _Meeting:
    """The ego and an object through one tick, for flat indices into (slots, cases)."""

    def __init__(self, before: Moment, after: Moment, flat: Array) -> None:
        cases = after.scenes.cases
        self.ego = _Passage(before, after, flat % cases)
        self.other = _Passage(before, after, flat + cases)

    def _pair(self, x: Array, y: Array, ego_heading: Array, heading: Array) -> Pair:
        ego, other = self.ego, self.other
        sizes = other.half_length, other.half_width, ego.half_length, ego.half_width
        position = into_frame(x, y, *direction(ego_heading))
        return Pair(*position, *direction(heading - ego_heading), *sizes)

    def pair_at(self, share: Array) -> Pair:
        (ego_x, ego_y, ego_heading), (x, y, heading) = self.ego.pose(share), self.other.pose(share)
        return self._pair(x - ego_x, y - ego_y, ego_heading, heading)

    def slices(self, shares: Array) -> tuple[Pair, Array, Array]:
        """The pair at the start of each slice, and how far it moves in it, (slices, pairs)."""
        (ego_x, ego_y, ego_heading), (x, y, heading) = (
            self.ego.pose(shares),
            self.other.pose(shares),
        )
        x, y = x - ego_x, y - ego_y
        ego_heading, heading = (
            angle if angle.ndim == 1 else (angle[:-1] + angle[1:]) / 2
            for angle in (ego_heading, heading)
        )
        moved = into_frame(x[1:] - x[:-1], y[1:] - y[:-1], *direction(ego_heading))
        return self._pair(x[:-1], y[:-1], ego_heading, heading), *moved


def _within_reach(before: Moment, after: Moment) -> Array:
    """Flat indices of the pairs that are close enough to have touched in this tick."""
    scenes, old, new = after.scenes, before.world, after.world
    if new.heading is old.heading:
        moved = new.distance - old.distance
    else:
        turned, size = abs(new.heading - old.heading), scenes.half_length + scenes.half_width
        moved = abs(new.x - old.x) + abs(new.y - old.y) + turned * size
    close = np.maximum(*after.truth.gaps) <= moved[1:] + moved[0]
    return np.flatnonzero(close if scenes.all_solid else close & scenes.solid[1:])


def find_contacts(before: Moment, after: Moment) -> Contacts | None:
    """The first contact of each case in this tick, dated to the first touch."""
    if not len(flat := _within_reach(before, after)):
        return None
    meeting = _Meeting(before, after, flat)
    margin = meeting.ego.stray() + meeting.other.stray()
    start, end = geometry.overlap_interval(*meeting.slices(SLICES[[0, -1]]), margin)
    if not len(flat := flat[(geometry.first_time(start, end) <= 1)[0]]):
        return None

    duration = after.world.time - before.world.time
    sweep = _Meeting(before, after, flat).slices(SLICES)
    entered = geometry.first_time(*geometry.overlap_interval(*sweep, -GRAZE))
    hit = entered <= 1
    if not hit.any():
        return None
    first = hit.argmax(axis=0), np.arange(len(flat))
    slices = len(SLICES) - 1
    deep = (first[0] + entered[first]) / slices
    touch = (first[0] + geometry.overlap_interval(*sweep)[0][first]) / slices
    share = np.maximum(touch, deep - LONGEST_GRAZE / duration)

    order = np.argsort(share, kind="stable")
    order = order[hit[:, order].any(axis=0)]
    rows, earliest = np.unique(flat[order] % after.scenes.cases, return_index=True)
    flat, share = flat[order[earliest]], share[order[earliest]]
    impact = _impact(_Meeting(before, after, flat), share)
    time = np.maximum(before.world.time + share * duration, 0)
    return Contacts(rows, flat // after.scenes.cases + 1, time, impact)


def _impact(meeting: _Meeting, share: Array) -> Impact:
    ego, other = meeting.ego.party(share), meeting.other.party(share)
    cos, sin = direction(ego.heading)
    x, y = into_frame(*geometry.contact_point(meeting.pair_at(share)), cos, -sin)
    return Impact(ego, other, ego.x + x, ego.y + y)


def closest_approach(before: Moment, after: Moment) -> Array:
    """The least distance to each object in this tick, (slots, cases)."""
    distance = after.truth.separation
    if len(turning_away := np.flatnonzero(before.truth.closing & ~after.truth.closing)):
        pair = _Meeting(before, after, turning_away).pair_at(SLICES)
        reach_x, reach_y = pair.reach()
        sampled = geometry.outside_distance(abs(pair.x) - reach_x, abs(pair.y) - reach_y)
        if len(oblique := np.flatnonzero(np.broadcast_to(pair.cos * pair.sin, sampled.shape))):
            sampled.put(oblique, geometry.separation(pair.pick(oblique)))
        distance = distance.copy()
        distance.put(turning_away, sampled.min(axis=0))
    return distance


def overlapping(moment: Moment) -> Array:
    """Which solid objects overlap the ego now, (slots, cases)."""
    pair = moment.truth.pair
    start, end = geometry.overlap_interval(pair, 0.0, 0.0, -GRAZE)
    return np.asarray((start < end) & moment.scenes.solid[1:])
