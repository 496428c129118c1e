"""Gives the runs of the selected items in any order, while it simulates them in batches."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.batching import pack
from scenario_protocol.execution.procedure import Climb, Procedure
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.step_plan import StepPlan
from scenario_protocol.execution.step_runs import RerunFinding, StepRuns
from scenario_protocol.protocol.step import Step, item_id
from scenario_protocol.simulation.controllers.watching import BatchTimeout
from scenario_protocol.simulation.failure import Failure, describe_exception
from scenario_protocol.sut.sut import Sut, has_step_batch

BATCHES_UNDER_WAY = 64
CASES_FOR_A_WORKER = 8192
"""The most cases in one worker's batch. It is low enough for workers to share a sweep."""
WORTH_A_BATCH = 256
"""With fewer cases than this, a tick's fixed cost outweighs that of an ordinary controller."""
RERUN_BATCHES = (1, 2, 8, 32)
"""For each SuT and protocol, only the batches with these numbers have cases run again."""


@dataclass(frozen=True, eq=False)
class PlannedItem:
    """One test item before it runs: a step for a SuT."""

    sut: Sut
    step: Step
    procedure: Procedure

    @property
    def id(self) -> str:
        return item_id(self.sut.name, self.step)


class Runner:
    """Simulates an item when it is first asked for, together with others that will be.

    A backend that runs batches simulates whole ladders at once, and the procedure then judges them,
    which is faster than climbing. A backend that runs one case at a time climbs each ladder.

    `new_plan` makes the plan for some steps. `known` has, by item id, the cases that got no
    response in an earlier run. `by_scenario` keeps each plan within one scenario and
    parametrization, for xdist's workers, which do not know which items they will get.
    """

    def __init__(
        self,
        simulator: Simulator,
        new_plan: Callable[[Sut, list[Step]], StepPlan] = StepPlan,
        *,
        exhaustive: bool = False,
        known: Mapping[str, Sequence[int]] | None = None,
        executor: Executor | None = None,
        by_scenario: bool = False,
    ) -> None:
        self._simulator, self._new_plan, self._exhaustive = simulator, new_plan, exhaustive
        self._executor, self._by_scenario = executor, by_scenario
        self._unanswered = dict(known or {})
        self._climbs: dict[tuple[str, Procedure], Climb] = {}
        self._wanted: set[str] = set()
        self._finished: dict[str, StepRuns] = {}
        self._plan_of: dict[str, StepPlan] = {}
        self._waiting: list[StepPlan] = []
        self._futures: dict[StepPlan, Future[list[StepRuns]]] = {}
        self._plans_begun = Counter[tuple[str, str]]()
        self._findings: dict[str, RerunFinding] = {}
        """What the reruns have shown of each SuT, by the SuT's name."""
        self.simulated: list[str] = []

    def add(self, selected: Sequence[PlannedItem], no_longer_known: Iterable[str] = ()) -> None:
        """Take items that will be asked for, and the ids of earlier results that no longer hold."""
        for id_ in no_longer_known:
            self._unanswered.pop(id_, None)
        self._climbs.clear()
        self._wanted |= {item.id for item in selected}
        if self._simulator.backend.batch_size > 1:
            self._plan(selected)

    def _plan(self, selected: Sequence[PlannedItem]) -> None:
        totals = Counter[Hashable]()
        for item in selected:
            totals[self._key(item)] += item.step.cases
        for items in pack(
            self._with_prerequisites(selected),
            key=self._key,
            size=lambda item: item.step.cases,
            limit=lambda item: self._most_cases(item, totals[self._key(item)]),
        ):
            self._waiting.append(
                plan := self._new_plan(items[0].sut, [item.step for item in items])
            )
            self._plan_of |= {item.id: plan for item in items}

    def _with_prerequisites(self, selected: Sequence[PlannedItem]) -> Iterator[PlannedItem]:
        """Yield the selected items and the easier ones that may judge them, unless
        already planned.
        """
        seen: dict[str, set[Step]] = defaultdict(set)
        for item in selected:
            of_its_sut = seen[item.sut.name]
            for step in (*item.procedure.prerequisites(item.step, of_its_sut), item.step):
                needed = replace(item, step=step)
                is_provided = needed.id in self._plan_of or needed.id in self._unanswered
                if not (step in of_its_sut or is_provided):
                    yield needed
                of_its_sut.add(step)

    def _key(self, item: PlannedItem) -> Hashable:
        """Return a value that is equal for all items that may share a plan."""
        scenario, parametrization = item.step.scenario, item.step.parametrization.name
        if self._executor is not None:
            return item.sut.name, scenario.setting.name, parametrization
        if self._by_scenario:
            return item.sut.name, scenario.setting.name, parametrization, scenario.name
        return item.sut.name, scenario.setting.name

    def _most_cases(self, item: PlannedItem, total: int) -> int:
        """Return the most cases for this item's plan. `total` counts all that may share it."""
        limit = self._simulator.backend.batch_size
        if self._executor is not None:
            limit = min(limit, _cases_for_a_worker(item.sut, max(total, 1)))
        elif self._by_scenario:
            limit = min(limit, CASES_FOR_A_WORKER)
        return min(limit, WORTH_A_BATCH) if item.step.scenario.layout.lazy else limit

    def runs_of(self, item: PlannedItem) -> StepRuns:
        """Return an item's runs, with the cases marked that the procedure judges."""
        ended, judge = self._climb(item).ended_cases(item.step)
        self._wanted.add(item.id)
        if item.id not in self._finished:
            self._simulate(item)
        finding = self._findings.get(item.sut.name, RerunFinding())
        runs = replace(self._finished.pop(item.id), rerun=finding)
        if self._exhaustive:
            return runs.despite_judging(ended, judge)
        return runs.after_judging(item.step, ended, judge)

    def steps_to_simulate(self, item: PlannedItem) -> int:
        """Return the most steps that asking for this item can cause to be simulated."""
        steps = [*item.procedure.prerequisites(item.step), item.step]
        missing = {item_id(item.sut.name, step) for step in steps} - self._unanswered.keys()
        plans = {self._plan_of[id_] for id_ in missing if id_ in self._plan_of}
        return max(sum(len(plan.steps) for plan in plans), len(missing), 1)

    def _climb(self, item: PlannedItem) -> Climb:
        def unanswered(step: Step) -> Array:
            if (easier := replace(item, step=step)).id not in self._unanswered:
                self._simulate(easier)
            mask = np.zeros(step.cases, bool)
            mask[list(self._unanswered[easier.id])] = True
            return mask

        if (key := (item.sut.name, item.procedure)) not in self._climbs:
            self._climbs[key] = Climb(item.procedure, unanswered)
        return self._climbs[key]

    def _simulate(self, item: PlannedItem) -> None:
        if (plan := self._plan_of.get(item.id)) is None:
            plan = self._new_plan(item.sut, [item.step])
            ended, judge = self._climb(item).ended_cases(item.step)
            if judge and not self._exhaustive:
                plan = replace(plan, ended={item.step: ended})
        for step, runs in zip(plan.steps, self._checked_runs(plan), strict=True):
            id_ = item_id(item.sut.name, step)
            self._plan_of.pop(id_, None)
            self.simulated.append(id_)
            self._unanswered[id_] = runs.unanswered() if step.ladder else []
            if id_ in self._wanted:
                self._finished[id_] = runs

    def _checked_runs(self, plan: StepPlan) -> list[StepRuns]:
        """Simulate a plan. Once a rerun has discredited a SuT, all its further plans fail."""
        if not (finding := self._findings.get(plan.sut.name, RerunFinding())).failure:
            try:
                if self._executor is None:
                    found = self._with_rerun_if_due(plan).simulate(self._simulator)
                else:
                    found = self._fetch(plan, self._executor)
            except BatchTimeout as error:
                return _lost(plan, Failure(math.nan, str(error)))
            if any(found[0].rerun):
                finding = self._findings[plan.sut.name] = found[0].rerun
        return _lost(plan, finding.failure) if finding.failure else found

    def _with_rerun_if_due(self, plan: StepPlan) -> StepPlan:
        key = plan.sut.name, plan.steps[0].scenario.setting.name
        self._plans_begun[key] += 1
        is_due = self._plans_begun[key] in RERUN_BATCHES and plan.sut.name not in self._findings
        return replace(plan, rerun=is_due)

    def _fetch(self, plan: StepPlan, executor: Executor) -> list[StepRuns]:
        try:
            if plan not in self._futures:
                self._submit(plan, executor)
            while self._waiting and len(self._futures) < BATCHES_UNDER_WAY:
                self._submit(self._waiting[0], executor)
            return self._futures.pop(plan).result()
        except Exception as error:
            return _lost(
                plan, Failure(math.nan, f"the executor {describe_exception(error)}", error)
            )

    def _submit(self, plan: StepPlan, executor: Executor) -> None:
        if plan in self._waiting:
            self._waiting.remove(plan)
        self._futures[plan] = executor.submit(
            self._with_rerun_if_due(plan).simulate, self._simulator
        )

    def close(self) -> None:
        for future in self._futures.values():
            future.cancel()
        self._simulator.backend.close()


def _cases_for_a_worker(sut: Sut, total: int) -> int:
    """Return a batch size that shares `total` cases among as many batches as are worth
    their cost.
    """
    if has_step_batch(sut) and not sut.max_batch:
        return CASES_FOR_A_WORKER
    batches = min(math.ceil(total / min(sut.max_batch or total, WORTH_A_BATCH)), BATCHES_UNDER_WAY)
    return min(math.ceil(total / batches), CASES_FOR_A_WORKER)


def _lost(plan: StepPlan, failure: Failure) -> list[StepRuns]:
    return [StepRuns.lost(step, failure) for step in plan.steps]
