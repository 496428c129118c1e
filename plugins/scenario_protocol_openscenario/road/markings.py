"""An entity's lane and those beside it, as the `Road` of a scene."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from scenario_protocol import Road, RoadLine
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.lanes import Stretch, follow_lane
from scenario_protocol_openscenario.road.network import Leg, Network, Spot
from scenario_protocol_openscenario.road.roads import Section
from scenario_protocol_openscenario.road.tracks import Array

SPACING = 1.0
"""Metres between the points of a line, where lanes change their width."""
_NOT_FOR_CARS = ("sidewalk", "walking", "border", "curb", "median", "none", "rail", "tram")
_KINDS = {
    "none": "unmarked",
    "broken": "dashed",
    "broken broken": "dashed",
    "botts dots": "dashed",
    "curb": "edge",
    "grass": "edge",
    "edge": "edge",
}
"""Any other mark counts as solid, also one that may be crossed from one side."""


@lru_cache(maxsize=32)
def road_ahead(network: Network, first: Stretch, route: tuple[Leg, ...]) -> Road:
    """Its path is the middle of the lane, from the start of this stretch to the horizon."""
    middle = float(first.section.centre(first.lane, first.start))
    spot = Spot(first.leg.road, first.start, middle, first.lane)
    way = follow_lane(network, spot, first.leg.forward, route)
    # The track runs on for a metre beyond its last stretch.
    ends = [*way.starts[1:], way.track.length - 1]
    lines = [
        line
        for stretch, start, end in zip(way.stretches, way.starts, ends, strict=True)
        for line in _lines(stretch, start, end)
    ]
    return Road(way.track.path(0.0, (0.0, 0.0)), lines)


def _lines(stretch: Stretch, start: float, end: float) -> Iterator[RoadLine]:
    """`start` and `end` are the stretch's distances along the road's path."""
    section, span = stretch.section, stretch.end - stretch.start
    low, high = sorted((stretch.start, stretch.end))
    for lane, kind, begins, stops in _marks(section):
        if (length := min(stops, high) - max(begins, low)) < 1e-3:
            continue
        points = 2 if section.uniform else math.ceil(length / SPACING) + 1
        s = np.linspace(max(begins, low), min(stops, high), points)
        along = start + (s - stretch.start) / span * (end - start)
        left = (_outer_border(section, lane, s) - section.centre(stretch.lane, s)) * np.sign(span)
        yield RoadLine(sorted(zip(along.tolist(), left.tolist(), strict=True)), kind)


def _marks(section: Section) -> Iterator[tuple[int, Any, float, float]]:
    """A lane whose outer border it is, a kind of line, and from which s to which."""
    middle = [lane for each in section.node.children("center") for lane in each.children("lane")]
    nodes: dict[int, Node | None] = {0: middle[0] if middle else None}
    for number, node in (nodes | {key: lane.node for key, lane in section.lanes.items()}).items():
        kinds = {section.start: "unmarked"}
        for mark in node.children("roadMark") if node else ():
            kind = _KINDS.get(mark.text("type", "none").casefold(), "solid")
            kinds[section.start + mark.number("sOffset", 0.0)] = kind
        starts = sorted(kinds)
        for begins, stops in zip(starts, [*starts[1:], section.end], strict=True):
            yield number, kinds[begins], begins, stops
    for_cars = [
        number
        for number, lane in section.lanes.items()
        if lane.node.text("type", "driving").casefold() not in _NOT_FOR_CARS
    ]
    for outermost in (min([0, *for_cars]), max([0, *for_cars])):
        yield outermost, "edge", section.start, section.end


def _outer_border(section: Section, lane: int, s: Array) -> Array:
    if lane == 0:
        return section.offset(s)
    return section.centre(lane, s) + section.lanes[lane].width(s) * math.copysign(0.5, lane)
