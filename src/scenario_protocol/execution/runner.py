"""Gives the evidence for any selection of items in any order, simulating in batches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.procedure import Procedure
from scenario_protocol.execution.simulator import Bench, Task
from scenario_protocol.execution.step_runs import Evidence
from scenario_protocol.protocol.step import Step, item_id
from scenario_protocol.simulation.controllers.watching import BatchTimeout
from scenario_protocol.simulation.failure import Failure, describe_exception
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.sut import Sut

UNITS_UNDER_WAY = 64


@dataclass(frozen=True, eq=False)
class Job:
    """One item: a step for a SuT."""

    sut: Sut
    step: Step
    procedure: Procedure

    @property
    def id(self) -> str:
        return item_id(self.sut, self.step)


@dataclass(eq=False)
class _Unit:
    """Steps that are simulated together."""

    sut: Sut
    steps: list[Step]
    cases: int = 0
    future: Future[list[Evidence]] | None = None

    def tasks(self) -> list[Task]:
        return [Task(step) for step in self.steps]


class Runner:
    """A backend that runs batches simulates whole ladders at once, and the procedure then judges
    them: that is faster than climbing. One that runs a case at a time climbs.

    `known` has an earlier run's cases without a response, by id. `by_scenario` keeps each batch
    within one scenario and parametrization, for workers that do not know which items they will get.
    """

    def __init__(
        self,
        bench: Bench,
        selected: Sequence[Job],
        *,
        exhaustive: bool = False,
        known: Mapping[str, Sequence[int]] | None = None,
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        self._bench, self._exhaustive, self._executor = bench, exhaustive, executor
        self._unanswered = dict(known or {})
        self._wanted = {job.id for job in selected}
        self._evidence: dict[str, Evidence] = {}
        self._unit_of: dict[str, _Unit] = {}
        self._waiting: list[_Unit] = []
        self._under_way = 0
        if bench.backend.batch_size > 1:
            self._plan(selected, by_scenario or executor is not None)

    def _plan(self, selected: Sequence[Job], by_scenario: bool) -> None:
        open_units: dict[object, _Unit] = {}
        for job in selected:
            sut, step = job.sut, job.step
            key: object = sut.name, step.scenario.setting.name
            if by_scenario:
                key = key, step.scenario.name, step.parametrization.name
            for each in (*job.procedure.prerequisites(step), step):
                if (id_ := item_id(sut, each)) in self._unit_of or id_ in self._unanswered:
                    continue
                unit = open_units.get(key)
                if unit is None or unit.cases + each.cases > self._bench.backend.batch_size:
                    unit = open_units[key] = _Unit(sut, [])
                    self._waiting.append(unit)
                unit.steps.append(each)
                unit.cases += each.cases
                self._unit_of[id_] = unit

    def evidence(self, job: Job) -> Evidence:
        ended, judge = self._ended_cases(job)
        self._wanted.add(job.id)
        if job.id not in self._evidence:
            self._simulate(job)
        evidence = self._evidence.pop(job.id)
        if self._exhaustive:
            return evidence.despite_judging(ended, judge)
        return evidence.after_judging(job.step, ended, judge)

    def steps_to_simulate(self, job: Job) -> int:
        """How many steps asking for this job can set off, at most."""
        steps = [*job.procedure.prerequisites(job.step), job.step]
        missing = {item_id(job.sut, step) for step in steps} - self._unanswered.keys()
        units = {self._unit_of[each] for each in missing if each in self._unit_of}
        return max(sum(len(unit.steps) for unit in units), len(missing), 1)

    def _ended_cases(self, job: Job) -> tuple[Array, Step | None]:
        def unanswered(step: Step) -> Array:
            if (easier := replace(job, step=step)).id not in self._unanswered:
                self._simulate(easier)
            mask = np.zeros(step.cases, bool)
            mask[list(self._unanswered[easier.id])] = True
            return mask

        return job.procedure.ended_cases(job.step, unanswered)

    def _simulate(self, job: Job) -> None:
        unit = self._unit_of.get(job.id)
        if unit is not None:
            tasks = unit.tasks()
        else:
            ended, judge = self._ended_cases(job)
            tasks = [Task(job.step, ended if judge and not self._exhaustive else None)]
        try:
            found = (
                self._fetch(unit) if unit and self._executor else self._bench.run(job.sut, tasks)
            )
        except BatchTimeout as error:
            found = _lost(tasks, Failure(math.nan, str(error)))
        for (step, _), evidence in zip(tasks, found, strict=True):
            id_ = item_id(job.sut, step)
            self._unit_of.pop(id_, None)
            self._unanswered[id_] = evidence.unanswered() if step.ladder else []
            if id_ in self._wanted:
                self._evidence[id_] = evidence

    def _fetch(self, unit: _Unit) -> list[Evidence]:
        try:
            if unit.future is None:
                self._submit(unit)
            while self._waiting and self._under_way < UNITS_UNDER_WAY:
                self._submit(self._waiting[0])
            assert unit.future is not None
            future, unit.future = unit.future, None
            self._under_way -= 1
            return future.result()
        except Exception as error:
            failure = Failure(math.nan, f"the executor {describe_exception(error)}", error)
            return _lost(unit.tasks(), failure)

    def _submit(self, unit: _Unit) -> None:
        assert self._executor is not None
        if unit in self._waiting:
            self._waiting.remove(unit)
        unit.future = self._executor.submit(self._bench.run, unit.sut, unit.tasks())
        self._under_way += 1

    def close(self) -> None:
        for unit in set(self._unit_of.values()):
            if unit.future is not None:
                unit.future.cancel()
        self._bench.backend.close()


def _lost(tasks: Sequence[Task], failure: Failure) -> list[Evidence]:
    failed = (Outcomes.failed(step.cases, failure) for step, _ in tasks)
    return [Evidence.of_run(each, Outcomes.blank(each.cases)) for each in failed]
