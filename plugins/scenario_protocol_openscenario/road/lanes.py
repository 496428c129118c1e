"""Lays out the track of an entity that keeps its lane, from road to road.

Without a route, the entity takes the straightest way through a junction. It moves into the
successor of a lane that tapers to nothing. Any other lane that ends under it fails the item.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.road.network import Leg, Network, Spot
from scenario_protocol_openscenario.road.roads import END_TOLERANCE, Road, Section
from scenario_protocol_openscenario.road.tracks import Array, Track, distances_along

HORIZON = 1000.0
"""How much of a lane is laid out at a time, in metres."""
MAX_STRETCHES = 5000
MAX_JUMP = 0.3
NO_WIDTH, MERGING_DISTANCE = 0.5, 30.0
"""A lane that starts or ends narrower than `NO_WIDTH` is merged over `MERGING_DISTANCE`.

Both are in metres.
"""


class Stretch(NamedTuple):
    """One lane of one section, from one s to another."""

    leg: Leg
    section: Section
    lane: int
    start: float
    end: float


@dataclass(frozen=True)
class LaneWay:
    track: Track
    stretches: list[Stretch]
    starts: list[float]
    """Each stretch starts at this distance along the track, in metres."""
    goes_on: bool
    """This is true if the lane continues beyond the horizon."""
    dead_end: str | None
    """This says why an entity that reaches the track's end cannot go on.

    It is None where the road simply ends: there the entity goes straight on.
    """

    def stretch(self, along: float) -> Stretch:
        return self.stretches[max(bisect_right(self.starts, along) - 1, 0)]

    def from_on(self, along: float) -> LaneWay:
        """Return this way for a track that begins `along` metres into the present one."""
        return replace(self, starts=[start - along for start in self.starts])


def follow_lane(
    network: Network,
    spot: Spot,
    forward: bool,
    route: Sequence[Leg],
    turned: float = 0.0,
    horizon: float = HORIZON,
) -> LaneWay:
    """Lay out the lane ahead of `spot`, keeping the spot's offset from the lane's centre.

    `turned` is the angle in radians from the direction of travel to the body's heading.
    """
    assert spot.lane is not None
    offset = spot.t - float(spot.road.section(spot.s).centre(spot.lane, spot.s))
    left = offset if forward else -offset
    stretches: list[Stretch] = []
    pieces: list[Array] = []
    covered, dead_end = 0.0, None
    try:
        for whole in _stretches(network, Leg(spot.road, forward), spot.s, spot.lane, route):
            length = min(abs(whole.end - whole.start), horizon + 1 - covered)
            stretch = whole._replace(end=whole.start + (length if whole.leg.forward else -length))
            piece = _sample(stretch, left)
            if pieces and math.dist(pieces[-1][:2, -1], piece[:2, 0]) > MAX_JUMP:
                pieces[-1], piece = _joined(stretches[-1], pieces[-1], stretch, piece)
            stretches.append(stretch)
            pieces.append(piece)
            if (covered := covered + length) > horizon or len(pieces) > MAX_STRETCHES:
                break
    except ScenarioError as error:
        if not pieces:
            raise
        dead_end = str(error)
    x, y, course = pieces[-1][:, -1]
    beyond = np.array([[x + math.cos(course)], [y + math.sin(course)], [course]])
    x, y, course = np.hstack([*(samples[:, :-1] for samples in pieces), pieces[-1][:, -1:], beyond])
    along = distances_along(x, y)
    starts = along[np.cumsum([0, *(samples.shape[1] - 1 for samples in pieces[:-1])])].tolist()
    track = Track(x, y, course + turned, along)
    return LaneWay(track, stretches, starts, covered > horizon, dead_end)


def _joined(first: Stretch, before: Array, second: Stretch, after: Array) -> tuple[Array, Array]:
    """Bend the samples of two linked lanes so that they meet.

    Their middles are apart because one lane tapers to nothing. Each array has rows of x, y and the
    direction of travel.
    """
    behind, ahead = distances_along(*before[:2]), distances_along(*after[:2])
    behind -= behind[-1]
    # The sideways move lies in the tapering lane, and extends into the other if that is too short.
    if first.section.lanes[first.lane].width(first.end) < NO_WIDTH:
        start = max(behind[0], -MERGING_DISTANCE)
        end = min(start + MERGING_DISTANCE, ahead[-1])
    elif second.section.lanes[second.lane].width(second.start) < NO_WIDTH:
        end = min(ahead[-1], MERGING_DISTANCE)
        start = max(end - MERGING_DISTANCE, behind[0])
    else:
        raise second.leg.road.node.error(
            f"lane {second.lane} does not join the lane before it at s={second.start:g}"
        )
    gap, span = (after[:2, 0] - before[:2, -1])[:, None], max(end - start, 1e-3)

    def eased(piece: Array, along: Array, shift_at_start: float) -> Array:
        if along[-1] - along[0] < 1e-3:
            return piece
        fine = np.union1d(along, np.linspace(start - 1, end + 1, 129).clip(along[0], along[-1]))
        fine = fine[np.diff(fine, prepend=-np.inf) > 1e-6]
        share = ((fine - start) / span).clip(0, 1)
        points = np.array([np.interp(fine, along, coordinate) for coordinate in piece[:2]])
        x, y = points + gap * (shift_at_start + share**2 * (3 - 2 * share))
        return np.array([x, y, np.arctan2(np.gradient(y, fine), np.gradient(x, fine))])

    return eased(before, behind, 0), eased(after, ahead, -1)


def along_centre(
    network: Network, spot: Spot, forward: bool, distance: float, route: Sequence[Leg]
) -> tuple[Spot, bool]:
    """Return the spot `distance` metres along the lane's middle, as `advance` does along s.

    The distance counts the way that the entity faces, which is toward higher s if `forward`. The
    second value says whether the new spot's road runs the same way.
    """
    assert spot.lane is not None
    middle = spot._replace(t=lane_centre(spot.road, spot.lane, spot.s))
    forward = forward == (distance >= 0)
    way = follow_lane(network, middle, forward, route, horizon=2 * abs(distance) + 1)
    if abs(distance) > way.track.length - 1 + END_TOLERANCE:
        raise ValueError(f"the lane ends within {abs(distance):g} m")
    stretch = way.stretch(abs(distance))
    s, t = stretch.leg.road.project(*way.track.pose(abs(distance))[:2])
    return Spot(stretch.leg.road, s, t, stretch.lane), stretch.leg.forward == forward


def advance(network: Network, spot: Spot, ds: float, route: Sequence[Leg]) -> tuple[Spot, bool]:
    """The spot `ds` farther along the reference line, and whether its road runs the same way."""
    if spot.road.reaches(spot.s + ds):
        return spot._replace(s=spot.s + ds), True
    left, leg = abs(ds), Leg(spot.road, ds > 0)
    if spot.lane is not None:
        stretches = _stretches(network, leg, spot.s, spot.lane, route)
        for _, stretch in zip(range(MAX_STRETCHES), stretches, strict=False):
            if (left := left - abs(stretch.end - stretch.start)) <= 0:
                same_way = stretch.leg.forward == leg.forward
                s = stretch.end + (left if stretch.leg.forward else -left)
                return Spot(
                    stretch.leg.road, s, spot.t if same_way else -spot.t, stretch.lane
                ), same_way
    raise ValueError(f"s={spot.s + ds:g} lies beyond the end of road {spot.road.id}")


def lane_beside(lane: int, steps: int) -> int:
    """Return the lane id that is `steps` higher than `lane`, skipping 0, the centre line."""
    place = (lane if lane > 0 else lane + 1) + steps
    return place if place > 0 else place - 1


def lane_centre(road: Road, lane: int, s: float) -> float:
    if lane and lane not in road.section(s).lanes:
        raise ValueError(f"road {road.id} has no lane {lane} at s={s:g}")
    section = road.section(s)
    return float(section.centre(lane, s) if lane else section.offset(s))


def _stretches(
    network: Network, leg: Leg, s: float, lane: int, route: Sequence[Leg]
) -> Iterator[Stretch]:
    ahead = list(route[route.index(leg) + 1 :]) if leg in route else []
    number = leg.road.section_number(s)
    while True:
        road, forward = leg
        if lane not in (section := road.sections[number]).lanes:
            raise road.node.error(f"lane {lane} ends at s={s:g}, with an entity in it")
        yield Stretch(leg, section, lane, s, s := section.end if forward else section.start)
        if 0 <= (number := number + (1 if forward else -1)) < len(road.sections):
            lane = section.lanes[lane].links.get(forward, lane)
            continue
        if not (exits := network.exits(leg)):
            return
        wanted = [ahead.pop(0)] if ahead else exits
        if not (choices := [candidate for candidate in wanted if lane in exits[candidate]]):
            raise road.node.error(f"lane {lane} does not lead on to where its entity has to go")
        leg = min(choices, key=lambda candidate: candidate.turn)
        s, lane = leg.entry, exits[leg][lane]
        number = 0 if leg.forward else len(leg.road.sections) - 1


def _sample(stretch: Stretch, left: float) -> Array:
    """Return rows of x, y and the direction of travel, `left` metres from the lane's centre."""
    (road, forward), section, lane, start, end = stretch
    low, high = sorted((start, end))
    knots = road.line.along
    s = np.concatenate([[low], knots[(knots > low + 1e-6) & (knots < high - 1e-6)], [high]])
    if not section.uniform:
        s = np.union1d(s, np.linspace(low, high, math.ceil((high - low) / 0.25) + 1))
    t = section.centre(lane, s) + (left if forward else -left)
    x, y, heading = road.line.poses(s)
    course = heading
    if not section.uniform:
        step = 1e-3
        slope = (section.centre(lane, s + step) - section.centre(lane, s - step)) / (2 * step)
        curvature = (road.line.poses(s + step)[2] - road.line.poses(s - step)[2]) / (2 * step)
        course = heading + np.arctan2(slope, 1 - curvature * t)
    x, y = x - np.sin(heading) * t, y + np.cos(heading) * t
    return np.array([x, y, course]) if forward else np.array([x, y, course + math.pi])[:, ::-1]
