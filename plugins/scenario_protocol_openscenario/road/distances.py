"""Distances between entities, in the coordinate systems of OpenSCENARIO."""

from __future__ import annotations

import math
from typing import NamedTuple

from scenario_protocol_openscenario.playing.actors import Actor
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.tracks import Pose


class Box(NamedTuple):
    """A rectangle in the world's frame, in metres and radians. A point is a box without size."""

    x: float
    y: float
    heading: float
    half_length: float = 0.0
    half_width: float = 0.0

    @classmethod
    def of(cls, actor: Actor, freespace: bool) -> Box:
        if not freespace:
            return cls(*actor.pose)
        body = actor.entity.body
        return cls(actor.x, actor.y, actor.heading, body.length / 2, body.width / 2)

    def reach(self, direction: float) -> tuple[float, float]:
        """Return how far the box extends from its centre, along `direction` and across it."""
        cos, sin = abs(math.cos(self.heading - direction)), abs(math.sin(self.heading - direction))
        return (
            self.half_length * cos + self.half_width * sin,
            self.half_length * sin + self.half_width * cos,
        )


class Separation(NamedTuple):
    """The offset of a second box's centre from a first box's centre, in metres.

    `filled_ahead` and `filled_left` are the parts of that offset that the two boxes take up.
    """

    ahead: float
    left: float
    filled_ahead: float
    filled_left: float

    @property
    def longitudinal(self) -> float:
        return max(abs(self.ahead) - self.filled_ahead, 0.0)

    @property
    def lateral(self) -> float:
        return max(abs(self.left) - self.filled_left, 0.0)


def read_system(node: Node, default: str = "entity") -> str:
    return node.choice("coordinateSystem", ("entity", "road", "lane", "trajectory"), default)


def separation(actor: Actor, own: Box, other: Box, system: str) -> Separation:
    """Return the separation from `own` to `other` in the coordinate system named `system`.

    Ahead is the way that the actor faces. Raises ValueError if the system is `road` and the actor
    is on no road.
    """
    if system == "entity":
        return _between(own, other)
    line, spot = actor.track, actor.spot()
    if system == "road" and spot is None:
        raise ValueError(f"{actor.name} is on no road, so it has no road coordinates")
    if system == "road" and spot and spot.road.reaches(spot.road.project(other.x, other.y)[0]):
        line, project = spot.road.line, spot.road.project
    else:
        # The s-coordinates of two roads do not add up simply, so measure along the actor's track.
        if actor.way and spot and spot.lane is not None and line.project(other.x, other.y)[0] < 0:
            line = actor.lane_way(spot, actor.heading, against=True).track
        project = line.project
    (s, t), (other_s, other_t) = project(own.x, own.y), project(other.x, other.y)
    sign = math.copysign(1, math.cos(own.heading - line.course(s)))
    reaches = own.reach(line.course(s)), other.reach(line.course(other_s))
    return Separation(
        sign * (other_s - s), sign * (other_t - t), *map(sum, zip(*reaches, strict=True))
    )


def _between(own: Box, other: Box) -> Separation:
    ahead, left = Pose(own.x, own.y, own.heading).seen(other.x, other.y)
    along, across = other.reach(own.heading)
    return Separation(ahead, left, own.half_length + along, own.half_width + across)


def overlap(first: Box, second: Box) -> bool:
    views = _between(first, second), _between(second, first)
    return not any(view.longitudinal or view.lateral for view in views)


def clearance(first: Box, second: Box) -> float:
    """The shortest distance between two boxes."""
    if overlap(first, second):
        return 0.0
    views = (
        _between(box, Box(*Pose(*other[:3]).moved(a * other.half_length, b * other.half_width)))
        for box, other in ((first, second), (second, first))
        for a in (-1, 1)
        for b in (-1, 1)
    )
    return min(math.hypot(view.longitudinal, view.lateral) for view in views)
