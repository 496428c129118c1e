"""The outcomes of all runs of one step, and which of its cases the procedure judges."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Columns, blank_of, nan_as
from scenario_protocol.columns import INJURY_RISK, SAMPLED, ZERO_AT_CONTACT, blank
from scenario_protocol.protocol import requirements
from scenario_protocol.protocol.step import Control, Step
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.measures.blind_activation import BLIND_ACTIVATION
from scenario_protocol.simulation.outcomes import Outcomes

OUTCOMES = ("avoided", "mitigated", "no_response", "judged", "error")
"""The outcomes that a case can have, from the best to the worst."""
AVOIDED, MITIGATED, NO_RESPONSE, JUDGED, ERROR = range(len(OUTCOMES))
HARDER = 0.01
"""An impact counts as harder than the passive car's if it is this many m/s faster."""


class RerunFinding(NamedTuple):
    """What the reruns have shown of a SuT. The default is that they found nothing."""

    failure: Failure | None = None
    """It is set if the SuT's cases influence each other, or if a rerun ended in an error."""
    remedy: str = ""
    """Advice for the user, if the SuT's cases influence each other."""
    unrepeatable: str = ""
    """The reason why another run may give other results, if there is one."""


@dataclass(frozen=True)
class StepRuns:
    """The outcomes of one step's runs, for one SuT. Masks are (cases,)."""

    own: Outcomes | None
    """The SuT's own outcomes, or None if every case is judged."""
    passive: Outcomes
    judged: Array
    """A mask of the cases that take the passive car's result."""
    controls: dict[Control, Outcomes] = field(default_factory=dict)
    judged_by: str | None = None
    """The name of the easier step that got no response, and so judges this one."""
    misjudged: int = 0
    """The number of cases that were run anyway, and did better than judging would say."""
    reference: Outcomes | None = None
    """The outcomes of the SuT that the scenario names in `as_safe_as`."""
    unavoidable: list[int] | None = None
    """The numbers of the recorded crashes that are unavoidable, or None if none is recorded."""
    rerun: RerunFinding = field(default_factory=RerunFinding)

    @classmethod
    def of_run(cls, own: Outcomes, passive: Outcomes) -> StepRuns:
        return cls(own, passive, np.zeros(passive.cases, bool))

    @classmethod
    def lost(cls, step: Step, failure: Failure) -> StepRuns:
        return cls.of_run(Outcomes.failed(step.cases, failure), Outcomes.blank(step.cases))

    def ranks(self) -> Array:
        """Return each case's outcome as an index into `OUTCOMES`, (cases,)."""
        ranks = np.full(self.passive.cases, JUDGED)
        if self.own is not None:
            columns = self.own.columns
            responded = columns["intervened"] | columns.get("comfort_intervened", False)
            crash = np.where(responded, MITIGATED, NO_RESPONSE)
            ranks = np.where(self.judged, JUDGED, np.where(columns["collided"], crash, AVOIDED))
            ranks[list(self.own.failures)] = ERROR
        ranks[list(self.passive.failures)] = ERROR
        if self.reference is not None:
            ranks[list(self.reference.failures)] = ERROR
        return ranks

    def unanswered(self) -> list[int]:
        """Return the numbers of the cases that crashed without a response, which ends a ladder."""
        return np.flatnonzero(self.ranks() == NO_RESPONSE).tolist()

    @property
    def outcome(self) -> str:
        """The worst outcome of the step's cases. It is `judged` only if none of them was run."""
        worst = int(self.ranks().max())
        return OUTCOMES[NO_RESPONSE if worst == JUDGED and not self.judged.all() else worst]

    def columns(self) -> Columns:
        """Return the columns that count: the SuT's own, or the passive car's for a judged case."""
        if self.own is None:
            return passive_columns(self.passive)
        own = {
            name: values for name, values in self.own.columns.items() if name != BLIND_ACTIVATION
        }
        own = own | blank(
            tuple(column for column in SAMPLED if column.name not in own), self.own.cases
        )
        own = own | _no_better_than_the_target(own, self.passive.columns)
        if not self.judged.any():
            return own
        passive = passive_columns(self.passive)
        return {
            name: np.where(self.judged, passive.get(name, np.array(blank_of(column))), column)
            for name, column in own.items()
        }

    def harder_than_passive(self) -> Array:
        """Return a mask of the SuT's crashes that the passive car has more gently, or not
        at all.
        """
        if self.own is None:
            return np.zeros_like(self.judged)
        passive = nan_as(-np.inf, self.passive.columns["impact_speed"])
        return np.asarray((self.own.columns["impact_speed"] > passive + HARDER) & ~self.judged)

    def after_judging(self, step: Step, ended: Array, judge: Step | None) -> StepRuns:
        """Judge the `ended` cases, whose ladder ended at the easier step `judge`.

        A case keeps its own result if judging would hide an error, a harder crash or a missed
        requirement.
        """
        if judge is None or not _passive_car_can_stand_in(step):
            return self
        if self.own is None:
            return replace(self, judged_by=judge.name)
        worse = self.harder_than_passive() | (self.ranks() == ERROR) | self.own.columns["left_road"]
        passive = passive_columns(self.passive)
        worse |= _misses_requirement(step, self.columns()) & ~_misses_requirement(step, passive)
        judged = self.judged | (ended & passive["collided"] & ~worse)
        traces = {case: trace for case, trace in self.own.traces.items() if not judged[case]}
        own = None if judged.all() else replace(self.own, traces=traces)
        return replace(self, own=own, judged=judged, judged_by=judge.name if judged.any() else None)

    def despite_judging(self, ended: Array, judge: Step | None) -> StepRuns:
        """Keep the results of the `ended` cases, and count those that judging would get wrong."""
        misjudged = ended & self.passive.columns["collided"] & (self.ranks() < NO_RESPONSE)
        return replace(
            self, judged_by=judge.name if judge else None, misjudged=int(misjudged.sum())
        )


