"""The results of a run as tables: in short for the first screen, or all of them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from scenario_protocol.reading.text import count
from scenario_protocol.report import score_tables
from scenario_protocol.report.blocks import Block, Cell, Tone, abridged, number
from scenario_protocol.report.overview import LEGEND, failures_by_scenario, overview_blocks
from scenario_protocol.report.score_tables import sut_title
from scenario_protocol.results.item import ItemSummary
from scenario_protocol.scoring.scores import SERIES
from scenario_protocol.scoring.verdict import Verdict

REACTIVITY = {
    "constant": "the target follows its plan, whatever the ego does",
    "synchronized": "the target seeks a collision up to a fixed point, and then holds its speed",
    "adaptive": "the target seeks a collision until it enters the conflict area",
}


def settings_line(verdict: Verdict) -> str:
    provenance = verdict.record.manifest.provenance
    steps = sorted({protocol.time_step for protocol in provenance.protocols.values()})
    summaries = (result.summary for result in verdict.record.results)
    cases = sum(
        summary.search["tried"] if summary.search else summary.cases for summary in summaries
    )
    parts = [
        count(cases, "case"),
        f"backend {provenance.backend.name}",
        f"time step {' and '.join(f'{step:g}' for step in steps)} s",
        f"seed {provenance.options.seed}",
        f"weights {verdict.board.weights.label}",
    ]
    perceptions = {protocol.perception for protocol in provenance.protocols.values()}
    if perceptions != {"clean"}:
        parts.append(f"{' and '.join(sorted(perceptions))} perception")
    if provenance.options.exhaustive:
        parts.append("exhaustive")
    return ", ".join(parts)


def short_blocks(verdict: Verdict) -> list[Block]:
    """Return the overview, and the totals of whatever an option or a protocol has asked for."""
    board, blocks = verdict.board, list(overview_blocks(verdict))
    if blocks:
        blocks[0].notes.append(Cell(LEGEND, "faint"))
    for protocol in verdict.record.manifest.provenance.protocols:
        blocks += score_tables.interval_block(board, protocol)
        blocks += score_tables.rating_blocks(board, protocol)
    blocks += [Block(notes=_procedure(verdict).notes), *_realism(verdict), _searches(verdict)]
    blocks.append(failures_by_scenario(verdict))
    for block in blocks:
        block.rows, block.detail = block.brief_rows, set()
    return [block for block in blocks if block.rows or block.notes]


def result_blocks(verdict: Verdict) -> list[Block]:
    board, blocks = verdict.board, list[Block]()
    for protocol in verdict.record.manifest.provenance.protocols:
        blocks += score_tables.score_blocks(board, protocol)
        blocks += score_tables.injury_block(board, protocol)
        blocks += score_tables.interval_block(board, protocol)
        blocks += score_tables.rating_blocks(board, protocol)
        blocks += score_tables.matrix_blocks(board, protocol)
    blocks += [_legend(verdict), _procedure(verdict), *_realism(verdict), _searches(verdict)]
    return [block for block in blocks if block.rows or block.notes]


def _legend(verdict: Verdict) -> Block:
    rows = verdict.board.rows(*SERIES).values()
    text = (
        "km/h: how fast the two meet. Its mean counts an avoided case as 0; 'if hit' does not. "
        "The last two are the frequency score and the mitigation power score."
    )
    if any(row["frequency_score_spread"] > 0 for row in rows):
        text += " ± is the spread if each ladder first failed 5 km/h sooner or later."
    if any(not math.isnan(row["injury_reduction"]) for row in rows):
        text += " Injuries are serious or fatal ones, by second-hand risk curves for adults."
    items = verdict.record.manifest.items
    if any(item.ladder for item in items):
        text += (
            " A ladder is a row of steps, each harder than the last. Once one gets no response,"
            " the rest are judged: counted as crashes without being run."
        )
    if any(item.pretest for item in items):
        text += " A pre-test is an easy first step that is not scored."
    for kind in dict.fromkeys(item.parametrization for item in items):
        text += f" '{kind} target': {REACTIVITY[kind]}." if kind in REACTIVITY else ""
    if verdict.board.tallies["from_a_table"].any():
        text += " Cases from a table count by their weights."
    return Block(notes=[Cell(text, "faint")] if rows else [])


def _procedure(verdict: Verdict) -> Block:
    """Count the expected, executed and judged steps, as in Table 2C of Di Lillo et al."""
    block = Block("Test procedure", ["", "expected", "executed", "judged", "pre-tests", "done"])
    expected = Counter(item.series for item in verdict.record.manifest.items if not item.pretest)
    wrong = []
    for key, results in verdict.record.by_series().items():
        if not any(result.info.ladder for result in results):
            continue
        scored = Counter(result.summary.outcome for result in results if not result.info.pretest)
        executed = scored.total() - scored["judged"] - scored["error"]
        pretests = sum(
            result.info.pretest and result.summary.outcome != "judged" for result in results
        )
        counts = expected[key], executed, scored["judged"], pretests
        done = math.floor(100 * (executed + scored["judged"]) / expected[key])
        name = f"{key[0]} {sut_title(verdict.board, key[1])} {key[2]}"
        block.rows.append([Cell(text) for text in (name, *map(str, counts), f"{done}%")])
        wrong += [
            Cell(f"  {result.info.id}: {_misjudged(result.summary)}", "warn")
            for result in results
            if result.summary.misjudged
        ]
    if block.rows and (wrong or verdict.record.manifest.provenance.options.exhaustive):
        heading = (
            f"The procedure would have judged {count(len(wrong), 'step')} "
            f"wrongly{':' if wrong else '.'}"
        )
        block.notes = [Cell(heading), *wrong]
    return block


def _misjudged(summary: ItemSummary) -> str:
    return (
        summary.wording if summary.cases == 1 else f"{summary.misjudged} of {summary.cases} cases"
    )


def _realism(verdict: Verdict) -> Iterator[Block]:
    for key, results in verdict.record.by_series().items():
        rated = [result for result in results if result.summary.realism]
        if not rated:
            continue
        scenarios = {"overall": rated}
        for result in rated:
            scenarios.setdefault(f" {result.info.scenario}", []).append(result)
        title = f"{key[0]}: realism of the least plausible track, {key[1]}, {key[2]} target"
        block = Block(
            title, ["", "target", "band", "ego", "band"], detail=set(range(1, len(scenarios)))
        )
        for name, items in scenarios.items():
            block.rows.append([Cell(name, "strong" if items is rated else "")])
            for role in ("target", "ego"):
                tracks = [(result.summary.realism or {})[role] for result in items]
                worst = max(tracks, key=lambda track: (track["rank"], track["score"] or 0))
                tone: Tone = "bad" if worst["band"] == "implausible" else ""
                score = math.nan if worst["score"] is None else worst["score"]
                block.rows[-1] += [Cell(number(score), tone), Cell(worst["band"], tone)]
                if worst["reason"] and items is not rated:
                    block.notes.append(Cell(f"{name.strip()}, {role}: {worst['reason']}", "warn"))
        block.notes = abridged(block.notes)
        yield block


def _searches(verdict: Verdict) -> Block:
    block = Block("Falsification", ["", "cases", "avoidable", "unavoidable", ""])
    for result in verdict.record.results:
        if (search := result.summary.search) is not None:
            info, found = result.info, search["counterexample"]
            counts = (f"{search[name]:,}" for name in ("tried", "avoidable", "unavoidable"))
            name = Cell(f"{info.sut} {info.scenario} {info.parametrization}")
            outcome = Cell("falsified", "bad") if found else Cell("held", "good")
            block.rows.append(
                [
                    name,
                    *map(Cell, counts),
                    Cell("error", "bad") if result.summary.error else outcome,
                ]
            )
    return block
