"""Reads the conditions on an entity."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from scenario_protocol_openscenario.playing.actors import Actor, World
from scenario_protocol_openscenario.playing.road_conditions import (
    at_end_of_road,
    is_off_road,
    read_clearance,
)
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL, comparison
from scenario_protocol_openscenario.road.distances import (
    Box,
    clearance,
    overlap,
    read_system,
    separation,
)
from scenario_protocol_openscenario.road.positions import read_position
from scenario_protocol_openscenario.road.tracks import wrapped

STILL = 1e-3
_EUCLIDEAN = ("euclidianDistance", "cartesianDistance")

Test: TypeAlias = Callable[[], bool]
EntityCondition: TypeAlias = Callable[[Actor, World], Test]
"""An entity condition makes the test for one triggering entity in one run."""


def read_entity_condition(node: Node, reading: Reading) -> EntityCondition:
    if node.tag not in _READERS:
        raise node.unsupported()
    return _READERS[node.tag](node, reading)


def _collision(node: Node, reading: Reading) -> EntityCondition:
    name = reading.entity(node.child("EntityRef"))
    reading.watched_for_collision.append(name)

    def bind(actor: Actor, world: World) -> Test:
        other = world.actors[name]
        bodies = actor.entity.body, other.entity.body
        near = sum(math.hypot(body.length, body.width) / 2 for body in bodies)
        return lambda: (
            math.hypot(other.x - actor.x, other.y - actor.y) <= near
            and other.present
            and overlap(Box.of(actor, True), Box.of(other, True))
        )

    return bind


def _speed(node: Node, reading: Reading) -> EntityCondition:
    holds, value = comparison(node)
    node.choice("direction", ("longitudinal",), "longitudinal")
    return lambda actor, _: lambda: holds(actor.speed, value)


def _acceleration(node: Node, reading: Reading) -> EntityCondition:
    holds, value = comparison(node)
    node.choice("direction", ("longitudinal",), "longitudinal")
    return lambda actor, _: lambda: holds(actor.acceleration, value)


def _relative_speed(node: Node, reading: Reading) -> EntityCondition:
    name, (holds, value) = reading.entity(node), comparison(node)

    def bind(actor: Actor, world: World) -> Test:
        other = world.actors[name]
        return lambda: other.present and holds(actor.speed - other.speed, value)

    return bind


def _lasting(holds: Callable[[Actor], bool]) -> Callable[[Node, Reading], EntityCondition]:
    """Return a reader for a condition that has to hold for its `duration`."""

    def read(node: Node, reading: Reading) -> EntityCondition:
        node.choice(
            "rule", ("greaterThan", "greaterOrEqual"), "greaterOrEqual"
        )  # esmini's files have it
        duration = node.number("duration", least=0)
        reading.longest_delay = max(reading.longest_delay, duration)

        def bind(actor: Actor, world: World) -> Test:
            since = math.inf

            def test() -> bool:
                nonlocal since
                if not holds(actor):
                    since = math.inf
                    return False
                since = min(since, world.time)
                return world.time >= since + duration - EQUAL

            return test

        return bind

    return read


def _clearance(node: Node, reading: Reading) -> EntityCondition:
    is_clear = read_clearance(node, reading)
    return lambda actor, world: lambda: is_clear(actor, world)


def _travelled(node: Node, reading: Reading) -> EntityCondition:
    distance = node.number("value") - EQUAL
    return lambda actor, _: lambda: actor.travelled >= distance


def _angle(node: Node, reading: Reading) -> EntityCondition:
    node.choice("angleType", ("heading",))
    node.choice("coordinateSystem", ("world",), "world")
    angle, tolerance = node.number("angle"), node.number("angleTolerance", least=0)
    return lambda actor, _: lambda: abs(wrapped(actor.heading - angle)) <= tolerance


def _reach_position(node: Node, reading: Reading) -> EntityCondition:
    position = read_position(node.child("Position"), reading)
    tolerance = node.number("tolerance", least=0) + EQUAL
    return lambda actor, world: (
        lambda: math.dist(actor.pose[:2], position(world).pose[:2]) <= tolerance
    )


class _Gauge:
    """Measures from a triggering entity to another entity or to a position, as a node says."""

    def __init__(self, node: Node, goal: Node, reading: Reading, kinds: tuple[str, ...]) -> None:
        self._node = node
        self._freespace = node.flag("freespace")
        node.choice("routingAlgorithm", ("undefined", "assignedRoute"), "undefined")
        along_route = node.flag("alongRoute", False)
        self._system = read_system(node, "road" if along_route else "entity")
        default = "longitudinal" if along_route else _EUCLIDEAN[0]
        self._kind = node.choice("relativeDistanceType", (*kinds, *_EUCLIDEAN), default)
        self._position = read_position(goal, reading) if goal.tag == "Position" else None
        self._name = "" if self._position else reading.entity(goal)

    def _boxes(self, actor: Actor, world: World) -> tuple[Box, Box] | None:
        own = Box.of(actor, self._freespace)
        if self._position:
            return own, Box(*self._position(world).pose)
        other = world.actors[self._name]
        return (own, Box.of(other, self._freespace)) if other.present else None

    def distance(self, actor: Actor, world: World, *, only_ahead: bool = False) -> float | None:
        if (boxes := self._boxes(actor, world)) is None:
            return None
        if self._kind in _EUCLIDEAN and not only_ahead:
            return clearance(*boxes)
        try:
            apart = separation(actor, *boxes, self._system)
        except ValueError as error:
            raise self._node.error(str(error)) from None
        if only_ahead and apart.ahead < 0:
            return None
        if self._kind in _EUCLIDEAN:
            return clearance(*boxes)
        return apart.lateral if self._kind == "lateral" else apart.longitudinal

    def closing_speed(self, actor: Actor, world: World) -> float:
        if (boxes := self._boxes(actor, world)) is None:
            return 0.0
        own, other = boxes
        speed = 0.0 if self._position else world.actors[self._name].speed
        if self._kind in _EUCLIDEAN:
            line = math.atan2(other.y - own.y, other.x - own.x)
            return actor.speed * math.cos(own.heading - line) - speed * math.cos(
                other.heading - line
            )
        aligned = math.cos(other.heading - own.heading)
        if self._system != "entity":
            course = actor.track.pose(actor.track.project(other.x, other.y)[0]).heading
            aligned = math.cos(other.heading - course)
        side = math.copysign(1, separation(actor, own, other, self._system).ahead)
        return side * (actor.speed - speed * aligned)


def _compared(node: Node, measure: Callable[[Actor, World], float | None]) -> EntityCondition:
    """Return a condition that compares a measure by the node's rule. None meets no rule."""
    holds, value = comparison(node)
    return lambda actor, world: (
        lambda: (measured := measure(actor, world)) is not None and holds(measured, value)
    )


