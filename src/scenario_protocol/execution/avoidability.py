"""Whether a crash could have been avoided at all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.errors import BackendError
from scenario_protocol.execution.placement import SomeCases
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.sut.command import BatchCommand
from scenario_protocol.sut.observation import BatchObservation
from scenario_protocol.sut.sut import Sut

FULL_BRAKING = -100.0
"""Beyond any vehicle, so that the vehicle's own limit decides."""


class _EarliestBraking:
    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        braking = observation.state("braking", False)
        braking |= np.isfinite(observation.objects.ttc).any(axis=1)
        return BatchCommand(FULL_BRAKING, where=braking)


def at_best(simulator: Simulator, sut: Sut, parts: Sequence[SomeCases]) -> list[Columns]:
    """Each part's cases under full braking, from when the protocol's sensors show a conflict.

    The brakes are the protocol's too. Only the car's size is the SuT's, since scenes depend on it.
    Perception is clean, so that neither a ghost nor a miss decides what counts as avoidable.
    """
    if not parts:
        return []
    setting = parts[0].step.scenario.setting
    vehicle = replace(setting.vehicle, **setting.vehicle_of(sut).body_changes())
    simulator = replace(simulator, clean_perception=True)
    outcomes = simulator.simulate(Sut("earliest-braking", _EarliestBraking, vehicle=vehicle), parts)
    if failures := [failure for each in outcomes for failure in each.failures.values()]:
        raise BackendError(failures[0].reason)
    return [each.columns for each in outcomes]
