"""Actions on an entity's speed, and on its distance to another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from scenario_protocol_openscenario.playing.actors import (
    LONGITUDINAL,
    Action,
    Actor,
    Progress,
    World,
)
from scenario_protocol_openscenario.playing.transitions import SHAPES, STEP
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL
from scenario_protocol_openscenario.road.distances import Box, read_system, separation

MAX_SPEED = 1000.0
GAP_TOLERANCE = 1e-4
GAP_RESPONSE = 0.2
"""The time constant, in seconds, with which a distance that is to be kept is corrected."""


def read_relative_speed(node: Node) -> Callable[[float], float]:
    value = node.number("value", least=-MAX_SPEED, most=MAX_SPEED)
    if node.choice("speedTargetValueType", ("delta", "factor")) == "delta":
        return lambda speed: speed + value
    return lambda speed: speed * value


def read_speed_action(node: Node, reading: Reading) -> Action:
    dynamics = node.child("SpeedActionDynamics")
    shape = SHAPES[dynamics.choice("dynamicsShape", SHAPES)]
    dimension = dynamics.choice("dynamicsDimension", ("time", "rate", "distance"))
    dynamics.choice("followingMode", ("position",), "position")
    # Files give the rate of a deceleration with either sign.
    value = abs(dynamics.number("value", least=-1e8 if dimension == "rate" else 0))
    target = node.child("SpeedActionTarget").child("AbsoluteTargetSpeed", "RelativeTargetSpeed")
    relative = target.tag == "RelativeTargetSpeed"
    continuous = relative and target.flag("continuous")
    if relative:
        name, from_other = reading.entity(target), read_relative_speed(target)
    else:
        absolute = target.number("value", least=-MAX_SPEED, most=MAX_SPEED)

    def goal(actor: Actor, world: World) -> float:
        speed = from_other(world.actor(name).speed) if relative else absolute
        return math.copysign(min(abs(speed), actor.entity.max_speed), speed)

    def duration(actor: Actor, first: float, last: float) -> float:
        if shape is STEP or abs(last - first) < EQUAL:
            return 0.0
        change = abs(last - first) * shape.steepest
        entity = actor.entity
        limit = entity.max_acceleration if abs(last) > abs(first) else entity.max_deceleration
        if dimension == "rate":
            asked = change / value if value else math.inf
        elif dimension == "distance":
            reverses = first * last < 0
            twice_mean = (first**2 + last**2) / abs(last - first) if reverses else abs(first + last)
            asked = 2 * value / twice_mean
        else:
            asked = value
        return max(asked, change / limit if limit else math.inf) if asked else 0.0

    def proceed(
        actor: Actor, world: World, first: float, last: float, time: float
    ) -> Iterator[None]:
        began = world.time
        while continuous or world.time < began + time - EQUAL:
            last = goal(actor, world) if continuous else last
            elapsed = world.time + world.time_step - began
            actor.drive(
                first + (last - first) * (shape.share(elapsed / time) if elapsed < time else 1)
            )
            yield

    def start(actor: Actor, world: World) -> Progress:
        first, last = actor.nominal_speed, goal(actor, world)
        if not (time := duration(actor, first, last)):
            actor.drive(last, at_once=True)
        return proceed(actor, world, first, last, time) if time or continuous else None

    return Action(start, (LONGITUDINAL,), rank=1 if shape is STEP else None)


def read_speed_profile(node: Node, reading: Reading) -> Action:
    node.choice("followingMode", ("position",))
    entries = node.children("SpeedProfileEntry")
    if not entries:
        raise node.error("<SpeedProfileEntry> is missing")
    times = list(itertools.accumulate(each.number("time", least=0) for each in entries))
    speeds = [each.number("speed", least=-MAX_SPEED, most=MAX_SPEED) for each in entries]

    def proceed(actor: Actor, world: World) -> Iterator[None]:
        began, plan = world.time, np.array([[0, *times], [actor.nominal_speed, *speeds]])
        while world.time < began + times[-1] - EQUAL:
            actor.drive(float(np.interp(world.time + world.time_step - began, *plan)))
            yield

    def start(actor: Actor, world: World) -> Progress:
        world.busy_until = max(world.busy_until, world.time + times[-1])
        if times[0] == 0:
            actor.drive(speeds[times.count(0) - 1], at_once=True)
        return proceed(actor, world)

    return Action(start, (LONGITUDINAL,))


def read_distance_action(node: Node, reading: Reading) -> Action:
    name, freespace, system = reading.entity(node), node.flag("freespace"), read_system(node)
    continuous = node.flag("continuous")
    if node.has("distance") == node.has("timeGap"):
        raise node.error("needs either distance or timeGap")
    distance, time_gap = node.number("distance", 0.0, least=0), node.number("timeGap", 0.0, least=0)
    sides = {"trailingReferencedEntity": 1, "leadingReferencedEntity": -1, "any": 0}
    wanted_side = sides[node.choice("displacement", sides, "trailingReferencedEntity")]

    def surplus(actor: Actor, other: Actor, side: float) -> float:
        """How far the actor has to move ahead. `side` is 1 where the other is to be in front."""
        apart = separation(actor, Box.of(actor, freespace), Box.of(other, freespace), system)
        side = side or math.copysign(1, apart.ahead)
        return apart.ahead - side * (distance + time_gap * abs(other.speed) + apart.filled_ahead)

    def pace(actor: Actor, other: Actor) -> float:
        return other.speed * math.copysign(1, math.cos(other.heading - actor.heading))

    def keep(actor: Actor, other: Actor, world: World) -> Iterator[None]:
        while other.present:
            response = max(GAP_RESPONSE, 2 * world.time_step)
            speed = pace(actor, other) + surplus(actor, other, wanted_side) / response
            actor.drive(min(speed, 0) if actor.backward else max(speed, 0))
            yield

    def start(actor: Actor, world: World) -> Progress:
        other = world.actor(name)
        if continuous and actor.is_ego:
            raise ValueError("cannot keep the ego at a distance, since the SuT controls its speed")
        for _ in range(50):
            if abs(ahead := surplus(actor, other, wanted_side)) < GAP_TOLERANCE:
                actor.drive(pace(actor, other), at_once=True)
                return keep(actor, other, world) if continuous else None
            actor.slide(-ahead if actor.backward else ahead)
        raise ValueError(f"no place on the way of {actor.name} has that distance to {name}")

    return Action(start, (LONGITUDINAL,))
