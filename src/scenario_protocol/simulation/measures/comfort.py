"""Cruise control's limits, and its measures, after ISO 15622, whose text we have not read.

The limits, their even change between the two speeds, and the windows of 2 s and 1 s are
second-hand. The 5 m/s² of braking at low speed is unconfirmed. Jerk does not decide what counts as
comfort; the standard's limits for it are 5 and 2.5 m/s³, also second-hand. A window ends every 0.1
s, so a mean over 2 s can be up to 2.5% below its true peak.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State

SPEEDS = 5.0, 20.0
DECELERATIONS, ACCELERATIONS = (5.0, 3.5), (4.0, 2.0)
SPEED_WINDOW, JERK_WINDOW = 2.0, 1.0
LATERAL_JERK_WINDOW = 0.5
"""As in UN R79."""
ROUNDING = 1e-6


def within_comfort_limits(demand: Array, speed: Array, deceleration: float | None) -> Array:
    """Of each single command: a mean over 2 s would let 0.7 s of full braking pass."""
    lowest = -(deceleration or np.interp(speed, SPEEDS, DECELERATIONS))
    highest = np.interp(speed, SPEEDS, ACCELERATIONS)
    return np.asarray((demand >= lowest - ROUNDING) & (demand <= highest + ROUNDING))


@dataclass
class _Sample(PerCase):
    time: float
    motion: Array
    """(3, cases): the ego's speed, its acceleration, and what steering has added sideways."""


class RecentMotion(PerCase):
    """The ego's last two seconds. Before the start, it is taken to have held its speed."""

    def __init__(self, start: State) -> None:
        steady = np.array([start.speed[EGO], *np.zeros((2, start.cases))])
        self._samples = [_Sample(start.time - SPEED_WINDOW, steady), _Sample(start.time, steady)]

    def means_until(self, state: State, sideways: Array) -> tuple[Array, Array, Array]:
        """The mean acceleration, jerk and lateral jerk, over the windows that end now."""
        speed, acceleration, _ = motion = np.array(
            [state.speed[EGO], state.acceleration[EGO], sideways]
        )
        self._samples.append(_Sample(state.time, motion))
        while self._samples[1].time <= state.time - SPEED_WINDOW:
            del self._samples[0]
        return (
            (speed - self._at(state.time - SPEED_WINDOW)[0]) / SPEED_WINDOW,
            (acceleration - self._at(state.time - JERK_WINDOW)[1]) / JERK_WINDOW,
            (sideways - self._at(state.time - LATERAL_JERK_WINDOW)[2]) / LATERAL_JERK_WINDOW,
        )

    def _at(self, time: float) -> Array:
        index = next(at for at, each in enumerate(self._samples) if each.time > time + EARLY)
        before, after = self._samples[index - 1 : index + 1]
        if time - before.time < EARLY:
            return before.motion
        share = (time - before.time) / (after.time - before.time)
        return np.asarray(before.motion + (after.motion - before.motion) * share)