def _distance(node: Node, reading: Reading) -> EntityCondition:
    goal = node.child("Position") if node.tag == "DistanceCondition" else node
    return _compared(node, _Gauge(node, goal, reading, ("longitudinal", "lateral")).distance)


def _headway(node: Node, reading: Reading) -> EntityCondition:
    gauge = _Gauge(node, node, reading, ("longitudinal",))

    def headway(actor: Actor, world: World) -> float | None:
        distance = gauge.distance(actor, world, only_ahead=True)
        return distance / actor.speed if distance is not None and actor.speed > STILL else None

    return _compared(node, headway)


def _time_to_collision(node: Node, reading: Reading) -> EntityCondition:
    goal = node.child("TimeToCollisionConditionTarget").child("Position", "EntityRef")
    gauge = _Gauge(node, goal, reading, ("longitudinal",))

    def time_left(actor: Actor, world: World) -> float | None:
        if (distance := gauge.distance(actor, world)) is None:
            return None
        return distance / speed if (speed := gauge.closing_speed(actor, world)) > STILL else None

    return _compared(node, time_left)


_READERS: dict[str, Callable[[Node, Reading], EntityCondition]] = {
    "AccelerationCondition": _acceleration,
    "AngleCondition": _angle,
    "CollisionCondition": _collision,
    "DistanceCondition": _distance,
    "EndOfRoadCondition": _lasting(at_end_of_road),
    "OffroadCondition": _lasting(is_off_road),
    "ReachPositionCondition": _reach_position,
    "RelativeClearanceCondition": _clearance,
    "RelativeDistanceCondition": _distance,
    "RelativeSpeedCondition": _relative_speed,
    "SpeedCondition": _speed,
    "StandStillCondition": _lasting(lambda actor: abs(actor.speed) <= STILL),
    "TimeHeadwayCondition": _headway,
    "TimeToCollisionCondition": _time_to_collision,
    "TraveledDistanceCondition": _travelled,
}
