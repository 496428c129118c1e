"""Actions on an entity's speed."""

from __future__ import annotations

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
from scenario_protocol_openscenario.playing.limits import Follower, Limits
from scenario_protocol_openscenario.playing.transitions import (
    FOLLOWING_MODES,
    SHAPES,
    STEP,
    read_dynamics,
)
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL

MAX_SPEED = 1000.0
SETTLED = 1e-3


def read_relative_speed(node: Node) -> Callable[[float], float]:
    value = node.number("value", least=-MAX_SPEED, most=MAX_SPEED)
    if node.choice("speedTargetValueType", ("delta", "factor")) == "delta":
        return lambda speed: speed + value
    return lambda speed: speed * value


def read_speed_action(node: Node, reading: Reading) -> Action:
    """Read a <SpeedAction>. A `rate` is taken as the peak rate of the change.

    <Performance> caps the speed, and stretches a change that is not a step. With
    `followingMode="follow"` it stretches a step too.
    """
    dynamics = node.child("SpeedActionDynamics")
    shape, dimension, value = read_dynamics(dynamics)
    within_performance = dynamics.choice("followingMode", FOLLOWING_MODES, "position") == "follow"
    # For scenario_runner, a step's time or distance says how long the action holds the speed.
    holds = shape is STEP and dimension != "rate" and value > 0 and reading.dialect.scenario_runner
    target = node.child("SpeedActionTarget").child("AbsoluteTargetSpeed", "RelativeTargetSpeed")
    relative = target.tag == "RelativeTargetSpeed"
    continuous = relative and target.flag("continuous")
    if relative:
        name, from_other = reading.entity(target), read_relative_speed(target)
    else:
        absolute = target.number("value", least=-MAX_SPEED, most=MAX_SPEED)

    ramp = SHAPES["linear"].share if shape is STEP else shape.share

    def goal(actor: Actor, world: World) -> float:
        speed = from_other(world.actor(name).speed) if relative else absolute
        return math.copysign(min(abs(speed), actor.entity.max_speed), speed)

    def duration(actor: Actor, first: float, last: float, is_under_way: bool) -> float:
        if abs(last - first) < EQUAL:
            return 0.0
        change = abs(last - first) * (shape.steepest or 1)
        entity = actor.entity
        limit = entity.max_acceleration if abs(last) > abs(first) else entity.max_deceleration
        if shape is STEP:
            asked = 0.0
        elif dimension == "rate":
            asked = change / value if value else math.inf
        elif dimension == "distance":
            reverses = first * last < 0
            twice_mean = (first**2 + last**2) / abs(last - first) if reverses else abs(first + last)
            asked = 2 * value / twice_mean
        else:
            asked = value
        shortest = change / limit if limit else math.inf
        return max(asked, shortest) if asked or (within_performance and is_under_way) else 0.0

    def proceed(
        actor: Actor, world: World, first: float, last: float, time: float
    ) -> Iterator[None]:
        began = world.time
        while continuous or world.time < began + time - EQUAL:
            last = goal(actor, world) if continuous else last
            elapsed = world.time + world.time_step - began
            actor.drive(first + (last - first) * (ramp(elapsed / time) if elapsed < time else 1))
            yield

    def hold(actor: Actor, world: World) -> Iterator[None]:
        began, start = world.time, actor.travelled
        while (
            world.time - began if dimension == "time" else actor.travelled - start
        ) < value - EQUAL:
            yield

    def start(actor: Actor, world: World) -> Progress:
        first, last = actor.nominal_speed, goal(actor, world)
        # In <Init> the action sets an initial speed, so <Performance> does not stretch a step.
        if not (time := duration(actor, first, last, is_under_way=world.time_step > 0)):
            actor.drive(last, at_once=True)
        if holds and not (continuous or time):
            return hold(actor, world)
        return proceed(actor, world, first, last, time) if time or continuous else None

    return Action(start, (LONGITUDINAL,), rank=1 if shape is STEP else None, needs_presence=False)


def read_speed_profile(node: Node, reading: Reading) -> Action:
    """Read a <SpeedProfileAction>.

    With `follow`, the speed lags behind the profile where a limit binds. Another entity's speed is
    taken once, at the start.
    """
    follows, stated = node.choice("followingMode", FOLLOWING_MODES) == "follow", Limits.read(node)
    name = reading.entity(node) if node.has("entityRef") else None
    entries = [
        (
            entry.number("time", least=0) if entry.has("time") else None,
            entry.number("speed", least=-MAX_SPEED, most=MAX_SPEED),
        )
        for entry in node.children("SpeedProfileEntry")
    ]
    if not entries:
        raise node.error("<SpeedProfileEntry> is missing")

    def plan(actor: Actor, world: World, limits: Limits) -> tuple[list[float], list[float]]:
        """Return the profile's times from now, in s, and its speeds, in m/s.

        An entry without a time is reached as soon as the limits allow.
        """
        base = world.actor(name).speed if name else 0.0
        times, speeds = [0.0], [actor.nominal_speed]
        for time, speed in entries:
            rate = (
                limits.acceleration if abs(base + speed) > abs(speeds[-1]) else limits.deceleration
            )
            soonest = abs(base + speed - speeds[-1]) / max(rate, EQUAL)
            times.append(times[-1] + (soonest if time is None else time))
            speeds.append(base + speed)
        return times, speeds

    def exactly(
        actor: Actor, world: World, times: list[float], speeds: list[float]
    ) -> Iterator[None]:
        began = world.time
        while world.time < began + times[-1] - EQUAL:
            actor.drive(float(np.interp(world.time + world.time_step - began, times, speeds)))
            yield

    def within(
        limits: Limits, actor: Actor, world: World, times: list[float], speeds: list[float]
    ) -> Iterator[None]:
        began, step = world.time, world.time_step
        follower, last = (
            Follower(limits, actor.nominal_speed),
            np.clip(speeds[-1], -limits.speed, limits.speed),
        )
        while (elapsed := world.time - began) < times[-1] - EQUAL or abs(
            follower.speed - last
        ) > SETTLED:
            now, then = np.interp([elapsed, elapsed + step], times, speeds).tolist()
            actor.drive(max(follower.step(then, step, (then - now) / step), min(*speeds, 0)))
            yield
        actor.drive(float(last))

    def start(actor: Actor, world: World) -> Progress:
        limits = (stated or Limits()).or_those_of(actor.entity)
        times, speeds = plan(actor, world, limits)
        world.busy_until = max(world.busy_until, world.time + times[-1])
        if times[1] == 0 and not (follows and world.time_step):
            actor.drive(speeds[times.count(0) - 1], at_once=True)
        if follows:
            return within(limits, actor, world, times, speeds)
        return exactly(actor, world, times, speeds)

    return Action(start, (LONGITUDINAL,), needs_presence=False)
