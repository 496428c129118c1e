"""Gives the runs of any selection of items in any order, simulating in batches."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.procedure import Procedure
from scenario_protocol.execution.simulator import Simulator, StepRequest
from scenario_protocol.execution.step_runs import RerunFinding, StepRuns
from scenario_protocol.protocol.step import Step, item_id
from scenario_protocol.simulation.controllers.watching import BatchTimeout
from scenario_protocol.simulation.failure import Failure, describe_exception
from scenario_protocol.sut.sut import Sut, has_step_batch

BATCHES_UNDER_WAY = 64
CASES_FOR_A_WORKER = 8192
"""Few enough at a time that the workers share a sweep."""
WORTH_A_BATCH = 256
"""With fewer cases, a tick's fixed cost outweighs that of an ordinary controller."""
RERUN_BATCHES = (1, 2, 8, 32)
"""Of each SuT and protocol, these batches have a few cases run again. That bounds the cost."""


@dataclass(frozen=True, eq=False)
class PlannedItem:
    """One item: a step for a SuT."""

    sut: Sut
    step: Step
    procedure: Procedure

    @property
    def id(self) -> str:
        return item_id(self.sut, self.step)


@dataclass(eq=False)
class _StepBatch:
    """Steps that are simulated together."""

    sut: Sut
    steps: list[Step]
    cases: int = 0
    future: Future[list[StepRuns]] | None = None

    def requests(self) -> list[StepRequest]:
        return [StepRequest(step) for step in self.steps]


