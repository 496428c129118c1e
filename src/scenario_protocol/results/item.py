"""What is known of an item before it runs, and its result afterwards."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.columns import IDENTITY
from scenario_protocol.protocol.step import Step, item_id, ladder_of, rung_of
from scenario_protocol.results.samples import Sample
from scenario_protocol.simulation.measures.trace import Trace


@dataclass(frozen=True, kw_only=True)
class ItemInfo:
    """What names and describes an item. It is known before anything is simulated."""

    id: str
    protocol: str
    sut: str
    group: str
    scenario: str
    parametrization: str
    light: str
    pretest: bool
    step: str
    cases: int
    values: dict[str, float | str]
    swept: list[str]
    ladder_key: str | None = None
    ladder: str | None = None
    """A text that is equal for all steps of one ladder, or None for a step on no ladder."""
    ladder_speed: float | None = None
    """The step's speed on its ladder in m/s, if the ladder climbs a speed."""
    prerequisite: bool = False
    has_requirements: bool = False

    @classmethod
    def of(cls, sut: str, step: Step) -> ItemInfo:
        scenario = step.scenario
        by_speed = step.ladder is not None and scenario.parameters[step.ladder].unit == "m/s"
        return cls(
            id=item_id(sut, step),
            protocol=scenario.setting.name,
            sut=sut,
            group=scenario.group,
            scenario=scenario.name,
            parametrization=step.parametrization.name,
            light=step.light,
            pretest=step.pretest,
            step=step.name,
            cases=step.cases,
            values=dict(step.values),
            swept=[axis.key for axis in step.sweep],
            ladder_key=step.ladder,
            ladder=repr(ladder_of(step)) if step.ladder else None,
            ladder_speed=rung_of(step) if by_speed else None,
            prerequisite=step.prerequisite,
            has_requirements=bool(scenario.requirements),
        )

    @property
    def series(self) -> tuple[str, str, str]:
        """The protocol, SuT and parametrization. Results of different series are never pooled."""
        return self.protocol, self.sut, self.parametrization

    def identity_columns(self, rows: int) -> Columns:
        values = {name: getattr(self, name) for name in (*IDENTITY, "step")} | {"item": self.id}
        return {
            name: np.full(rows, value, dtype=object if isinstance(value, str) else bool)
            for name, value in values.items()
        }


@dataclass(kw_only=True)
class ItemSummary:
    """All that a verdict needs of an item, small enough to keep for any number. Speeds
    are in m/s.
    """

    outcome: str
    cases: int
    collided: int
    mean_impact_speed: float
    max_impact_speed: float
    tallies: dict[str, list[float]]
    weighted_crash_ratio: float | None = None
    """It is set for cases from a table, whose weights also count in `mean_impact_speed`."""
    aggravated: int = 0
    """The number of crashes that the SuT's intervention made harder, or caused."""
    late_contact_speed: float = 0.0
    """The speed of the hardest contact that came after the end of a case."""
    judged_by: str | None = None
    misjudged: int = 0
    """The number of cases that did better than the procedure would have judged."""
    unanswered: list[int] = field(default_factory=list)
    """The numbers of the cases that crashed without a response, and so end their ladder."""
    error: str = ""
    output: str = ""
    shortfalls: list[str] = field(default_factory=list)
    story: list[str] = field(default_factory=list)
    controls: list[dict[str, Any]] = field(default_factory=list)
    rushed: int = 0
    """The number of cases that start too late for any braking to help."""
    cut_short: int = 0
    """The number of cases that count as avoided, although they ended on a collision course."""
    overtime: int = 0
    """The number of cases that had to be run on well past their time limit."""
    pre_crash_times: list[float] = field(default_factory=list)
    """The least and the most seconds until the passive car's contact, if it has any."""
    colours: dict[str, int] = field(default_factory=dict)
    colour_share: float | None = None
    """The mean share of the points that the cases' colours earn, which ranks the colours."""
    corrections: list[str] = field(default_factory=list)
    """The corrections of release 0.3.0 that can have changed this item, in words."""
    unavoidable: list[int] | None = None
    """The numbers of the recorded crashes that are unavoidable, or None if that is not known."""
    shared_state: str = ""
    """Advice for the user, if a rerun has shown that this SuT's cases influence each other."""
    unrepeatable: str = ""
    """Why another run of this SuT may give other results, if a rerun has shown that."""
    samples: dict[str, Sample] = field(default_factory=dict)
    """Samples by `sample_key`: one case of this item, and in a shard the cases that all
    shards run.
    """
    inputs: dict[str, str] = field(default_factory=dict)
    """A digest of each file and variable that the controller read. Only formats 1 and 2 have it."""
    realism: dict[str, Any] | None = None
    search: dict[str, Any] | None = None

    @property
    def wording(self) -> str:
        """The outcome as reports show it, which tells an aggravated crash from a mitigated one."""
        return "aggravated" if self.outcome == "mitigated" and self.aggravated else self.outcome

    @property
    def crash_ratio(self) -> float:
        weighted = self.weighted_crash_ratio
        return self.collided / self.cases if weighted is None else weighted

    @property
    def late_contacts(self) -> int:
        return int(np.nansum(self.tallies["late_contacts"]))


@dataclass
class ItemResult:
    """An item with its outcome. `cases` and `traces` are None while they are only on disk."""

    info: ItemInfo
    summary: ItemSummary
    cases: Columns | None
    traces: dict[int, Trace] | None
    exception: BaseException | None = None
