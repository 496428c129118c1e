"""Turns a commanded acceleration into the acceleration that the vehicle delivers."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.sut.equipment import Vehicle


class Actuator(PerCase):
    """Applies the acceleration limits to a command, then a dead time, then a jerk limit."""

    def __init__(self, vehicle: Vehicle, time_step: float, cases: int) -> None:
        self._limits = -vehicle.max_deceleration, vehicle.max_acceleration
        self._max_change = vehicle.max_jerk * time_step
        delay = round(vehicle.brake_delay / time_step, 9)
        self._late_share = delay % 1
        self._waiting = [np.zeros(cases) for _ in range(math.ceil(delay))]
        self._acceleration = np.zeros(cases)

    def deliver(self, command: Array, grip: Array) -> Array:
        """The mean acceleration over the next tick, (cases,). `grip` is the road's, in m/s²."""
        self._waiting.append(_limited(command, grip, *self._limits))
        due = self._waiting.pop(0)
        if not self._late_share:
            return self._follow(due, 1.0)
        # A delay that is no whole number of ticks ends part of the way through this one.
        first, rest = self._late_share, 1 - self._late_share
        before = self._follow(due, first)
        mean: Array = before + rest * (self._follow(self._waiting[0], rest) - before)
        return mean

    def _follow(self, wanted: Array, share: float) -> Array:
        """Ramps towards `wanted` for this share of a tick, and gives the mean over that time."""
        if math.isinf(self._max_change):
            return wanted
        self._acceleration, mean = _ramp(self._acceleration, wanted, self._max_change * share)
        return mean


@formula
def _limited(command: Array, grip: Array, lowest: float, highest: float) -> Array:
    limited: Array = np.maximum(command, np.maximum(lowest, -grip))
    return np.minimum(limited, np.minimum(highest, grip))


@formula
def _ramp(now: Array, wanted: Array, most: float) -> tuple[Array, Array]:
    """Move the acceleration toward `wanted` by up to `most`. Return its end value and its mean."""
    missing = wanted - now
    change = np.minimum(np.maximum(missing, -most), most)
    reached = np.where(change == missing, wanted, now + change)
    return reached, reached - change * abs(change) / (2 * most)