class Runner:
    """A backend that runs batches simulates whole ladders at once, and the procedure then judges
    them: that is faster than climbing. One that runs a case at a time climbs.

    `known` has an earlier run's cases without a response, by id. `by_scenario` keeps each batch
    within one scenario and parametrization, for workers that do not know which items they will get.
    """

    def __init__(
        self,
        simulator: Simulator,
        selected: Sequence[PlannedItem],
        *,
        exhaustive: bool = False,
        known: Mapping[str, Sequence[int]] | None = None,
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        self._simulator, self._exhaustive, self._executor = simulator, exhaustive, executor
        self._unanswered = dict(known or {})
        self._wanted: set[str] = set()
        self._finished: dict[str, StepRuns] = {}
        self._batch_of: dict[str, _StepBatch] = {}
        self._waiting: list[_StepBatch] = []
        self._under_way = 0
        self._by_scenario = by_scenario
        self._batches_begun = Counter[tuple[str, str]]()
        self._findings: dict[str, RerunFinding] = {}
        """What reruns have shown of each SuT, by its name."""
        self.simulated: list[str] = []
        self.add(selected)

    def add(self, selected: Sequence[PlannedItem], no_longer_known: Iterable[str] = ()) -> None:
        """Further items that will be asked for, and the ids of earlier results that are void."""
        for id_ in no_longer_known:
            self._unanswered.pop(id_, None)
        self._wanted |= {item.id for item in selected}
        if self._simulator.backend.batch_size > 1:
            self._plan(selected, self._by_scenario)

    def _plan(self, selected: Sequence[PlannedItem], by_scenario: bool) -> None:
        open_batches: dict[object, _StepBatch] = {}
        totals = Counter[object]()
        for item in selected:
            totals[self._key(item, by_scenario)] += item.step.cases
        for item in selected:
            sut, step, key = item.sut, item.step, self._key(item, by_scenario)
            limit = self._simulator.backend.batch_size
            if self._executor is not None:
                limit = min(limit, _cases_for_a_worker(sut, totals[key]))
            elif by_scenario:
                limit = min(limit, CASES_FOR_A_WORKER)
            if step.scenario.layout.lazy:
                limit = min(limit, WORTH_A_BATCH)
            for each in (*item.procedure.prerequisites(step), step):
                if (id_ := item_id(sut, each)) in self._batch_of or id_ in self._unanswered:
                    continue
                batch = open_batches.get(key)
                if batch is None or batch.cases + each.cases > limit:
                    batch = open_batches[key] = _StepBatch(sut, [])
                    self._waiting.append(batch)
                batch.steps.append(each)
                batch.cases += each.cases
                self._batch_of[id_] = batch

    def _key(self, item: PlannedItem, by_scenario: bool) -> object:
        """The same for items that may share a batch."""
        scenario, parametrization = item.step.scenario, item.step.parametrization.name
        if self._executor is not None:
            return item.sut.name, scenario.setting.name, parametrization
        if by_scenario:
            return item.sut.name, scenario.setting.name, parametrization, scenario.name
        return item.sut.name, scenario.setting.name

    def runs_of(self, item: PlannedItem) -> StepRuns:
        ended, judge = self._ended_cases(item)
        self._wanted.add(item.id)
        if item.id not in self._finished:
            self._simulate(item)
        finding = self._findings.get(item.sut.name, RerunFinding())
        runs = replace(self._finished.pop(item.id), rerun=finding)
        if self._exhaustive:
            return runs.despite_judging(ended, judge)
        return runs.after_judging(item.step, ended, judge)

    def steps_to_simulate(self, item: PlannedItem) -> int:
        """How many steps asking for this item can set off, at most."""
        steps = [*item.procedure.prerequisites(item.step), item.step]
        missing = {item_id(item.sut, step) for step in steps} - self._unanswered.keys()
        batches = {self._batch_of[each] for each in missing if each in self._batch_of}
        return max(sum(len(batch.steps) for batch in batches), len(missing), 1)

    def _ended_cases(self, item: PlannedItem) -> tuple[Array, Step | None]:
        def unanswered(step: Step) -> Array:
            if (easier := replace(item, step=step)).id not in self._unanswered:
                self._simulate(easier)
            mask = np.zeros(step.cases, bool)
            mask[list(self._unanswered[easier.id])] = True
            return mask

        return item.procedure.ended_cases(item.step, unanswered)

    def _simulate(self, item: PlannedItem) -> None:
        batch = self._batch_of.get(item.id)
        if batch is not None:
            requests = batch.requests()
        else:
            ended, judge = self._ended_cases(item)
            requests = [StepRequest(item.step, ended if judge and not self._exhaustive else None)]
        found = self._checked_runs(item.sut, requests, batch)
        for (step, _), runs in zip(requests, found, strict=True):
            id_ = item_id(item.sut, step)
            self._batch_of.pop(id_, None)
            self.simulated.append(id_)
            self._unanswered[id_] = runs.unanswered() if step.ladder else []
            if id_ in self._wanted:
                self._finished[id_] = runs

    def _checked_runs(
        self, sut: Sut, requests: list[StepRequest], batch: _StepBatch | None
    ) -> list[StepRuns]:
        """Once a rerun has shown that a SuT's results cannot be trusted, all further ones fail."""
        if not (finding := self._findings.get(sut.name, RerunFinding())).failure:
            try:
                if batch and self._executor:
                    found = self._fetch(batch)
                else:
                    found = self._simulator.run(sut, requests, self._is_rerun_due(sut, requests))
            except BatchTimeout as error:
                return _lost(requests, Failure(math.nan, str(error)))
            if any(found[0].rerun):
                finding = self._findings[sut.name] = found[0].rerun
        return _lost(requests, finding.failure) if finding.failure else found

    def _is_rerun_due(self, sut: Sut, requests: Sequence[StepRequest]) -> bool:
        key = sut.name, requests[0].step.scenario.setting.name
        self._batches_begun[key] += 1
        return self._batches_begun[key] in RERUN_BATCHES and sut.name not in self._findings

    def _fetch(self, batch: _StepBatch) -> list[StepRuns]:
        try:
            if batch.future is None:
                self._submit(batch)
            while self._waiting and self._under_way < BATCHES_UNDER_WAY:
                self._submit(self._waiting[0])
            assert batch.future is not None
            future, batch.future = batch.future, None
            self._under_way -= 1
            return future.result()
        except Exception as error:
            failure = Failure(math.nan, f"the executor {describe_exception(error)}", error)
            return _lost(batch.requests(), failure)

    def _submit(self, batch: _StepBatch) -> None:
        assert self._executor is not None
        if batch in self._waiting:
            self._waiting.remove(batch)
        sut, requests = batch.sut, batch.requests()
        rerun = self._is_rerun_due(sut, requests)
        batch.future = self._executor.submit(self._simulator.run, sut, requests, rerun)
        self._under_way += 1

    def close(self) -> None:
        for batch in set(self._batch_of.values()):
            if batch.future is not None:
                batch.future.cancel()
        self._simulator.backend.close()


def _cases_for_a_worker(sut: Sut, total: int) -> int:
    """Shares `total` evenly among as many batches as are worth their cost."""
    if has_step_batch(sut) and not sut.max_batch:
        return CASES_FOR_A_WORKER
    batches = min(math.ceil(total / min(sut.max_batch or total, WORTH_A_BATCH)), BATCHES_UNDER_WAY)
    return min(math.ceil(total / batches), CASES_FOR_A_WORKER)


def _lost(requests: Sequence[StepRequest], failure: Failure) -> list[StepRuns]:
    return [StepRuns.lost(step, failure) for step, _ in requests]
