"""Runs a few telling cases again in other company, to see whether cases influence each other.

A case that comes out differently has one of two causes: chance, or state that it shares with other
cases. To tell them apart, many copies of it are run twice. A controller that repeats those exactly
has no chance in it, and so shares state. This is a sample, and no proof.
"""

from __future__ import annotations

import gc
import random
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.runs import RERUN, Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.step_runs import RerunFinding
from scenario_protocol.results.samples import Sample, difference, sample_of, tolerance_in
from scenario_protocol.simulation.controllers.seeding import FOR_A_WHOLE_BATCH
from scenario_protocol.simulation.controllers.watching import Supervision
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.sut.program import Program
from scenario_protocol.sut.sut import Sut

SPREAD_CASES = 4
"""This many cases are taken evenly from a batch, beside its most telling ones."""
COPIES = (4, 28, 96)
"""The copies of a case in each round of the search for chance. Most show it in the first."""
FORK_TIMEOUT = 2.0
"""The seconds for one call in a fork, where a library with its own threads may hang."""


class _Case(NamedTuple):
    run: Run
    """A run of only this case."""
    first_run: Sample

    @property
    def name(self) -> str:
        step = self.run.step
        if self.run.control:
            return f"a control run of {step.name}"
        return f"case {self.run.cases[0]} of {step.name}" if step.cases > 1 else step.name


def rerun_and_compare(
    simulator: Simulator, runs: Sequence[Run], found: Sequence[Outcomes]
) -> RerunFinding:
    """Run a few cases of one SuT again, and compare them with the outcomes that were `found`."""
    if (
        not runs
        or simulator.supervision.in_debugger
        or any(outcomes.failures for outcomes in found)
    ):
        return RerunFinding()
    if FOR_A_WHOLE_BATCH in simulator.supervision.draws.get(runs[0].sut.name, ()):
        return RerunFinding(
            unrepeatable="it draws random numbers for a whole batch, so another selection of items "
            "gives other results, and state that its cases share would not show"
        )
    alone, *others = _telling_cases(runs, Outcomes.joined(list(found)))
    if simulator.backend.batch_size == 1:
        others = others[:1]
    for company in filter(None, ([alone], others[::-1])):
        again = simulator.simulate([case.run for case in company])
        for case, outcomes in zip(company, again, strict=True):
            if failure := outcomes.failures.get(0):
                reason = f"{failure.reason}, when {case.name} was run a second time"
                return RerunFinding(replace(failure, reason=reason))
            tolerance = tolerance_in(simulator.backend.name)
            if what := difference(case.first_run, sample_of(outcomes.columns, 0), tolerance):
                return _finding(simulator, case.run, f"in two runs of {case.name}, {what}")
    return RerunFinding()


def _telling_cases(runs: Sequence[Run], whole: Outcomes) -> list[_Case]:
    """Return the cases that shared state would change most, with the likeliest first."""
    columns, sizes = whole.columns, [len(run.cases) for run in runs]
    acts_at = np.fmin(columns["brake_time"], columns["warning_time"])
    acts = ~np.isnan(acts_at) | columns["intervened"] | columns["comfort_intervened"]
    is_case = np.repeat([run.control is None for run in runs], sizes)
    among = np.flatnonzero(acts if acts.any() else is_case if is_case.any() else ~is_case)
    # Another case's danger makes this one act too early, or on no collision course at all.
    ttcs = np.fmax(columns["brake_ttc"], columns["warning_ttc"])
    earliness = np.where(np.isnan(ttcs) & ~np.isnan(acts_at), np.inf, np.nan_to_num(ttcs))
    # State that is never reset changes all cases but the first to act, until they are run again.
    rows = [
        among[earliness[among].argmax()],
        among[0],
        among[np.nan_to_num(acts_at[among], nan=np.inf).argmin()],
        *_spread_among_the_shorter(among, columns["end_time"]),
    ]
    firsts = np.cumsum([0, *sizes])
    cases = []
    for row in dict.fromkeys(map(int, rows)):
        number = int(np.searchsorted(firsts, row, "right")) - 1
        run = runs[number].only([row - firsts[number]])._replace(role=RERUN, traced=False)
        cases.append(_Case(run, sample_of(columns, row)))
    return cases


def _spread_among_the_shorter(rows: Array, end_time: Array) -> Array:
    """Choose evenly among the shorter cases, since a rerun takes as long as its longest."""
    shorter = rows[end_time[rows] <= np.quantile(end_time[rows], 0.75, method="higher")]
    return np.asarray(shorter[np.linspace(0, len(shorter) - 1, SPREAD_CASES).astype(np.intp)])


def _finding(simulator: Simulator, run: Run, evidence: str) -> RerunFinding:
    if not any(_repeats(*way) for way in _ways_to_repeat(simulator, run)):
        return RerunFinding(
            unrepeatable=f"{evidence}. It draws on chance or on the clock in a way that "
            "--scenario-seed does not reach"
        )
    reason = f"the controller's cases influence each other: {evidence}"
    remedy = _remedy(run.sut)
    return RerunFinding(Failure(np.nan, reason, details=f"To fix that, {remedy}"), remedy)


def _ways_to_repeat(simulator: Simulator, run: Run) -> Iterator[tuple[Simulator, Run]]:
    yield simulator, run
    sut = run.sut
    runs_here = not (sut.isolate or isinstance(sut.controller, Program))
    if runs_here and sys.platform == "linux" and simulator.backend.name == "kinematic":
        # State that keeps growing looks like chance, until both runs start from the same memory.
        supervision = Supervision(FORK_TIMEOUT, sort_output=True, draws=simulator.supervision.draws)
        forked = run._replace(sut=replace(sut, isolate=True))
        yield replace(simulator, supervision=supervision), forked


def _repeats(simulator: Simulator, run: Run) -> bool:
    """Tell whether copies of one case give the same results in two runs."""
    is_slow = run.sut.max_batch == 1 or run.step.scenario.layout.lazy
    rounds = 1 if simulator.backend.batch_size == 1 else 2 if is_slow else len(COPIES)
    for copies in COPIES[:rounds]:
        repeated = [run._replace(cases=run.cases.repeat(copies))]
        if run.control:  # A control run is made of one case.
            repeated = [run] * copies
        first = Outcomes.joined(simulator.simulate(repeated))
        _advance_own_generators()
        second = Outcomes.joined(simulator.simulate(repeated))
        if first.failures or second.failures:
            return False
        pairs = (
            (sample_of(outcomes.columns, row) for outcomes in (first, second))
            for row in range(copies)
        )
        if any(one != other for one, other in pairs):
            return False
    return True


def _advance_own_generators() -> None:
    """Draw once from each generator in this process, so that the next fork draws other numbers."""
    for generator in gc.get_objects():
        if issubclass(type(generator), random.Random | np.random.Generator | np.random.RandomState):
            generator.random()
    if torch := sys.modules.get("torch"):
        torch.rand(1)


def _remedy(sut: Sut) -> str:
    if isinstance(sut.controller, Program):
        where, setting = "a static variable or a file", "max_batch=1"
    else:
        where = "the class, a module, a C global or a file"
        setting = "max_batch=1" if sut.isolate else "max_batch=1 and isolate=True"
    return (
        f"look for state that its cases share, in {where}. If that cannot be kept apart, give the "
        f"Sut {setting}, so that each case has a process of its own."
    )
