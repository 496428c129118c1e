"""The job that every simulator gets: a car closes on a slower one, with an AEB in Python.

All values are in SI units.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

TIME_STEP = 0.01
START_TTC = 4.0
TRIGGER_TTC = 1.2
DECELERATION = 9.0
LENGTH = 4.5
EGO_SPEEDS, TARGET_SPEEDS = (10.0, 40.0), (0.0, 6.0)


class Case(NamedTuple):
    ego_speed: float
    target_speed: float

    @property
    def closing_speed(self) -> float:
        return self.ego_speed - self.target_speed

    @property
    def gap(self) -> float:
        return self.closing_speed * START_TTC


class Outcome(NamedTuple):
    collided: list[bool]
    steps: int
    """The number of ticks in which the AEB was called, summed over the cases."""


def grid(ego_speeds: int, target_speeds: int) -> list[Case]:
    """Return every pair of this many evenly spaced ego speeds and target speeds."""
    speeds = np.linspace(*EGO_SPEEDS, ego_speeds), np.linspace(*TARGET_SPEEDS, target_speeds)
    return [Case(*pair) for pair in product(*(axis.tolist() for axis in speeds))]


def clear_cut(case: Case) -> bool:
    """Tell whether the case is more than two ticks from the boundary between crash and no crash.

    Simulators differ by a tick or two in when the braking starts, so they may disagree on the rest.
    """
    return abs(case.closing_speed / (2 * DECELERATION) - TRIGGER_TTC) > 2 * TIME_STEP
