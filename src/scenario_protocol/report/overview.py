"""The short tables of the first screen, in which the SuTs stand side by side."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from scenario_protocol.arrays import KPH
from scenario_protocol.reading.text import count, share
from scenario_protocol.report.blocks import Block, Cell, Tone, number
from scenario_protocol.report.score_tables import GROUPS, SCENARIOS, planned_cases, sut_title
from scenario_protocol.results.item import ItemResult
from scenario_protocol.scoring.metrics import PAPERS_SCORES
from scenario_protocol.scoring.scoreboard import Row, Scoreboard
from scenario_protocol.scoring.scores import SERIES
from scenario_protocol.scoring.verdict import Verdict

MOST_SCENARIOS = 5
_HEADER = ["crash\nratio", "mean impact\nkm/h", "frequency\nscore", "mitigation\npower score"]
_NARROW_HEADER = ["crash\nratio", "mean\nkm/h", "freq.\nscore", "mitig\npower"]
_GROUP_WORDS = {"C2C": "cars", "C2VRU": "pedestrians, riders", "C2O": "objects"}
LEGEND = (
    "The scores are the share of crashes (frequency) and of crash energy (mitigation power) "
    "that the SuT removes, against a car that never reacts. The mean impact speed counts an "
    "avoided crash as 0."
)


def overview_blocks(verdict: Verdict) -> Iterator[Block]:
    for protocol in verdict.record.manifest.provenance.protocols:
        scored = (key[1] for key in verdict.board.rows(*SERIES) if key[0] == protocol)
        if suts := list(dict.fromkeys(scored)):
            yield _scores(verdict.board, protocol, suts)
            if (weakest := _weakest_scenarios(verdict.board, protocol, suts)).rows:
                yield weakest


def failures_by_scenario(verdict: Verdict) -> Block:
    """Name the scenarios with failed items. The scores need not show a missed requirement."""
    failed = set(verdict.failed_items)
    counts = Counter(item.scenario for item in verdict.record.manifest.items if item.id in failed)
    parts = [f"{items} in {scenario}" for scenario, items in counts.most_common(MOST_SCENARIOS)]
    if further := len(counts) - len(parts):
        parts.append(f"and some in {count(further, 'further scenario')}")
    return Block(notes=[Cell(f"Failed items: {', '.join(parts)}.", "bad")] if parts else [])


def _size(board: Scoreboard, protocol: str) -> str:
    """Return in words how a protocol's numbers of steps, items and cases come about."""
    items = [item for item in board.record.manifest.items if item.protocol == protocol]
    suts = len({item.sut for item in items})
    own = [item for item in items if item.sut == items[0].sut]
    scored = [item for item in own if not item.pretest]
    steps = count(len(own), "step")
    if unscored := len(own) - len(scored):
        steps = f"{len(scored):,} scored + {count(unscored, 'unscored step')}"
    if suts > 1:
        steps = f"{suts} SuTs x ({steps})" if unscored else f"{suts} SuTs x {steps}"
    text = f"{count(len(items), 'item')} = {steps}" if len(items) > len(scored) else steps
    cases = sum(item.cases for item in items)
    return f"{text}, with {count(cases, 'case')}" if cases > len(items) else text


def _scores(board: Scoreboard, protocol: str, suts: list[str]) -> Block:
    rows, planned = board.rows(*SERIES) | board.rows(*GROUPS), planned_cases(board)
    scopes = dict.fromkeys(key[2:] for key in rows if key[0] == protocol)
    kinds = Counter(scope[0] for scope in scopes)
    block = Block(
        f"{protocol}: {_size(board, protocol)}",
        ["", "", *(_HEADER if len(suts) == 1 else _NARROW_HEADER) * len(suts)],
        text_columns=2,
        optional_column=1,
        headings=[sut_title(board, sut) for sut in suts],
    )
    for kind, *group in sorted(scopes, key=lambda scope: list(kinds).index(scope[0])):
        # The total of a single group says nothing more than the group does.
        if not group or kinds[kind] > 2:
            total = "overall" if list(kinds) == ["constant"] else f"{kind} target"
            tone: Tone = "" if group else "strong"
            cells = [Cell(f" {group[0]}" if group else total, tone)]
            cells.append(Cell(_GROUP_WORDS.get("".join(group), ""), "faint"))
            for sut in suts:
                key = (protocol, sut, kind, *group)
                cells += _four_scores(rows.get(key), planned[key], tone)
            block.rows.append(cells)
    return block


