"""What a run is held to: its gates, its baseline, and how strictly."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from scenario_protocol.protocol.corrections import corrections_since
from scenario_protocol.results.baseline import (
    DEFAULT_TOLERANCE_KPH,
    Baseline,
    Change,
    Entry,
    compare,
    correction_of,
)
from scenario_protocol.results.item import ItemResult


@dataclass(frozen=True)
class Gate:
    text: str
    scope: str
    metric: str
    operator: str
    threshold: float
    standing: bool = False
    """From the ini file or a protocol, not asked for in this run's command."""
    protocol: str | None = None
    """The protocol that set it, and that it is limited to."""
    over_cases: str | None = None
    """For a gate on a column, which `metric` then names: `min`, `max`, `mean` or `each`."""


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a run is held to, beyond its protocols' requirements."""

    gates: list[Gate] = field(default_factory=list)
    require_gates: bool = False
    """Whatever the selection keeps from being checked fails the run."""
    by_id: bool = False
    strict: bool = False
    baseline: Baseline | None = None
    tolerance_kph: float = DEFAULT_TOLERANCE_KPH
    corrected_scenarios: dict[str, list[str]] = field(default_factory=dict)
    """For each protocol whose baseline predates some corrections, its newly hidden targets."""
    corrected_in: str = "0.2.0"
    """The last corrections that the run itself has. Stored rules that lack it have these."""
    baseline_passed_over: str = ""
    """Why a baseline that lies at the default place is not checked."""

    def to_json(self) -> dict[str, Any]:
        baseline = self.baseline.model_dump(exclude_defaults=True) if self.baseline else None
        return vars(self) | {"gates": list(map(asdict, self.gates)), "baseline": baseline}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Rules:
        baseline = Baseline.model_validate(data["baseline"]) if data.get("baseline") else None
        listed = [Gate(**each) for each in data.get("gates", [])]
        return replace(cls(**data), gates=listed, baseline=baseline)

    def change(self, result: ItemResult) -> Change | None:
        before = self.baseline.entry(result.info.id) if self.baseline else None
        if before is None or result.summary.error:
            return None
        change = compare(result.info.id, before, Entry.of(result.summary), self.tolerance_kph)
        return change._replace(correction=self.correction(result)) if change else None

    def correction(self, result: ItemResult) -> str:
        before, protocol = (
            self.baseline and self.baseline.entry(result.info.id),
            result.info.protocol,
        )
        if not before or protocol not in self.corrected_scenarios:
            return ""
        releases = self.corrections_since_baseline(protocol)
        return correction_of(result, before, releases, self.corrected_scenarios[protocol])

    def corrections_since_baseline(self, protocol: str) -> list[str]:
        """The correcting releases that this run has, and the baseline of this protocol has not."""
        since_baseline = self.baseline.later_corrections(protocol) if self.baseline else ()
        since_run = corrections_since(self.corrected_in)
        return [release for release in since_baseline if release not in since_run]
