"""One sensor's random errors, which are correlated from one cycle to the next."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from scenario_protocol.arrays import Array, Number, PerCase
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.simulation import randomness
from scenario_protocol.sut.sensor_errors import ErrorFields

RANGE, ACROSS, RANGE_RATE, ACROSS_RATE, ACCELERATION, HEADING, LENGTH, WIDTH, HEIGHT = range(9)
"""The rows of an array of errors. The first four lie along and across the line of sight."""
QUANTITIES = HEIGHT + 1
UNKNOWN_SPEED = 5.0
"""The error in m/s that a sensor expects in the velocity of a new track."""
# The white noise uses streams 0 to 2 of a cycle's keys.
_LASTING, _MISSES = 3, 4


class SensorErrors(PerCase):
    """The current errors and misses of one sensor. Arrays end in (slots, cases)."""

    def __init__(self, stated: ErrorFields[float, bool], case_keys: Array, slots: int) -> None:
        self.stated = stated
        self._draws = np.zeros((QUANTITIES + 1, slots, len(case_keys)))
        """Standard normal draws, a row for each error. The last row decides on a wrong kind."""
        self.missed = np.zeros((slots, len(case_keys)), bool)
        keys = randomness.mix(case_keys, np.arange(slots)[:, None])
        self._other_kind = 1 + (randomness.uniform(keys, 0) * (len(KINDS) - 1)).astype(np.intp)

    def advance(self, keys: Array, elapsed: float, night: Array) -> None:
        """Draw a cycle's errors from its random `keys`, `elapsed` seconds after the last cycle."""
        kept = remaining(elapsed, self.stated.error_time)
        pairs = randomness.mix(keys, np.arange(len(self._draws) // 2)[:, None, None] + 2**32)
        fresh = np.concatenate(randomness.normal_pair(pairs, _LASTING))
        self._draws = kept * self._draws + np.sqrt(1 - kept**2) * fresh
        # Misses follow a two-state Markov chain with the stated share and mean length.
        share = np.minimum(self.stated.miss_share * (1 + self.stated.night_increase * night), 1)
        kept = remaining(elapsed, self.stated.miss_time * (1 - share))
        self.missed = randomness.uniform(keys, _MISSES) < share + (self.missed - share) * kept

    def drawn(self, distance: Array, velocity: Array, age: Array) -> tuple[Array, Array]:
        """The errors, and the variances that the sensor expects, each (`QUANTITIES`, slots, cases).

        `velocity` is the true velocity along and across the line of sight, and `age` is the track's
        age in seconds.
        """
        stated, spread = self.stated, np.empty_like(self._draws[:QUANTITIES])
        for row, anywhere, by_distance in (
            (RANGE, stated.position_error, stated.range_error),
            (ACROSS, stated.position_error, math.radians(stated.bearing_error_deg)),
            (RANGE_RATE, stated.velocity_error, stated.range_rate_error),
            (ACROSS_RATE, stated.velocity_error, math.radians(stated.bearing_rate_error_deg)),
        ):
            spread[row] = np.sqrt(anywhere**2 + (by_distance * distance) ** 2)
        spread[ACCELERATION] = stated.acceleration_error
        spread[HEADING] = math.radians(stated.heading_error_deg)
        spread[LENGTH:] = stated.size_error
        errors, variances = spread * self._draws[:QUANTITIES], spread**2
        times = stated.settling_time, stated.sideways_settling_time
        for row, true, time in zip((RANGE_RATE, ACROSS_RATE), velocity, times, strict=True):
            unsettled = remaining(age, time)
            errors[row] -= true * unsettled
            variances[row] += (UNKNOWN_SPEED * unsettled) ** 2
        return errors, variances

    def kind_shift(self) -> Array:
        """How many places the reported kind lies after the true one in `KINDS`; 0 if correct."""
        chance = self.stated.kind_error
        below = NormalDist().inv_cdf(chance) if 0 < chance < 1 else (chance - 0.5) * math.inf
        return np.asarray(self._other_kind * (self._draws[-1] < below))


def remaining(time: Number, time_constant: Number) -> Array:
    """The share that is left after `time` of an exponential decay; 0 if the time constant is 0."""
    share: Array = np.exp(-time / np.maximum(time_constant, 1e-12))
    return share * (np.asarray(time_constant) > 0)
