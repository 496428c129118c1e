"""Searches between the steps: batches find a failure, and Hypothesis makes its numbers round."""

from __future__ import annotations

import json
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import hypothesis
import numpy as np
from hypothesis import strategies
from hypothesis.errors import NoSuchExample

from scenario_protocol.arrays import Array, Columns, take_cases
from scenario_protocol.columns import limitable
from scenario_protocol.errors import BackendError
from scenario_protocol.execution.avoidability import at_best
from scenario_protocol.execution.conclusion import case_columns
from scenario_protocol.execution.reruns import rerun_and_compare
from scenario_protocol.execution.runs import PASSIVE_ESTIMATE, Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.execution.space import Point, Region
from scenario_protocol.execution.step_plan import passive_runs, reference_runs
from scenario_protocol.execution.step_runs import ERROR, RerunFinding, StepRuns
from scenario_protocol.protocol import requirements
from scenario_protocol.protocol.equipment_keys import EquipmentKey
from scenario_protocol.protocol.schema import Requirement
from scenario_protocol.protocol.step import Step
from scenario_protocol.reading.text import fold
from scenario_protocol.simulation.failure import Failure, Unsettled
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.randomness import text_key
from scenario_protocol.sut.sut import Sut

NO_AVOIDABLE_CRASH = Requirement(clause="no avoidable crash", no_contact=True)
SHRINKING_BATCHES = 10
EQUIPMENT_LEVELS = 11
"""Only this many sets of sensors and vehicle are tried in a region, since each takes a batch."""
HELD, UNAVOIDABLE, FALSIFIED, BROKE = range(4)
_NEED_THE_PASSIVE_CAR = {name for name in limitable() if name.startswith(("passive", "aggravated"))}


class Candidate(NamedTuple):
    region: int
    point: Point


@dataclass(frozen=True)
class Finding:
    step: Step
    """The counterexample, or the closest call if there is none."""
    falsified: bool
    tried: int
    avoidable: int
    unavoidable: int
    error: str = ""


def property_of(step: Step, clause: str | None) -> list[Requirement]:
    """Return what to falsify: avoidable crashes, or the requirements whose clause has this text."""
    if clause is None:
        return [NO_AVOIDABLE_CRASH]
    listed = step.scenario.requirements
    return [
        requirement
        for requirement in listed
        if fold(clause) == "all" or fold(clause) in fold(requirement.clause)
    ]


