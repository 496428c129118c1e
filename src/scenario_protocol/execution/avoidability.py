"""Whether a crash could have been avoided at all. This is the one meaning of "unavoidable".

A crash is unavoidable if the protocol's brakes, applied fully from the moment that the protocol's
sensors report a collision course, do not prevent it. Only the car's size is the SuT's, since scenes
depend on it. Perception is clean, so that neither a ghost nor a miss decides.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.errors import BackendError
from scenario_protocol.execution.runs import Role, Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.protocol.step import Step
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.command import BatchCommand
from scenario_protocol.sut.observation import BatchObservation
from scenario_protocol.sut.sut import Sut

FULL_BRAKING = -100.0
"""This command in m/s² is beyond any vehicle, so the vehicle's own limit decides."""


class _EarliestBraking:
    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        braking = observation.state("braking", False)
        braking |= np.isfinite(observation.objects.ttc).any(axis=1)
        return BatchCommand(FULL_BRAKING, where=braking)


_AT_BEST = Role(clean_perception=True)
_AS_A_HINT = Role(
    clean_perception=True,
    uses_backend=False,
    has_plugins_measures=False,
    watches_for_late_contacts=False,
    is_shared=True,
)


def at_best(simulator: Simulator, runs: Sequence[Run]) -> list[Columns]:
    """Return the columns of each run under the earliest full braking. The runs share a SuT."""
    found = simulator.simulate(_with_earliest_braking(runs, _AT_BEST))
    if failures := [failure for outcomes in found for failure in outcomes.failures.values()]:
        raise BackendError(failures[0].reason)
    return [outcomes.columns for outcomes in found]


def unavoidable_among(
    simulator: Simulator, sut: Sut, own: Mapping[Step, Outcomes]
) -> dict[Step, list[int]]:
    """Return, for each step with a recorded crash, the numbers of those that are unavoidable."""
    runs = []
    for step, outcomes in own.items():
        if crashes := [case for case in outcomes.traces if outcomes.columns["collided"][case]]:
            runs.append(Run(step, np.array(sorted(crashes)), sut))
    found = simulator.simulate(_with_earliest_braking(runs, _AS_A_HINT))
    return {
        run.step: run.cases[outcomes.columns["collided"]].tolist()
        for run, outcomes in zip(runs, found, strict=True)
        if not outcomes.failures
    }


def _with_earliest_braking(runs: Sequence[Run], role: Role) -> list[Run]:
    if not runs:
        return []
    setting = runs[0].step.scenario.setting
    vehicle = replace(setting.vehicle, **setting.vehicle_of(runs[0].sut).body_changes())
    best = Sut("earliest-braking", _EarliestBraking, vehicle=vehicle)
    return [run._replace(sut=best, role=role) for run in runs]
