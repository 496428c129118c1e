"""The comfort limits and measures of cruise control, after ISO 15622, which we have not read.

The limits, their linear change between the two `SPEEDS`, and the windows of 2 s and 1 s are
second-hand. The braking limit of 5 m/s² at low speed is unconfirmed. Jerk does not decide what
counts as comfort; the standard's limits for jerk are 5 and 2.5 m/s³, also second-hand. A window
ends every 0.1 s, so a mean over 2 s can be up to 2.5% below its true peak.
"""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State

SPEEDS = 5.0, 20.0
DECELERATIONS, ACCELERATIONS = (5.0, 3.5), (4.0, 2.0)
SPEED_WINDOW, JERK_WINDOW = 2.0, 1.0
LATERAL_JERK_WINDOW = 0.5
"""The seconds over which lateral jerk is averaged, as in UN R79."""
ROUNDING = 1e-6


def hardest_comfortable_braking(speed: Array) -> Array:
    """The deceleration limit of ISO 15622 in m/s² at this speed, with room for rounding."""
    return np.asarray(np.interp(speed, SPEEDS, DECELERATIONS) + ROUNDING)


def within_comfort_limits(demand: Array, speed: Array, deceleration: float | None) -> Array:
    """Whether each demanded acceleration is within the comfort limits at its speed.

    `deceleration`, in m/s², replaces the standard's braking limit if given. Each single command is
    checked, since a mean over 2 s would let 0.7 s of full braking pass.
    """
    hardest = deceleration + ROUNDING if deceleration else hardest_comfortable_braking(speed)
    highest = np.interp(speed, SPEEDS, ACCELERATIONS) + ROUNDING
    return np.asarray((demand >= -hardest) & (demand <= highest))


class _MeanRate(PerCase):
    """The mean rate of change of a value (cases,) over a sliding window of time.

    The value is taken to have been constant before the start.
    """

    def __init__(self, window: float, time: float, value: Array) -> None:
        self._window, self._times, self._values = window, [time - window, time], [value, value]

    def until(self, time: float, value: Array) -> Array:
        self._times.append(time)
        self._values.append(value.copy())
        start = time - self._window
        outdated = slice(bisect_right(self._times, start + EARLY) - 1)
        del self._times[outdated], self._values[outdated]
        first, second = self._times[:2]
        share = 0.0 if start - first < EARLY else (start - first) / (second - first)
        return _rate(self._values[0], self._values[1], share, value, self._window)


@formula
def _rate(first: Array, second: Array, share: float, now: Array, window: float) -> Array:
    change: Array = now - (first + (second - first) * share)
    return change / window


class RecentMotion(PerCase):
    def __init__(self, start: State) -> None:
        self._speed = _MeanRate(SPEED_WINDOW, start.time, start.speed[EGO])
        self._acceleration = _MeanRate(JERK_WINDOW, start.time, np.zeros(start.cases))
        self._sideways = _MeanRate(LATERAL_JERK_WINDOW, start.time, np.zeros(start.cases))

    def means_until(self, state: State, sideways: Array) -> tuple[Array, Array, Array]:
        """The ego's mean acceleration, jerk and lateral jerk, over the windows that end now.

        `sideways` is the lateral acceleration that steering has added, in m/s².
        """
        return (
            self._speed.until(state.time, state.speed[EGO]),
            self._acceleration.until(state.time, state.acceleration[EGO]),
            self._sideways.until(state.time, sideways),
        )
