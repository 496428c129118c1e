"""From a command to the acceleration that the vehicle delivers."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array, take_cases
from scenario_protocol.sut.equipment import Vehicle


class Actuator:
    """Limits, then a dead time, then a jerk limit. `grip` is the road's limit in m/s²."""

    def __init__(self, vehicle: Vehicle, grip: float, time_step: float, cases: int) -> None:
        self._limits = -min(vehicle.max_deceleration, grip), min(vehicle.max_acceleration, grip)
        self._max_change = vehicle.max_jerk * time_step
        delay = round(vehicle.brake_delay / time_step, 9)
        self._late_share = delay % 1
        self._waiting = [np.zeros(cases) for _ in range(math.ceil(delay))]
        self._acceleration = np.zeros(cases)

    def keep(self, rows: Array) -> None:
        self._waiting = take_cases(self._waiting, rows)
        self._acceleration = self._acceleration.take(rows)

    def deliver(self, command: Array) -> Array:
        """The mean acceleration over the coming tick, (cases,)."""
        self._waiting.append(np.minimum(np.maximum(command, self._limits[0]), self._limits[1]))
        wanted = self._waiting.pop(0)
        if self._late_share:
            # A delay that is no whole number of ticks ends part of the way through this one.
            wanted = wanted + (1 - self._late_share) * (self._waiting[0] - wanted)
        if math.isinf(self._max_change):
            return wanted
        missing = wanted - self._acceleration
        change = np.minimum(np.maximum(missing, -self._max_change), self._max_change)
        self._acceleration = np.where(change == missing, wanted, self._acceleration + change)
        return np.asarray(self._acceleration - change * abs(change) / (2 * self._max_change))