def _four_scores(row: Row | None, planned: int, tone: Tone) -> list[Cell]:
    if row is None:
        return [Cell("-", "faint")] * 4
    if row["errors"]:
        return [Cell("error", "bad"), *[Cell("")] * 3]
    ratio = share(row["crash_ratio"]) + ("*" if row["cases"] < planned else "")
    texts = (
        ratio,
        number(row["mean_impact_speed_kph"]),
        *(share(row[name]) for name in PAPERS_SCORES),
    )
    return [Cell(text, tone) for text in texts]


def _weakest_scenarios(board: Scoreboard, protocol: str, suts: list[str]) -> Block:
    """List the scenarios that crash most often with any SuT, without nights that equal
    their day.
    """
    rows, planned = board.rows(*SCENARIOS), planned_cases(board)
    results: dict[tuple[str, ...], list[ItemResult]] = {}
    for result in board.record.results:
        info = result.info
        results.setdefault((*info.series, info.group, info.scenario, info.light), []).append(result)
    lines: dict[tuple[str, ...], list[Cell]] = {}
    harm: dict[tuple[str, ...], tuple[float, float]] = {}
    for scope in dict.fromkeys(key[2:] for key in rows if key[0] == protocol):
        lines[scope] = []
        for key in ((protocol, sut, *scope) for sut in suts):
            if (row := rows.get(key)) is None or row["errors"]:
                lines[scope] += [Cell("error", "bad") if row else Cell("-", "faint"), Cell("")]
                continue
            limit = _avoided_up_to(results[key]) + ("*" if row["cases"] < planned[key] else "")
            # A crash of weight 0 is not in the ratio.
            crashed = row["crash_ratio"] > 0 or row["max_impact_speed_kph"] > 0
            hardest = number(row["max_impact_speed_kph"]) if crashed else "-"
            lines[scope] += [Cell(limit), Cell(hardest)]
            if crashed:
                worst = round(row["crash_ratio"], 6), round(row["mean_impact_speed_kph"], 3)
                harm[scope] = max(harm.get(scope, worst), worst)
    weak = [
        scope
        for scope in sorted(harm, key=harm.__getitem__, reverse=True)
        if scope[-1] == "day" or lines[scope] != lines.get((*scope[:-1], "day"))
    ]
    scenarios = board.record.manifest.provenance.protocols[protocol].scenarios
    several_kinds = len({scope[0] for scope in lines}) > 1
    block = Block(
        "Scenarios that crash most often, with speeds in km/h",
        ["", "", *["avoided\nup to", "hardest\nimpact"] * len(suts)],
        text_columns=2,
        headings=[sut_title(board, sut) for sut in suts] if len(suts) > 1 else [],
        optional_column=1,
    )
    for scope in weak[:MOST_SCENARIOS]:
        kind, _, scenario, light = scope
        name = scenario + (" night" if light == "night" else "")
        name += f", {kind} target" if several_kinds else ""
        described = Cell(scenarios[scenario].description, "faint")
        block.rows.append([Cell(name), described, *lines[scope]])
    return block


def _avoided_up_to(results: Sequence[ItemResult]) -> str:
    """Return the highest speed in km/h at and below which no case crashed, pre-tests included."""
    crashed: dict[float, bool] = {}
    for result in results:
        tallies = result.summary.tallies
        for speed, cases, collided, errors in zip(
            *(tallies[name] for name in ("speed", "cases", "collided", "errors")), strict=True
        ):
            if cases:  # A control run's tally counts no case.
                crashed[speed] = crashed.get(speed, False) or collided + errors > 0
    first_crash = min((speed for speed, hit in crashed.items() if hit), default=math.inf)
    if not (avoided := [speed for speed in crashed if speed < first_crash]):
        return "none"
    return f"{math.floor(max(avoided) / KPH + 0.01)}"
