"""The runs that a step needs: its own, the passive car's, its control runs and its reference's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.avoidability import unavoidable_among
from scenario_protocol.execution.controls import duration_for
from scenario_protocol.execution.reruns import rerun_and_compare
from scenario_protocol.execution.runs import (
    CONTROL,
    PASSIVE,
    PASSIVE_ESTIMATE,
    REFERENCE,
    Role,
    Run,
)
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.step_runs import RerunFinding, StepRuns, needs_no_run
from scenario_protocol.protocol.step import Control, Step
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.sut import Sut

REPLAYED_CASES = 3
"""This many of a sweep's worst cases are recorded and shown."""


@dataclass(frozen=True, eq=False)
class StepPlan:
    """Steps of one protocol that are simulated together for a SuT. It can be sent to a worker."""

    sut: Sut
    steps: Sequence[Step]
    ended: Mapping[Step, Array] = field(default_factory=dict)
    """For some steps, a mask of the cases whose ladder has ended, and that may need no run."""
    traces: bool = False
    sampled_traces: int = 0
    """This many evenly spread cases of each sweep are recorded, beside its worst."""
    rerun: bool = False
    """Whether to run a few cases twice, and compare."""

    def simulate(self, simulator: Simulator) -> list[StepRuns]:
        sut = self.sut
        passive = passive_runs(simulator, sut, list(self.ended), PASSIVE_ESTIMATE)
        judged = {step: np.zeros(step.cases, bool) for step in self.steps}
        judged |= {step: self.ended[step] & needs_no_run(step, passive[step]) for step in passive}
        own_runs = [
            Run(step, np.flatnonzero(~mask), sut, traced=self.traces and step.cases == 1)
            for step, mask in judged.items()
            if not mask.all()
        ]
        passive |= passive_runs(simulator, sut, [run.step for run in own_runs])
        runs = own_runs + [
            _control_run(sut, step, control, passive[step])
            for step in self.steps
            for control in step.controls
        ]
        found = simulator.simulate(runs)
        finding = rerun_and_compare(simulator, runs, found) if self.rerun else RerunFinding()
        own: dict[Step, Outcomes] = {}
        controls: dict[Step, dict[Control, Outcomes]] = {step: {} for step in self.steps}
        for run, outcomes in zip(runs, found, strict=True):
            if run.control:
                controls[run.step][run.control] = outcomes
            else:
                is_whole = len(run.cases) == run.step.cases
                own[run.step] = outcomes if is_whole else outcomes.spread(run.cases, run.step.cases)
        unavoidable = {}
        if self.traces:
            self._record_sweeps(simulator, own)
            unavoidable = unavoidable_among(simulator, sut, own)
        references = reference_runs(simulator, sut, self.steps)
        return [
            StepRuns(
                own.get(step),
                passive[step],
                judged[step],
                controls[step],
                reference=references.get(step),
                rerun=finding,
                unavoidable=unavoidable.get(step),
            )
            for step in self.steps
        ]

    def _record_sweeps(self, simulator: Simulator, own: Mapping[Step, Outcomes]) -> None:
        """Run the worst cases of each sweep again to record them, since all would be too many."""
        runs = []
        for step, outcomes in own.items():
            if step.cases > 1 and not outcomes.failures:
                spread = np.linspace(0, step.cases - 1, self.sampled_traces).astype(np.intp)
                cases = np.union1d(outcomes.worst_first()[:REPLAYED_CASES], spread)
                runs.append(Run(step, cases, self.sut, traced=True))
        for run, again in zip(runs, simulator.simulate(runs), strict=True):
            own[run.step].traces = {int(run.cases[at]): trace for at, trace in again.traces.items()}


def passive_runs(
    simulator: Simulator, sut: Sut, steps: Sequence[Step], role: Role = PASSIVE
) -> dict[Step, Outcomes]:
    """Return what happens in each step to the SuT's car if it never reacts."""
    found = simulator.simulate([Run.whole(step, sut, role) for step in steps])
    return dict(zip(steps, found, strict=True))


def reference_runs(simulator: Simulator, sut: Sut, steps: Sequence[Step]) -> dict[Step, Outcomes]:
    """For the steps that name a reference SuT, return how that does in a car of this SuT's size."""
    naming = [step for step in steps if step.scenario.reference in simulator.references]
    if not naming:
        return {}
    setting, drivers = naming[0].scenario.setting, {}
    ego = setting.ego_of(sut)
    for name, reference in simulator.references.items():
        size = {"length": ego.length, "width": ego.width, "height": ego.height, "mass": ego.mass}
        drivers[name] = replace(reference, vehicle=replace(setting.vehicle_of(reference), **size))
    runs = [Run.whole(step, drivers[str(step.scenario.reference)], REFERENCE) for step in naming]
    return dict(zip(naming, simulator.simulate(runs), strict=True))


def _control_run(sut: Sut, step: Step, control: Control, passive: Outcomes) -> Run:
    collision_time = float(passive.columns["collision_time"][control.case])
    duration = duration_for(collision_time, step.scenario.time_limit)
    case = np.array([control.case])
    return Run(step, case, sut, CONTROL, control=control, control_duration=duration)