class Search:
    def __init__(
        self, simulator: Simulator, sut: Sut, regions: Sequence[Region], clause: str | None
    ) -> None:
        self._simulator, self._sut, self._regions, self._clause = simulator, sut, regions, clause
        self._states: dict[Candidate, int] = {}
        self._failures: dict[Candidate, Failure | None] = {}
        self._closeness: dict[Candidate, float] = {}
        self._batches_left = SHRINKING_BATCHES
        self._is_first_batch = True
        self.rerun = RerunFinding()
        """What running a few cases of the first batch again has shown of the SuT."""

    def run(self, item_id: str, budget: int) -> Finding:
        try:
            return self._search(item_id, budget)
        except BackendError as error:
            step = self._regions[0].lowest_corner()
            return Finding(step, False, len(self._closeness), 0, 0, str(error))

    def _search(self, item_id: str, budget: int) -> Finding:
        key = f"scenario-protocol {item_id} {self._clause}".encode()
        database = hypothesis.settings().database
        remembered = (
            {entry: self._decode(entry) for entry in sorted(database.fetch(key))}
            if database
            else {}
        )
        seed = text_key(f"{self._simulator.seed} {item_id}")
        known = [candidate for candidate in remembered.values() if candidate]
        self._try([*known, *self._sample(budget, np.random.default_rng(seed))])
        if not self._closeness:
            raise BackendError("no point in the searched ranges makes a scene")
        states = [self._states[candidate] for candidate in self._closeness]
        worst = min(
            self._closeness,
            key=lambda candidate: (
                -self._states[candidate],
                candidate not in known,
                self._closeness[candidate],
            ),
        )
        if falsified := self._states[worst] == FALSIFIED:
            worst = worst if worst in known else self._shrink(worst, seed)
        if database and self._states[worst] != BROKE:
            for entry in remembered:
                database.delete(key, entry)
            if falsified:
                database.save(key, json.dumps(worst).encode())
        step = self._regions[worst.region].step(worst.point)
        error = ""
        if self._states[worst] == BROKE:
            failure = self._failures[worst]
            cause = [failure.reason, failure.user_traceback()] if failure else []
            error = "\n".join(["the controller failed during the search", *cause]).rstrip()
        return Finding(
            step, falsified, len(states), states.count(FALSIFIED), states.count(UNAVOIDABLE), error
        )

    def _decode(self, entry: bytes) -> Candidate | None:
        """Read an entry of Hypothesis's database. Return None if it no longer lies in the
        ranges.
        """
        try:
            region, point = json.loads(entry)
            spans = zip(point, self._regions[region].ranges.values(), strict=True)
            inside = all(low <= value <= high for value, (low, high) in spans)
        except (ValueError, TypeError, IndexError):
            return None
        return Candidate(region, tuple(point)) if inside else None

    def _sample(self, budget: int, generator: np.random.Generator) -> list[Candidate]:
        """Draw a Latin hypercube in each region, so that no band of any one key is left out."""
        points = math.ceil(budget / max(sum(bool(region.ranges) for region in self._regions), 1))
        candidates = []
        for number, region in enumerate(self._regions):
            columns, parameters = [], region.template.scenario.parameters
            for key, (low, high) in region.ranges.items():
                if isinstance(parameters[key], EquipmentKey):
                    levels = generator.permutation(EQUIPMENT_LEVELS) / (EQUIPMENT_LEVELS - 1)
                    shares = np.resize(levels, points)
                else:
                    shares = (generator.permutation(points) + generator.random(points)) / points
                decimals = 2 - _magnitude(low, high)
                columns.append(
                    np.clip((low + shares * (high - low)).round(decimals), low, high).tolist()
                )
            candidates += [
                Candidate(number, point)
                for point in (zip(*columns, strict=True) if columns else [()])
            ]
        return candidates

    def _try(self, candidates: Sequence[Candidate]) -> None:
        """Simulate the candidates that are new, and note the state and the closeness of each."""
        new = [
            candidate for candidate in dict.fromkeys(candidates) if candidate not in self._states
        ]
        self._states |= dict.fromkeys(new, HELD)
        groups = []
        for number, region in enumerate(self._regions):
            if points := region.placeable(
                [candidate.point for candidate in new if candidate.region == number], self._sut
            ):
                groups.append(
                    ([Candidate(number, point) for point in points], region.run(points, self._sut))
                )
        crashes: list[tuple[list[Candidate], Run, Columns]] = []
        found = self._runs([part for _, part in groups])
        for (members, part), runs in zip(groups, found, strict=True):
            outcome, ranks = runs.own, runs.ranks()
            assert outcome is not None
            valid = ~self._too_slow_to_settle(part, runs)
            if len(broken := np.flatnonzero((ranks == ERROR) & valid)):
                self._closeness |= dict.fromkeys(members, 0.0)
                case = self._first_to_fail(part, runs, broken)
                self._states[members[case]] = BROKE
                self._failures[members[case]] = outcome.failures.get(case)
                continue
            columns, wanted = (
                case_columns(part.step, runs, ranks),
                property_of(part.step, self._clause),
            )
            missed, _ = requirements.shortfalls(wanted, columns, valid)
            self._closeness |= dict(
                compress(zip(members, outcome.harmlessness().tolist(), strict=True), valid)
            )
            self._states |= {members[case]: FALSIFIED for case in np.flatnonzero(missed)}
            if len(cases := np.flatnonzero(missed & columns["collided"])):
                crashed = [members[case] for case in cases]
                crashes.append((crashed, part._replace(cases=cases), take_cases(columns, cases)))
        bests = at_best(self._simulator, [part for _, part, _ in crashes])
        for (members, part, columns), best in zip(crashes, bests, strict=True):
            blamed = requirements.blameworthy(property_of(part.step, self._clause), columns, best)
            self._states |= {members[case]: UNAVOIDABLE for case in np.flatnonzero(~blamed)}

    def _runs(self, parts: list[Run]) -> list[StepRuns]:
        """Simulate runs, with a reference and a passive car only where a requirement may
        need them.
        """
        simulator, sut = self._simulator, self._sut
        steps = [part.step for part in parts] if self._clause is not None else []
        references = reference_runs(simulator, sut, steps)
        compared = [step for step in steps if set(step.scenario.columns) & _NEED_THE_PASSIVE_CAR]
        passive = passive_runs(simulator, sut, compared)
        found = simulator.simulate(parts)
        if self._is_first_batch:
            self._is_first_batch = False
            self.rerun = rerun_and_compare(simulator, parts, found)
        return [
            StepRuns(
                own,
                passive.get(step) or Outcomes.blank(own.cases),
                np.zeros(own.cases, bool),
                reference=references.get(step),
            )
            for (step, *_), own in zip(parts, found, strict=True)
        ]

    def _first_to_fail(self, part: Run, runs: StepRuns, broken: Array) -> int:
        """Find the `broken` case that is at fault, since a crash or a hang takes others with it."""
        assert runs.own is not None
        if not runs.own.batch_failed or self._simulator.backend.batch_size == 1:
            return int(next((case for case in runs.own.failures if case in broken), broken[0]))
        while len(broken) > 1:
            first, second = np.array_split(broken, 2)
            (again,) = self._simulator.simulate([part.only(first)])
            broken = first if again.failures else second
        return int(broken[0])

    def _too_slow_to_settle(self, part: Run, runs: StepRuns) -> Array:
        """Return a mask of the cases that run out of time even for the passive car.

        They are corners of the ranges that no protocol could have as a step, and so are no fault of
        the SuT.
        """
        failures = [
            outcomes.failures
            for outcomes in (runs.own, runs.reference)
            if outcomes and outcomes.failures
        ]
        slow = np.zeros(len(part.cases), bool)
        if not failures or not all(
            isinstance(failure, Unsettled) for by_case in failures for failure in by_case.values()
        ):
            return slow
        cases = np.array(sorted(set[int]().union(*failures)))
        (passive,) = self._simulator.simulate([part._replace(cases=cases, role=PASSIVE_ESTIMATE)])
        slow[cases[list(passive.failures)]] = True
        return slow

    def _shrink(self, found: Candidate, seed: int) -> Candidate:
        """Return the candidate with the roundest numbers that still falsifies, as far as
        is found.
        """
        spans = self._regions[found.region].ranges.values()
        options = [_rounder(value, *span) for value, span in zip(found.point, spans, strict=True)]

        def candidate(choices: Sequence[int]) -> Candidate:
            chosen = (
                values[min(choice, len(values) - 1)]
                for values, choice in zip(options, choices, strict=True)
            )
            return Candidate(found.region, tuple(chosen))

        def falsifies(tried: Candidate) -> bool:
            if tried not in self._states and self._batches_left:
                # One case costs as much as a batch, so fetch what Hypothesis is likely to ask next.
                self._batches_left -= 1
                nearby = [
                    Candidate(tried.region, (*point[:axis], value, *point[axis + 1 :]))
                    for point in (tried.point, found.point)
                    for axis, values in enumerate(options)
                    for value in values
                ]
                self._try([tried, *nearby * (self._simulator.backend.batch_size > 1)])
            return self._states.get(tried) == FALSIFIED

        # Most choices lie past the end of the options and keep the found value, so that
        # Hypothesis soon has a failure to start from. It shrinks toward the roundest.
        choices = strategies.tuples(
            *(strategies.integers(0, 8 * len(values)) for values in options)
        )
        settings = hypothesis.settings(
            database=None,
            deadline=None,
            derandomize=False,
            max_examples=200,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            verbosity=hypothesis.Verbosity.quiet,
        )
        try:
            return hypothesis.find(
                choices.map(candidate), falsifies, settings=settings, random=random.Random(seed)
            )
        except NoSuchExample:
            return found


def _magnitude(low: float, high: float) -> int:
    return math.floor(math.log10(high - low))


def _rounder(value: float, low: float, high: float) -> list[float]:
    """Return values to try instead of this one, with the roundest first and itself last."""
    unit = 10.0 ** _magnitude(low, high)
    options = [low]
    for grain in (unit, unit / 2, unit / 10, unit / 20):
        options += [
            round(rounding(value / grain) * grain, 9) + 0.0 for rounding in (math.floor, math.ceil)
        ]
    inside = [option for option in dict.fromkeys(options) if low <= option <= high]
    return inside[: inside.index(value) + 1] if value in inside else [*inside, value]
