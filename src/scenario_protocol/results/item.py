"""One item: what is known of it before it runs, and after."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.protocol.procedure import ladder_of, rung_of
from scenario_protocol.protocol.runner import job_id
from scenario_protocol.protocol.step import Step
from scenario_protocol.simulation.trace import Trace
from scenario_protocol.sut.sut import Sut

IDENTITY = ("protocol", "sut", "group", "scenario", "parametrization", "light", "pretest")


@dataclass(frozen=True, kw_only=True)
class ItemInfo:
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
    """Equal for the steps of one ladder."""
    ladder_speed: float | None = None
    """In m/s, if the ladder climbs a speed."""
    prerequisite: bool = False

    @classmethod
    def of(cls, sut: Sut, step: Step) -> ItemInfo:
        scenario = step.scenario
        by_speed = step.ladder is not None and scenario.parameters[step.ladder].unit == "m/s"
        return cls(
            id=job_id(sut, step),
            protocol=scenario.setting.name,
            sut=sut.name,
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
        )

    @property
    def series(self) -> tuple[str, str, str]:
        """Results of different series are never pooled."""
        return self.protocol, self.sut, self.parametrization

    def identity_columns(self, rows: int) -> Columns:
        values = {name: getattr(self, name) for name in (*IDENTITY, "step")} | {"item": self.id}
        return {
            name: np.full(rows, value, dtype=object if isinstance(value, str) else bool)
            for name, value in values.items()
        }


@dataclass(kw_only=True)
class ItemSummary:
    """All that a verdict needs, small enough to keep for any number of items. Speeds in m/s."""

    outcome: str
    cases: int
    collided: int
    mean_impact_speed: float
    max_impact_speed: float
    tallies: dict[str, list[float]]
    judged_by: str | None = None
    error: str = ""
    output: str = ""
    shortfalls: list[str] = field(default_factory=list)
    story: list[str] = field(default_factory=list)
    control: dict[str, Any] | None = None
    rushed: int = 0
    """Cases that start too late for any braking to help."""
    cut_short: int = 0
    """Cases that were on a collision course when their time ran out."""
    pre_crash_times: list[float] = field(default_factory=list)
    """The shortest and the longest until the passive car's contact, if it has any."""
    colours: dict[str, int] = field(default_factory=dict)
    realism: dict[str, Any] | None = None
    search: dict[str, Any] | None = None


@dataclass
class ItemResult:
    """`cases` and `traces` are None while they are on disk only."""

    info: ItemInfo
    summary: ItemSummary
    cases: Columns | None
    traces: dict[int, Trace] | None
    exception: BaseException | None = None