def needs_no_run(step: Step, passive: Outcomes) -> Array:
    """Return a mask of the cases that may be judged without a run, since that earns no pass."""
    if not _passive_car_can_stand_in(step):
        return np.zeros(passive.cases, bool)
    if step.scenario.requirements:
        return passive.columns["collided"] & _misses_requirement(step, passive_columns(passive))
    return passive.columns["collided"]


def _no_better_than_the_target(own: Columns, passive: Columns) -> Columns:
    """Where the ego steered into something else, raise its impact to at least the passive car's."""
    if not (steered := own["steered"] & own["collided"]).any():
        return {}
    elsewhere = steered & (own["collided_with"] != passive["collided_with"])
    names = "impact_speed", "relative_impact_speed", "ego_impact_speed", "impact_energy"
    return {
        name: np.where(elsewhere, np.fmax(abs(own[name]), abs(passive[name])), own[name])
        for name in (*names, INJURY_RISK)
    }


def _passive_car_can_stand_in(step: Step) -> bool:
    """The passive run cannot answer a limit on a column, or a comparison with a reference SuT."""
    return not (step.scenario.columns or step.scenario.reference)


def passive_columns(passive: Outcomes) -> Columns:
    """Return the passive car's columns. It measures nothing on its way, but some zeros follow."""
    columns = passive.columns | blank(SAMPLED, passive.cases)
    for column in SAMPLED:
        if column.name in ZERO_AT_CONTACT:
            columns[column.name][columns["collided"]] = 0
        elif column.keep == "most":
            columns[column.name][:] = 0
    return columns


def _misses_requirement(step: Step, cases: Columns) -> Array:
    valid = np.ones_like(cases["collided"])
    return requirements.shortfalls(step.scenario.requirements, cases, valid)[0]
