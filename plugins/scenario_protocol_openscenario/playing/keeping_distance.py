"""Actions that bring an entity to a distance from another, and may keep it there.

Without <DynamicConstraints>, the entity jumps to the distance. With them it closes in, and has
arrived within REACHED or REACHED_SIDEWAYS. `timeGap` goes by the other's speed, as in esmini.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from scenario_protocol_openscenario.playing.actors import (
    LATERAL,
    LONGITUDINAL,
    Action,
    Actor,
    Progress,
    World,
)
from scenario_protocol_openscenario.playing.lateral import move_aside
from scenario_protocol_openscenario.playing.limits import Follower, Limits
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL
from scenario_protocol_openscenario.road.distances import Box, read_system, separation
from scenario_protocol_openscenario.road.positions import spot_of

GAP_TOLERANCE = 1e-4
GAP_RESPONSE, LIMITED_RESPONSE = 0.2, 0.5
"""A distance is corrected with these time constants in s: without limits, and with them."""
REACHED, REACHED_SIDEWAYS = 0.1, 0.02
LAG_MARGIN = 2.0
RESERVE = 0.7
"""An approach plans with this share of an acceleration limit."""
STEERING_INTERVAL = 0.1
STEEPEST = 0.5
"""An entity moves sideways at no more than this share of its speed."""


def _closing_speed(missing: float, braking: float, response: float) -> float:
    """Return the speed at which to close `missing` metres, so that `braking` can stop in time."""
    if not missing:
        return 0.0
    most = math.sqrt(2 * RESERVE * braking * abs(missing))
    return math.copysign(min(abs(missing) / response, most), missing)


def _pace(actor: Actor, other: Actor) -> float:
    return other.speed * math.copysign(1, math.cos(other.heading - actor.heading))


def read_longitudinal_distance(node: Node, reading: Reading) -> Action:
    name, freespace, system = reading.entity(node), node.flag("freespace"), read_system(node)
    continuous, stated_limits = node.flag("continuous"), Limits.read(node)
    if node.has("distance") == node.has("timeGap"):
        raise node.error("needs either distance or timeGap")
    distance, time_gap = node.number("distance", 0.0, least=0), node.number("timeGap", 0.0, least=0)
    sides = {"trailingReferencedEntity": 1, "leadingReferencedEntity": -1, "any": 0}
    wanted_side = sides[node.choice("displacement", sides, "trailingReferencedEntity")]

    def surplus(actor: Actor, other: Actor) -> float:
        """How far the actor has to move ahead."""
        apart = separation(actor, Box.of(actor, freespace), Box.of(other, freespace), system)
        side = wanted_side or math.copysign(1, apart.ahead)
        return apart.ahead - side * (distance + time_gap * abs(other.speed) + apart.filled_ahead)

    def in_gear(actor: Actor, speed: float) -> float:
        return min(speed, 0) if actor.backward else max(speed, 0)

    def keep_rigidly(actor: Actor, other: Actor, world: World) -> Iterator[None]:
        while other.present:
            response = max(GAP_RESPONSE, 2 * world.time_step)
            actor.drive(in_gear(actor, _pace(actor, other) + surplus(actor, other) / response))
            yield

    def approach(actor: Actor, other: Actor, world: World, limits: Limits) -> Iterator[None]:
        follower, reached = Follower(limits, actor.nominal_speed, actor.acceleration), False
        # This is how long it takes to go from full acceleration to full braking.
        lag = 2 * min(max(limits.acceleration, limits.deceleration), 10) / min(limits[3:])
        response = max(LIMITED_RESPONSE, 2 * world.time_step)
        while other.present:
            missing, wanted = surplus(actor, other), _pace(actor, other)
            reached = not continuous and (reached or abs(missing) < REACHED)
            if not reached:
                braking = limits.deceleration if missing > 0 else limits.acceleration
                closing = follower.speed - wanted
                # Only a fast approach needs the hard braking that takes the full lag.
                delay = min(lag, LAG_MARGIN * math.sqrt(abs(closing) / min(limits[3:])))
                wanted += _closing_speed(missing - closing * delay, braking, response + delay)
            actor.drive(
                in_gear(actor, speed := follower.step(in_gear(actor, wanted), world.time_step))
            )
            if reached and abs(speed - wanted) < EQUAL:
                return
            yield

    def start(actor: Actor, world: World) -> Progress:
        other = world.actor(name)
        if actor.is_ego and (continuous or stated_limits):
            raise ValueError("cannot keep the ego at a distance, since the SuT controls its speed")
        if stated_limits:
            return approach(actor, other, world, stated_limits.or_those_of(actor.entity))
        for _ in range(50):
            if abs(ahead := surplus(actor, other)) < GAP_TOLERANCE:
                actor.drive(_pace(actor, other), at_once=True)
                return keep_rigidly(actor, other, world) if continuous else None
            actor.slide(-ahead if actor.backward else ahead)
        raise ValueError(f"no place on the way of {actor.name} has that distance to {name}")

    return Action(start, (LONGITUDINAL,))


def read_lateral_distance(node: Node, reading: Reading) -> Action:
    name, freespace, system = reading.entity(node), node.flag("freespace"), read_system(node)
    continuous, limits = node.flag("continuous"), Limits.read(node)
    distance = node.number("distance", 0.0, least=0)
    sides = {"leftToReferencedEntity": 1, "rightToReferencedEntity": -1, "any": 0}
    wanted_side = sides[node.choice("displacement", sides, "any")]

    def surplus(actor: Actor, other: Actor) -> float:
        """How far the actor has to move to its left."""
        # Use the road's heading, or each correction would turn the actor and change the measure.
        spot = spot_of(actor)
        heading = spot.road.pose(spot.s, 0).heading + math.pi * (
            not spot.runs_forward(actor.heading)
        )
        pose = actor.pose._replace(heading=heading)
        own = Box(*pose)
        if freespace:
            own = Box(*pose.moved(*actor.entity.centre), *Box.of(actor, True)[3:])
        apart = separation(
            actor, own, Box.of(other, freespace), system if system == "entity" else "road"
        )
        side = wanted_side * math.copysign(1, math.cos(other.heading - heading))
        return apart.left + (side or -math.copysign(1, apart.left)) * (distance + apart.filled_left)

    def keep(actor: Actor, other: Actor, world: World) -> Iterator[None]:
        interval = math.ceil(STEERING_INTERVAL / world.time_step - EQUAL) * world.time_step
        actor.told_to_move_aside = True
        follower, expected = Follower(limits or Limits(), 0.0), surplus(actor, other)
        braking = min(limits.acceleration, limits.deceleration) if limits else math.inf
        response = max(LIMITED_RESPONSE if limits else 0.0, 2 * interval)
        while other.present:
            missing = surplus(actor, other)
            if not continuous and abs(missing) < REACHED_SIDEWAYS:
                break
            # Any change that the actor's last move does not explain is the other's own motion.
            wanted = (missing - expected) / interval + _closing_speed(missing, braking, response)
            most, was_moving = STEEPEST * abs(actor.speed), follower.speed
            follower.step(wanted if abs(wanted) > 1e-3 else 0.0, interval)
            speed = follower.speed = min(max(follower.speed, -most), most)
            if speed or was_moving:
                move_aside(actor, speed * 2 * interval, 2 * interval if speed else 0.0)
            expected, until = missing - speed * interval, world.time + interval - EQUAL
            while world.time < until:
                yield
        move_aside(actor, 0.0, 0.0)

    def start(actor: Actor, world: World) -> Progress:
        other = world.actor(name)
        if limits is None:
            move_aside(actor, surplus(actor, other), 0.0)
        return keep(actor, other, world) if limits or continuous else None

    return Action(start, (LATERAL,))
