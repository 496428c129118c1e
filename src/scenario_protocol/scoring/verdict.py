"""Judges each item and the whole run. The terminal, the files and the exit status all show this."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any, Literal, NamedTuple

from scenario_protocol.arrays import KPH
from scenario_protocol.reading.text import count, share
from scenario_protocol.results.baseline import (
    Change,
)
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.record import Record
from scenario_protocol.results.rules import Rules
from scenario_protocol.scoring import gates
from scenario_protocol.scoring.gates import GateResult
from scenario_protocol.scoring.scoreboard import Scoreboard
from scenario_protocol.scoring.scores import SERIES


class ItemVerdict(NamedTuple):
    status: Literal["passed", "xfailed", "skipped", "failed"]
    reason: str = ""


def judge_item(result: ItemResult, rules: Rules) -> ItemVerdict:
    summary = result.summary
    if summary.error:
        return ItemVerdict("failed", summary.error)
    if summary.search is not None:
        found = summary.search["counterexample"]
        return ItemVerdict("failed", summary.search["report"]) if found else ItemVerdict("passed")
    speed = f"{summary.max_impact_speed / KPH:.1f} km/h"
    happened = f"{summary.wording.replace('_', ' ')}, impact at {speed}"
    if summary.cases > 1:
        weighted = "" if summary.weighted_crash_ratio is None else " by weight"
        ratio = (
            f"{share(summary.crash_ratio)}{weighted} ({summary.collided} of {summary.cases} cases)"
        )
        happened = f"crash ratio {ratio}, impact at up to {speed}"
        if summary.aggravated:
            happened += f", {summary.aggravated} aggravated"
    faults = [f"Missed requirement: {shortfall}." for shortfall in summary.shortfalls]
    if (change := rules.change(result)) and change.worse:
        faults.append(
            f"Worse than the baseline (tolerance {rules.tolerance_kph:g} km/h): {change}."
        )
        if summary.unrepeatable:
            faults.append(
                f"That may be chance, since results do not repeat: {summary.unrepeatable}."
            )
    if rules.strict and summary.collided:
        faults.append(f"Collision under --scenario-strict, which requires no contact: {happened}.")
    if rules.strict and summary.late_contacts:
        faults.append(
            "Late contact under --scenario-strict: after its case had ended, the ego drove on and "
            f"hit at {summary.late_contact_speed / KPH:.1f} km/h."
        )
    judged = f"judged: no response in {summary.judged_by}" if summary.outcome == "judged" else ""
    if faults:
        return ItemVerdict("failed", "\n".join(filter(None, [*faults, judged, *summary.story])))
    if judged:
        return ItemVerdict("skipped", judged)
    return ItemVerdict("xfailed", happened) if summary.collided else ItemVerdict("passed")


class Verdict:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.rules = record.manifest.rules
        self.board = Scoreboard(record)
        self.items = {result.info.id: judge_item(result, self.rules) for result in record.results}
        self.missing = [item.id for item in record.manifest.items if item.id not in self.items]
        deselected, baseline = set(record.manifest.deselected), self.rules.baseline
        self.lost = [item_id for item_id in self.missing if item_id not in deselected]
        self.only_in_baseline = baseline.absent_from(record.manifest) if baseline else []
        self.on_track = record.manifest.provenance.backend.name == "track"

    @property
    def problems(self) -> list[str]:
        """The faults of the run itself, as opposed to those of an item or a gate."""
        sharing = (result.info.sut for result in self.record.results if result.summary.shared_state)
        influenced = (f"the cases of {sut} influence each other" for sut in sharing)
        return list(dict.fromkeys([*self._missing_evidence(), *influenced, *self.record.problems]))

    def _missing_evidence(self) -> Iterator[str]:
        if self.lost and self.on_track:
            yield f"{count(len(self.lost), 'run')} missing"
        elif self.lost:
            yield f"{count(len(self.lost), 'selected item')} did not finish"
        elif self.rules.require_gates:
            yield from self._unchecked()

    def _unchecked(self) -> Iterator[str]:
        """Yield what the selection has kept from being checked, other than gates."""
        manifest = self.record.manifest
        left_out = [item for item in manifest.items if item.id not in self.items]
        searching = bool(manifest.provenance.falsify)
        unchecked = {
            "held against the baseline": left_out if self.rules.baseline else [],
            "held to --scenario-strict": left_out if self.rules.strict else [],
            "searched": left_out if searching else [],
            "held to their requirements": [
                item for item in left_out if item.has_requirements and not searching
            ],
        }
        for what, items in unchecked.items():
            if items:
                yield f"{count(len(items), 'item')} not selected, and so not {what}"
        if not self.items and not any(unchecked.values()):
            yield "no item was selected"
        if absent := self.only_in_baseline:
            yield (
                f"{count(len(absent), 'item')} of the baseline did not run, such as {absent[0]}. "
                "If they are gone for good, delete their lines"
            )

    @cached_property
    def gates(self) -> list[GateResult]:
        listed, required = self.rules.gates, self.rules.require_gates
        braked_blindly = gates.blind_braking(listed, self.record)
        return [gates.evaluate(gate, self.board, required, braked_blindly) for gate in listed]

    @cached_property
    def changes(self) -> list[Change]:
        return list(filter(None, map(self.rules.change, self.record.results)))

    @cached_property
    def failed_items(self) -> list[str]:
        excused = set(self.record.manifest.excused)
        return [
            key
            for key, item in self.items.items()
            if item.status == "failed" and key not in excused
        ]

    @property
    def faults(self) -> list[str]:
        failed_gates = sum(result.status == "failed" for result in self.gates)
        counted = ((failed_gates, "gate"), (len(self.failed_items), "item"))
        return [
            f"{count(number, noun)} failed" for number, noun in counted if number
        ] + self.problems

    @property
    def passed(self) -> bool:
        return bool(self.items) and not self.faults

    @property
    def headline(self) -> str:
        if self.faults:
            return f"FAILED: {'; '.join(self.faults)}"
        planned = count(len(self.record.manifest.items), "item")
        if not self.items:
            return f"NOT RUN: none of {planned} was selected"
        held = sum(result.status == "passed" for result in self.gates)
        parts = [f"{count(held, 'gate')} held"] if held else []
        if waived := len(self.gates) - held:
            parts.append(f"{count(waived, 'gate')} not evaluated")
        if self.missing:
            parts.append(f"only {len(self.items)} of {planned} ran")
        if self.only_in_baseline:
            parts.append(f"{count(len(self.only_in_baseline), 'baseline item')} not run")
        if self.rules.baseline_passed_over:
            parts.append("the baseline was not checked")
        return f"PASSED: {'; '.join(parts) or 'no item failed, and no gate is set'}"

    def to_json(self) -> dict[str, Any]:
        levels = SERIES, (*SERIES, "group"), (*SERIES, "group", "scenario", "light")
        scores = [
            dict(zip(by, key, strict=True)) | row
            for by in levels
            for key, row in self.board.rows(*by).items()
        ]
        content = {
            "verdict": "failed" if self.faults else "passed" if self.passed else "not run",
            "headline": self.headline,
            "complete": not self.missing,
            "problems": self.problems,
            "run_problems": self.record.problems,
            "failed_items": self.failed_items,
            "gates": list(map(asdict, self.gates)),
            "scores": scores,
        }
        return _without_nan(content) | self.record.manifest.to_json()  # type: ignore[no-any-return]


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
