"""The eight SuTs of Glasmacher et al., as batch controllers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from scenario_protocol.arrays import GRAVITY, Array
from scenario_protocol.sut.command import BatchCommand
from scenario_protocol.sut.observation import BatchObservation
from scenario_protocol.sut.sut import Sut

ASSIST_PET = 1.0
ASSIST_GOES_FIRST_ABOVE = 1.1
ASSIST_ACCELERATION = 2.0
CAUTIOUS_SPEED = 3.0
CAUTIOUS_MAX_DECELERATION = 3.0


@dataclass(frozen=True, kw_only=True)
class ReferenceController:
    """A reference SuT with up to three functions, each of which can be switched on.

    Emergency braking (`aeb`) overrides the intersection assist (`assist`), which overrides the slow
    approach to a junction (`cautious`).
    """

    aeb: bool = False
    assist: bool = False
    cautious: bool = False
    ttc_threshold: float = 1.0
    headway_threshold: float = 1.5
    """In metres. Table 2 of Glasmacher et al. says 1.5 m, and their text says 3 m."""

    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        acceleration = np.zeros(len(observation))
        if self.cautious:
            acceleration = _approach(observation)
        if self.assist:
            acceleration = _assist(observation, acceleration)
        if self.aeb:
            acceleration = np.where(self._emergency(observation), -GRAVITY, acceleration)
        return BatchCommand(acceleration, where=acceleration != 0)

    def _emergency(self, observation: BatchObservation) -> Array:
        objects = observation.objects
        threat = (objects.ttc < self.ttc_threshold) | (objects.headway < self.headway_threshold)
        braking = observation.state("braking", False)
        braking &= observation.ego.speed > 0
        braking |= threat.any(axis=1)
        return braking


def _approach(observation: BatchObservation) -> Array:
    distance = observation.junction_distance
    excess = np.maximum(observation.ego.speed**2 - CAUTIOUS_SPEED**2, 0)
    needed = excess / (2 * np.where(distance > 0, distance, np.inf))
    return np.asarray(-np.minimum(needed, CAUTIOUS_MAX_DECELERATION))


def _assist(observation: BatchObservation, approach: Array) -> Array:
    objects = observation.objects
    close = objects.predicted_pet < ASSIST_PET
    must_yield = (close & ~(objects.predicted_priority > ASSIST_GOES_FIRST_ABOVE)).any(axis=1)
    going_first = np.where(close.any(axis=1), ASSIST_ACCELERATION, approach)
    return np.where(must_yield, np.minimum(approach, -ASSIST_ACCELERATION), going_first)


@cache
def reference_suts() -> list[Sut]:
    functions = {
        "none": (False, False),
        "aeb": (True, False),
        "assist": (False, True),
        "aeb-assist": (True, True),
    }
    return [
        Sut(
            f"ref-{name}{'-cautious' if cautious else ''}",
            partial(ReferenceController, aeb=aeb, assist=assist, cautious=cautious),
        )
        for name, (aeb, assist) in functions.items()
        for cautious in (False, True)
    ]
