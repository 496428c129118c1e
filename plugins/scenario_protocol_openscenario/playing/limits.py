"""Reads <DynamicConstraints>, and makes a speed follow another within them."""

from __future__ import annotations

import math
from typing import NamedTuple

from scenario_protocol_openscenario.reading.entities import Entity
from scenario_protocol_openscenario.reading.nodes import Node

_ATTRIBUTES = ("Speed", "Acceleration", "Deceleration", "AccelerationRate", "DecelerationRate")


class Limits(NamedTuple):
    speed: float = math.inf
    acceleration: float = math.inf
    deceleration: float = math.inf
    rising_jerk: float = math.inf
    falling_jerk: float = math.inf

    @classmethod
    def read(cls, action: Node) -> Limits | None:
        if (node := action.optional("DynamicConstraints")) is None:
            return None
        limits = cls(*(node.limit(f"max{name}") for name in _ATTRIBUTES))
        if not all(limits):
            raise node.error("a limit of 0 allows no motion; leave it out for no limit")
        return limits

    def or_those_of(self, entity: Entity) -> Limits:
        """Fill in the limits that are not stated from the entity's <Performance>."""
        own = entity.max_speed, entity.max_acceleration, entity.max_deceleration
        speed, acceleration, deceleration = (
            stated if math.isfinite(stated) else other
            for stated, other in zip(self, own, strict=False)
        )
        return self._replace(speed=speed, acceleration=acceleration, deceleration=deceleration)


class Follower:
    """Takes a speed toward a wanted one, and eases off in time so as not to overshoot it."""

    def __init__(self, limits: Limits, speed: float, acceleration: float = 0.0) -> None:
        self._limits, self.speed, self._acceleration = limits, speed, acceleration

    def step(self, wanted: float, duration: float, slope: float = 0.0) -> float:
        """Advance by `duration` seconds, and return the new speed in m/s.

        `wanted` is the speed to have at the end of the step, and is rising at `slope` m/s².
        """
        limits = self._limits
        if abs(wanted) > limits.speed:
            wanted, slope = math.copysign(limits.speed, wanted), 0.0
        missing = wanted - slope * duration - self.speed
        easing = limits.falling_jerk if missing > 0 else limits.rising_jerk
        most = abs(missing) / duration
        if missing and math.isfinite(easing):
            half_step = easing * duration / 2
            most = min(most, math.sqrt(half_step**2 + 2 * easing * abs(missing)) - half_step)
        acceleration = slope + math.copysign(most, missing)
        lowest, highest = -limits.deceleration, limits.acceleration
        if (self.speed or wanted) < 0:
            lowest, highest = -highest, -lowest
        acceleration = min(max(acceleration, lowest), highest)
        change = acceleration - self._acceleration
        change = min(max(change, -limits.falling_jerk * duration), limits.rising_jerk * duration)
        self._acceleration += change
        self.speed += self._acceleration * duration
        return self.speed
