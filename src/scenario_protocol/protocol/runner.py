"""Gives the evidence for any selection of items in any order, simulating in batches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

from scenario_protocol.protocol.bench import Bench, Task
from scenario_protocol.protocol.evidence import Evidence
from scenario_protocol.protocol.procedure import Procedure
from scenario_protocol.protocol.step import Step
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
        return job_id(self.sut, self.step)


def job_id(sut: Sut, step: Step) -> str:
    return f"{step.scenario.setting.name}::{sut.name}::{step.name}"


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

    `known` has the outcomes of an earlier run, by id. `by_scenario` keeps each batch within one
    scenario and parametrization, for workers that do not know which items they will get.
    """

    def __init__(
        self,
        bench: Bench,
        selected: Sequence[Job],
        *,
        exhaustive: bool = False,
        known: Mapping[str, str] | None = None,
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        self._bench, self._exhaustive, self._executor = bench, exhaustive, executor
        self._outcomes = dict(known or {})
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
                if (id_ := job_id(sut, each)) in self._unit_of or id_ in self._outcomes:
                    continue
                unit = open_units.get(key)
                if unit is None or unit.cases + each.cases > self._bench.backend.batch_size:
                    unit = open_units[key] = _Unit(sut, [])
                    self._waiting.append(unit)
                unit.steps.append(each)
                unit.cases += each.cases
                self._unit_of[id_] = unit

    def evidence(self, job: Job) -> Evidence:
        sut, step = job.sut, job.step
        judge = job.procedure.judge(step, lambda easier: self._outcome(sut, easier))
        judged = judge is not None and not self._exhaustive
        self._wanted.add(job.id)
        if job.id not in self._evidence:
            self._simulate(sut, Task(step, judged))
        evidence = self._evidence.pop(job.id)
        judged_by = judge.name if judge else None
        return replace(evidence, own=None if judged else evidence.own, judged_by=judged_by)

    def _outcome(self, sut: Sut, step: Step) -> str:
        if (id_ := job_id(sut, step)) not in self._outcomes:
            self._simulate(sut, Task(step))
        return self._outcomes[id_]

    def _simulate(self, sut: Sut, task: Task) -> None:
        if (unit := self._unit_of.get(job_id(sut, task.step))) is None:
            steps, found = [task.step], self._bench.run(sut, [task])
        else:
            steps = unit.steps
            found = self._fetch(unit) if self._executor else self._bench.run(sut, unit.tasks())
        for step, evidence in zip(steps, found, strict=True):
            id_ = job_id(sut, step)
            self._unit_of.pop(id_, None)
            self._outcomes[id_] = evidence.outcome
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
            lost = (Outcomes.failed(step.cases, failure) for step in unit.steps)
            return [Evidence(each, each) for each in lost]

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
