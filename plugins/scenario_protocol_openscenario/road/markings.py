"""Turns the ego's lane and the lanes beside it into the `Road` of a scene."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from scenario_protocol import Road, RoadLine
from scenario_protocol_openscenario.playing.actors import Actor
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.lanes import Stretch, follow_lane
from scenario_protocol_openscenario.road.network import Leg, Network, Spot
from scenario_protocol_openscenario.road.roads import Section
from scenario_protocol_openscenario.road.routes import Route
from scenario_protocol_openscenario.road.tracks import Array

SPACING = 1.0
"""The points of a line are this many metres apart where lanes change their width."""
SHORTEST, LONGEST, HIGH_SPEED = 3000, 20_000, 50.0
"""The road is long enough for a car at `HIGH_SPEED` m/s until the file's last time.

Its length stays between `SHORTEST` and `LONGEST` metres.
"""
_KINDS = {
    "none": "unmarked",
    "broken": "dashed",
    "broken broken": "dashed",
    "botts dots": "dashed",
    "curb": "edge",
    "grass": "edge",
    "edge": "edge",
}
"""These road marks map to kinds of line.

Any other mark counts as solid, even one that may be crossed from one side.
"""


def road_of(ego: Actor, network: Network, last_time: float) -> Road | None:
    """Return the ego's road, or None if it follows neither a lane nor a trajectory along lanes."""
    way, route = ego.way, tuple(ego.route)
    if way is None:
        start, end = (
            network.locate(ego.track.pose(along)) for along in (ego.along, ego.track.length)
        )
        if (
            start is None
            or end is None
            or not start.road.section(start.s).lanes[start.lane or 0].is_for_cars
        ):
            return None
        forward = start.runs_forward(ego.track.course(ego.along))
        try:
            route = tuple(Route.through([start, end], forward, network).legs)
        except ValueError:
            return None
        way = follow_lane(network, start, forward, route)
    horizon = min(max(round(HIGH_SPEED * last_time, -3), SHORTEST), LONGEST)
    return _road_ahead(network, way.stretches[0], route, horizon)


@lru_cache(maxsize=32)
def _road_ahead(network: Network, first: Stretch, route: tuple[Leg, ...], horizon: float) -> Road:
    """Return a road whose path is the lane's middle, from the start of `first` to the horizon."""
    middle = float(first.section.centre(first.lane, first.start))
    spot = Spot(first.leg.road, first.start, middle, first.lane)
    way = follow_lane(network, spot, first.leg.forward, route, horizon=horizon)
    # The track runs on for a metre beyond its last stretch.
    ends = [*way.starts[1:], way.track.length - 1]
    lines = [
        line
        for stretch, start, end in zip(way.stretches, way.starts, ends, strict=True)
        for line in _lines(stretch, start, end)
    ]
    return Road(way.track.path(0.0, (0.0, 0.0)), lines)


def _lines(stretch: Stretch, start: float, end: float) -> Iterator[RoadLine]:
    """Yield a stretch's lines. It lies from `start` to `end` metres along the road's path."""
    section, span = stretch.section, stretch.end - stretch.start
    low, high = sorted((stretch.start, stretch.end))
    for lane, kind, begins, stops in _marks(section):
        # A junction's roads overlap, so the side of one is not where the ground ends.
        if kind == "edge" and stretch.leg.road.in_junction:
            continue
        if (length := min(stops, high) - max(begins, low)) < 1e-3:
            continue
        points = 2 if section.uniform else math.ceil(length / SPACING) + 1
        s = np.linspace(max(begins, low), min(stops, high), points)
        along = start + (s - stretch.start) / span * (end - start)
        left = (_outer_border(section, lane, s) - section.centre(stretch.lane, s)) * np.sign(span)
        yield RoadLine(sorted(zip(along.tolist(), left.tolist(), strict=True)), kind)


def _marks(section: Section) -> Iterator[tuple[int, Any, float, float]]:
    """Yield each line of a section as (lane id, kind of line, first s, last s).

    The line lies on that lane's outer border. An `edge` lies beyond the outermost lanes for cars.
    """
    middle = [
        lane for centre in section.node.children("center") for lane in centre.children("lane")
    ]
    nodes: dict[int, Node | None] = {0: middle[0] if middle else None}
    for number, node in (nodes | {key: lane.node for key, lane in section.lanes.items()}).items():
        kinds = {section.start: "unmarked"}
        if node:
            for mark in node.children("roadMark"):
                kind = _KINDS.get(mark.text("type", "none").casefold(), "solid")
                kinds[section.start + mark.number("sOffset", 0.0)] = kind
        starts = sorted(kinds)
        for begins, stops in zip(starts, [*starts[1:], section.end], strict=True):
            yield number, kinds[begins], begins, stops
    for_cars = [number for number, lane in section.lanes.items() if lane.is_for_cars]
    for outermost in (min([0, *for_cars]), max([0, *for_cars])):
        yield outermost, "edge", section.start, section.end


def _outer_border(section: Section, lane: int, s: Array) -> Array:
    if lane == 0:
        return section.offset(s)
    return section.centre(lane, s) + section.lanes[lane].width(s) * math.copysign(0.5, lane)
