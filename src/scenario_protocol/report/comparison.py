"""Shows what changed between two runs, by score and by step."""

from __future__ import annotations

import math
from typing import Any

from scenario_protocol.reading.text import share
from scenario_protocol.report.blocks import Block, Cell, Tone, number
from scenario_protocol.report.score_tables import walk
from scenario_protocol.results import baseline
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.provenance import differences
from scenario_protocol.results.record import Record
from scenario_protocol.scoring.metrics import METRICS
from scenario_protocol.scoring.scoreboard import Row, Scoreboard
from scenario_protocol.scoring.scores import SERIES

_SHOWN = [name for name, metric in METRICS.items() if metric.title]
Series = tuple[str, ...]


def comparison_blocks(before: Record, after: Record, tolerance_kph: float) -> list[Block]:
    first, second = (list(Scoreboard(record).rows(*SERIES)) for record in (before, after))
    pairs = _pairs(first, second)
    blocks = [Block(notes=_warnings(before, after))]
    for old, new in pairs:
        title = " ".join(
            dict.fromkeys(
                f"{a}" if a == b else f"{a} -> {b}" for a, b in zip(old, new, strict=True)
            )
        )
        results = _by_step(before, old), _by_step(after, new)
        shared = [step for step in results[0] if step in results[1]]
        scored = (
            _rows(record, series, [by_step[step] for step in shared])
            for record, series, by_step in zip((before, after), (old, new), results, strict=True)
        )
        blocks += [_scores(title, *scored), Block(notes=_steps(*results, tolerance_kph))]
    for side, (label, listed) in enumerate((("first", first), ("second", second))):
        alone = [series for series in listed if series not in {pair[side] for pair in pairs}]
        blocks.append(
            Block(
                notes=[
                    Cell(f"Only in the {label} run: {' '.join(series)}", "warn") for series in alone
                ]
            )
        )
    return [block for block in blocks if block.rows or block.notes]


def _pairs(first: list[Series], second: list[Series]) -> list[tuple[Series, Series]]:
    """Pair the series of equal names. If each run has only one SuT or parametrization, any do."""
    free = [
        at for at in (1, 2) if all(len({key[at] for key in keys}) == 1 for keys in (first, second))
    ]
    return [
        (a, b)
        for a in first
        for b in second
        if all(a[at] == b[at] or at in free for at in range(3))
    ]


def _warnings(before: Record, after: Record) -> list[Cell]:
    (old_settings, old), (new_settings, new) = (
        baseline.made_with(record.manifest) for record in (before, after)
    )
    found = differences(old_settings, new_settings)
    found += [
        text for name in old if name in new for text in differences(old[name], new[name], name)
    ]
    notes = [Cell(f"Warning: the runs differ in {text}.", "warn") for text in found]
    if any("parametrizations" in text for text in found):
        reason = (
            "Results of different parametrizations cannot be compared, not even relative "
            "ones (Glasmacher et al.)."
        )
        notes.append(Cell(reason, "bad"))
    for label, record in (("first", before), ("second", after)):
        if len(record.results) < len(record.manifest.items):
            notes.append(
                Cell(f"Warning: the {label} run is partial. Only steps in both runs count.", "warn")
            )
    return notes


def _scores(title: str, old: dict[Any, tuple[str, Row]], new: dict[Any, tuple[str, Row]]) -> Block:
    block = Block(title, ["", *(METRICS[name].title.replace(" ", "\n") for name in _SHOWN)])
    for key in (key for key in old if key in new):
        cells = [_change(metric, old[key][1][metric], new[key][1][metric]) for metric in _SHOWN]
        if len(key) < 2 or any(cell.tone for cell in cells):
            block.rows.append([Cell(old[key][0], "strong" if len(key) < 2 else ""), *cells])
    return block


def _change(metric: str, old: float, new: float) -> Cell:
    first, second = map(number if metric.endswith("kph") else share, (old, new))
    if first == second:
        return Cell(second)
    better = new - old if METRICS[metric].higher_is_better else old - new
    tone: Tone = "warn" if math.isnan(better) else "good" if better > 0 else "bad"
    return Cell(f"{first}→{second}", tone)


def _by_step(record: Record, series: Series) -> dict[str, ItemResult]:
    """Return a series' results by the name of their step, without the parametrization in it."""
    return {
        result.info.step.replace(f"[{series[2]}", "[").replace("[-", "["): result
        for result in record.results
        if result.info.series == series
    }


def _rows(record: Record, series: Series, results: list[ItemResult]) -> dict[Any, tuple[str, Row]]:
    """Score these results alone, so that a step which one run lacks changes nothing."""
    if all(result.info.pretest for result in results):
        return {}
    board = Scoreboard(Record.begin(record.manifest, None, results))
    return {key[3:]: (name, row) for key, name, row in walk(board, series)}


def _steps(
    old: dict[str, ItemResult], new: dict[str, ItemResult], tolerance_kph: float
) -> list[Cell]:
    notes, shared = [], [step for step in old if step in new]
    for step in shared:
        before, after = (
            None if summary.error else baseline.Entry.of(summary)
            for summary in (old[step].summary, new[step].summary)
        )
        if before is None or after is None:
            notes.append(
                Cell(
                    f"error: {step}: before: {before or 'error'}; after: {after or 'error'}", "warn"
                )
            )
        elif change := baseline.compare(step, before, after, tolerance_kph):
            notes.append(
                Cell(f"worse: {step}: {change}", "bad")
                if change.worse
                else Cell(f"improved: {step}: {change}", "good")
            )
    worse, better = (sum(note.tone == tone for note in notes) for tone in ("bad", "good"))
    heading = (
        f"Of {len(shared)} steps in both runs, {worse} got worse and {better} improved "
        f"(tolerance {tolerance_kph:g} km/h)."
    )
    return [Cell(heading), *sorted(notes, key=lambda note: note.tone)]
