"""Brings an entity to one position just as its master reaches another.

Distances count along each entity's way, and the master's speed is its true one. esmini takes that
speed along the road's s-axis, which in a turn is less. So in Euro NCAP's CPTAfo at 10 km/h, its
pedestrian starts late and is 0.67 m short of where the file wants it. With the speed projected on
the straight road through the junction, contact here came within 0.006 s of esmini's. The projection
is in the source of earlier esmini versions; that of 3.6.0 was not checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from scenario_protocol_openscenario.playing.actors import (
    LONGITUDINAL,
    Action,
    Actor,
    Progress,
    World,
)
from scenario_protocol_openscenario.playing.conditions import STILL
from scenario_protocol_openscenario.playing.longitudinal import MAX_SPEED, read_relative_speed
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.positions import Position, read_position
from scenario_protocol_openscenario.road.tracks import Track

MAX_REACTION = 10.0
"""An entity reacts to a change of its master's speed with at most this many m/s².

The limit is 1.5 times the rate that the action began with, if that is more.
"""
MAX_MISS = 10.0
"""How far, in metres, a position may lie beside the way of the entity that is to reach it."""


class _Goal:
    """Tracks how far an entity has left to go along its way to a position."""

    def __init__(self, actor: Actor, position: Position, tolerance: float, world: World) -> None:
        self._actor, self._tolerance, self._pose = actor, tolerance, position(world).pose
        self._track: Track | None = None
        self._along = 0.0

    def remaining(self) -> float:
        actor = self._actor
        if self._track is not actor.track:
            self._track = actor.track
            self._along, beside = actor.track.project(self._pose.x, self._pose.y)
            out_of_sight = actor.way and actor.way.goes_on and self._along > actor.track.length
            if abs(beside) > MAX_MISS and not out_of_sight:
                raise ValueError(
                    f"the way of {actor.name} misses its position by {abs(beside):.1f} m"
                )
        return self._along - self._tolerance - actor.along


class Approach(NamedTuple):
    """A speed profile that covers `distance` in `time`, from the speed `first` to `last`.

    It has two phases, one speeding up and one slowing down at the same rate, with a wait between
    them where the speed would otherwise drop below zero.
    """

    distance: float
    time: float
    first: float
    last: float

    def rate(self) -> float:
        """The acceleration of the first phase."""
        distance, time, first, last = self
        if math.isfinite(time):
            # The area between the two phases and an even change is (a²t² - Δv²) / 4a.
            area, change = distance - (first + last) * time / 2, last - first
            rate = (2 * area + math.copysign(math.hypot(2 * area, time * change), area)) / time**2
            if rate * time + first + last >= 0:
                return rate
        return -(first**2 + last**2) / (2 * distance)

    def speed(self, elapsed: float, rate: float) -> float:
        if not rate:
            return self.first
        phases = self.first + rate * elapsed, self.last + rate * (self.time - elapsed)
        return min(phases) if rate > 0 else max(*phases, 0.0)


def read_synchronize_action(node: Node, reading: Reading) -> Action:
    name = reading.entity(node, "masterEntityRef")
    own_position = read_position(node.child("TargetPosition"), reading)
    master_position = read_position(node.child("TargetPositionMaster"), reading)
    own_tolerance = node.number("targetTolerance", 0.0, least=0)
    master_tolerance = node.number("targetToleranceMaster", 0.0, least=0)
    final_speed = None
    steady_distance = steady_time = 0.0
    if holder := node.optional("FinalSpeed"):
        final = holder.child("AbsoluteSpeed", "RelativeSpeedToMaster")
        if final.tag == "AbsoluteSpeed":
            value = final.number("value", least=0, most=MAX_SPEED)
        final_speed = (
            (lambda _: value) if final.tag == "AbsoluteSpeed" else read_relative_speed(final)
        )
        if steady := final.optional("TargetDistanceSteadyState", "TargetTimeSteadyState"):
            if steady.tag == "TargetTimeSteadyState":
                steady_time = steady.number("time", least=0)
            else:
                steady_distance = steady.number("distance", least=0)

    def proceed(actor: Actor, master: Actor, world: World) -> Iterator[None]:
        own_goal = _Goal(actor, own_position, own_tolerance, world)
        master_goal = _Goal(master, master_position, master_tolerance, world)
        step, is_steady, most = world.time_step, False, None
        while master.present:
            distance, master_distance = own_goal.remaining(), master_goal.remaining()
            pace, speed = abs(master.speed), abs(actor.nominal_speed)
            last = max(final_speed(pace), 0.0) if final_speed else None
            time = master_distance / pace if pace > STILL else math.inf
            if distance <= 0 or master_distance <= 0 or time < step:
                if last is not None:
                    actor.drive(-last if actor.backward else last)
                return
            if last is None:
                wanted = (
                    speed + 2 * (distance / time - speed) / time * step if pace > STILL else 0.0
                )
                rate = (wanted - speed) / step if pace > STILL else 0.0
            else:
                steady = steady_distance + steady_time * last
                distance, time = distance - steady, time - (steady / last if last else 0.0)
                is_steady = is_steady or distance <= 1e-6 or time < step
                wanted = last
                if not is_steady:
                    approach = Approach(distance, time, speed, last)
                    wanted = approach.speed(step, rate := approach.rate())
            if not is_steady:
                # The limit never cuts the acceleration that the file asks for at the start.
                most = most or max(MAX_REACTION, 1.5 * abs(rate))
                wanted = max(min(wanted, speed + most * step), speed - most * step, 0.0)
            actor.drive(-wanted if actor.backward else wanted)
            yield

    def start(actor: Actor, world: World) -> Progress:
        if actor.is_ego:
            raise ValueError("cannot synchronize the ego, since the SuT controls its speed")
        return proceed(actor, world.actor(name), world)

    return Action(start, (LONGITUDINAL,))
