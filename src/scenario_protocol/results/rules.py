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
    """Whether the gate comes from the ini file or a protocol, and not from the command line."""
    protocol: str | None = None
    """The name of the protocol that set the gate, and to which it is limited."""
    over_cases: str | None = None
    """If `metric` names a column, this is `min`, `max`, `mean` or `each`. Otherwise it is None."""


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a run is held to, beyond its protocols' requirements."""

    gates: list[Gate] = field(default_factory=list)
    require_gates: bool = False
    """Whether the run fails if its selection keeps anything from being checked."""
    by_id: bool = False
    """Whether the items were named by their ids, so that other protocols may not be loaded."""
    strict: bool = False
    baseline: Baseline | None = None
    tolerance_kph: float = DEFAULT_TOLERANCE_KPH
    corrected_scenarios: dict[str, list[str]] = field(default_factory=dict)
    """For each protocol whose baseline predates a correction, the scenarios now hidden."""
    corrected_in: str = "0.2.0"
    """The last correcting release that the run has. The default is for rules stored without it."""
    baseline_passed_over: str = ""
    """The reason why a baseline at the default place is not checked, if there is one."""

    def to_json(self) -> dict[str, Any]:
        baseline = self.baseline.model_dump(exclude_defaults=True) if self.baseline else None
        return vars(self) | {"gates": list(map(asdict, self.gates)), "baseline": baseline}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Rules:
        baseline = Baseline.model_validate(data["baseline"]) if data.get("baseline") else None
        listed = [Gate(**gate) for gate in data.get("gates", [])]
        return replace(cls(**data), gates=listed, baseline=baseline)

    def change(self, result: ItemResult) -> Change | None:
        """Return how a result differs from its line in the baseline, or None if it does not."""
        before = self.baseline.entry(result.info.id) if self.baseline else None
        if before is None or result.summary.error:
            return None
        change = compare(result.info.id, before, Entry.of(result.summary), self.tolerance_kph)
        return change._replace(correction=self.correction(result)) if change else None

    def correction(self, result: ItemResult) -> str:
        """Return which corrections since the baseline can have changed this result, in words."""
        before, protocol = (
            self.baseline and self.baseline.entry(result.info.id),
            result.info.protocol,
        )
        if not before or protocol not in self.corrected_scenarios:
            return ""
        releases = self.corrections_since_baseline(protocol)
        return correction_of(result, before, releases, self.corrected_scenarios[protocol])

    def corrections_since_baseline(self, protocol: str) -> list[str]:
        """Return the correcting releases that this run has, and the protocol's baseline lacks."""
        since_baseline = self.baseline.later_corrections(protocol) if self.baseline else ()
        since_run = corrections_since(self.corrected_in)
        return [release for release in since_baseline if release not in since_run]
