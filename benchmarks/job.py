"""The job that every simulator gets: a car closes on a slower one, with an AEB in Python."""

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
    """Ticks in which the AEB was asked, summed over the cases."""


def grid(ego_speeds: int, target_speeds: int) -> list[Case]:
    speeds = np.linspace(*EGO_SPEEDS, ego_speeds), np.linspace(*TARGET_SPEEDS, target_speeds)
    return [Case(*pair) for pair in product(*(each.tolist() for each in speeds))]


def clear_cut(case: Case) -> bool:
    """Simulators differ by a tick or two in when the braking starts, which decides a near thing."""
    return abs(case.closing_speed / (2 * DECELERATION) - TRIGGER_TTC) > 2 * TIME_STEP
