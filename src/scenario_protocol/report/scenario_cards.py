"""What the page shows of each scenario: a plot, the causes of its crashes, and its steps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from scenario_protocol.causes.crashes import Crash
from scenario_protocol.report.grids import Grid, grid_of
from scenario_protocol.report.ladders import ladder_plot
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.scoring.verdict import Verdict


class ScenarioCard(NamedTuple):
    info: ItemInfo
    """Any one of the scenario's items, for the names that they share."""
    description: str
    crash_ratio: float
    """The mean over all items and SuTs, by which the cards are ordered."""
    failed: bool
    causes: dict[str, Counter[str]]
    """The number of steps that crash, by SuT and then by cause."""
    plot: dict[str, Any]
    grid: Grid


def scenario_cards(verdict: Verdict, crashes: Sequence[Crash]) -> list[ScenarioCard]:
    """Return a card for each scenario and parametrization that has a result, the worst first."""
    record, failed = verdict.record, set(verdict.failed_items)
    changes = {change.item: change.worse for change in verdict.changes}
    cause_of = {crash.info.id: crash.cause.phrase for crash in crashes}
    sections: dict[tuple[str, str, str], list[ItemInfo]] = {}
    for item in record.manifest.items:
        sections.setdefault((item.protocol, item.scenario, item.parametrization), []).append(item)
    cards = []
    for (protocol, scenario, _), items in sections.items():
        if results := [result for item in items if (result := record.get(item.id))]:
            described = record.manifest.provenance.protocols[protocol].scenarios[scenario]
            causes: dict[str, Counter[str]] = {}
            for item in items:
                if item.id in cause_of:
                    causes.setdefault(item.sut, Counter())[cause_of[item.id]] += 1
            card = ScenarioCard(
                items[0],
                described.description,
                sum(result.summary.crash_ratio for result in results) / len(results),
                any(item.id in failed for item in items),
                causes,
                ladder_plot(record, results),
                grid_of(verdict, items, changes),
            )
            cards.append(card)
    return sorted(cards, key=lambda card: (not card.failed, -card.crash_ratio))
