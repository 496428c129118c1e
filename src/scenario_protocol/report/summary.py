"""What every view of a verdict says, in order."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from scenario_protocol.protocol.corrections import LAST_CORRECTED_IN
from scenario_protocol.reading.text import count, fold, share
from scenario_protocol.report import score_tables
from scenario_protocol.report.blocks import Block, Cell, Tone, abridged, number
from scenario_protocol.report.score_tables import sut_title
from scenario_protocol.results.item import ItemResult, ItemSummary
from scenario_protocol.results.tally import is_false_activation
from scenario_protocol.scoring.gates import shown
from scenario_protocol.scoring.scores import SERIES
from scenario_protocol.scoring.verdict import Verdict

_TONES: dict[str, Tone] = {"passed": "good", "failed": "bad"}

_CORRECTIONS = f"release {LAST_CORRECTED_IN} (see docs/upgrading.md)"
_CASE_WARNINGS = {
    "rushed": "the pre-crash time leaves no time to react: braking from the start could not "
    "stop short.",
    "cut_short": "the scenario ended on a collision course, which counts as avoided.",
    "aggravated": "the intervention made the crash harder than a car that never reacts has it.",
    "late_contacts": "the ego waited until its case had ended as avoided, then drove on and "
    "collided. To fail on that, use --scenario-strict or the gate 'late_contact_ratio <= 0'.",
}


def settings_line(verdict: Verdict) -> str:
    provenance = verdict.record.manifest.provenance
    steps = sorted({each["time_step"] for each in provenance["protocols"].values()})
    summaries = (each.summary for each in verdict.record.results)
    cases = sum(each.search["tried"] if each.search else each.cases for each in summaries)
    parts = [
        count(cases, "case"),
        f"backend {provenance['backend']['name']}",
        f"time step {' and '.join(f'{step:g}' for step in steps)} s",
        f"seed {provenance['seed']}",
        f"weights {verdict.board.weights.label}",
    ]
    perceptions = {each.get("perception", "clean") for each in provenance["protocols"].values()}
    if perceptions != {"clean"}:
        parts.append(f"{' and '.join(sorted(perceptions))} perception")
    if provenance["exhaustive"]:
        parts.append("exhaustive")
    return ", ".join(parts)


def result_blocks(verdict: Verdict) -> list[Block]:
    board, blocks = verdict.board, list[Block]()
    for protocol in verdict.record.manifest.provenance["protocols"]:
        blocks += score_tables.score_blocks(board, protocol)
        blocks += score_tables.injury_block(board, protocol)
        blocks += score_tables.interval_block(board, protocol)
        blocks += score_tables.rating_blocks(board, protocol)
        blocks += score_tables.matrix_blocks(board, protocol)
    blocks += [_legend(verdict), _procedure(verdict), *_realism(verdict), _searches(verdict)]
    return [block for block in blocks if block.rows or block.notes]


def decision_blocks(verdict: Verdict) -> list[Block]:
    """What a reader has to know before trusting the scores, and what decided the verdict."""
    missing = abridged(list(map(Cell, verdict.lost)), 30) if verdict.on_track else []
    blocks = [
        Block("Missing runs, left out of the scores", notes=missing),
        Block(notes=list(_warnings(verdict))),
        _baseline(verdict),
        _gates(verdict),
    ]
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
    if verdict.board.tallies["from_a_table"].any():
        text += " Cases from a table count by their weights."
    return Block(notes=[Cell(text, "faint")] if rows else [])


def _by_series(verdict: Verdict) -> dict[tuple[str, str, str], list[ItemResult]]:
    series: dict[tuple[str, str, str], list[ItemResult]] = {}
    for result in verdict.record.results:
        series.setdefault(result.info.series, []).append(result)
    return series


def _procedure(verdict: Verdict) -> Block:
    """The counts of the paper's Table 2C."""
    block = Block("Test procedure", ["", "expected", "executed", "judged", "pre-tests", "done"])
    expected = Counter(item.series for item in verdict.record.manifest.items if not item.pretest)
    wrong = []
    for key, results in _by_series(verdict).items():
        if not any(each.info.ladder for each in results):
            continue
        scored = Counter(each.summary.outcome for each in results if not each.info.pretest)
        executed = scored.total() - scored["judged"] - scored["error"]
        pretests = sum(each.info.pretest and each.summary.outcome != "judged" for each in results)
        counts = expected[key], executed, scored["judged"], pretests
        done = math.floor(100 * (executed + scored["judged"]) / expected[key])
        name = f"{key[0]} {sut_title(verdict.board, key[1])} {key[2]}"
        block.rows.append([Cell(text) for text in (name, *map(str, counts), f"{done}%")])
        wrong += [
            Cell(f"  {each.info.id}: {_misjudged(each.summary)}", "warn")
            for each in results
            if each.summary.misjudged
        ]
    if block.rows and (wrong or verdict.record.manifest.provenance["exhaustive"]):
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
    for key, results in _by_series(verdict).items():
        rated = [each for each in results if each.summary.realism]
        if not rated:
            continue
        scenarios = {"overall": rated}
        for each in rated:
            scenarios.setdefault(f" {each.info.scenario}", []).append(each)
        title = f"{key[0]}: realism of the least plausible track, {key[1]}, {key[2]} target"
        block = Block(
            title, ["", "target", "band", "ego", "band"], detail=set(range(1, len(scenarios)))
        )
        for name, items in scenarios.items():
            block.rows.append([Cell(name, "strong" if items is rated else "")])
            for role in ("target", "ego"):
                tracks = [(each.summary.realism or {})[role] for each in items]
                worst = max(tracks, key=lambda each: (each["rank"], each["score"] or 0))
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


def _warnings(verdict: Verdict) -> Iterator[Cell]:
    manifest = verdict.record.manifest
    yield from (Cell(text, "warn") for text in manifest.notes)
    if manifest.reused:
        reused = f"{len(manifest.reused)} of {count(len(manifest.items), 'item')}"
        yield Cell(f"Resumed: {reused} reused from an earlier run.")
    if any("corrected_in" not in each for each in manifest.provenance["protocols"].values()):
        yield Cell(f"These results predate the corrections of {_CORRECTIONS}.", "warn")
    for protocol in () if manifest.provenance["falsify"] else manifest.provenance["protocols"]:
        items = (item for item in manifest.items if item.protocol == protocol)
        if (absent := verdict.board.weights.share_without_steps(items)) >= 0.005:
            yield Cell(
                f"Warning: {absent:.0%} of the weights is on scenarios that {protocol} does not "
                "have. Its scores are over the rest.",
                "warn",
            )
    for name, sut in manifest.provenance["suts"].items():
        if own := [part for part in ("sensors", "vehicle") if sut.get(f"own_{part}")]:
            yield Cell(f"{name} brought its own {' and '.join(own)}.")
    if any(not item.pretest for item in manifest.items if item.id not in verdict.items):
        ran = f"{len(verdict.items)} of {count(len(manifest.items), 'item')}"
        yield Cell(
            f"Partial run: {ran}. These are not the protocol's scores; * marks a part.", "warn"
        )
    for key, results in _by_series(verdict).items():
        who = f"{key[1]} ({key[0]}, {key[2]})"
        controls = [control for each in results for control in each.summary.controls]
        if false := list(filter(is_false_activation, controls)):
            ratio = share(verdict.board.rows(*SERIES)[key]["false_activation_ratio"])
            verbs = {"intervened" if each["intervened"] else "warned" for each in false}
            yield Cell(
                f"Warning: {who} {' or '.join(sorted(verbs))} in {len(false)} of "
                f"{count(len(controls), 'control run')}, where the target is absent or beside the "
                f"road (false_activation_ratio {ratio}). That can flatter its scores.",
                "warn",
            )
    several_suts = len(manifest.provenance["suts"]) > 1
    for name, text in _CASE_WARNINGS.items():
        totals: dict[str, list[int]] = {}
        for result in verdict.record.results:
            info = result.info
            whose = f" with {info.sut}" if name != "rushed" and several_suts else ""
            total = totals.setdefault(f"{info.protocol} {info.scenario}{whose}", [0, 0])
            total[:] = total[0] + getattr(result.summary, name), total[1] + result.summary.cases
        yield from abridged(
            [
                Cell(f"Warning: in {some:,} of {count(cases, 'case')} of {where}, {text}", "warn")
                for where, (some, cases) in totals.items()
                if some
            ]
        )


def _baseline(verdict: Verdict) -> Block:
    if why := verdict.rules.baseline_passed_over:
        return Block(notes=[Cell(f"Not checked: {why}", "warn")])
    if verdict.rules.baseline is None:
        return Block()
    worse = [Cell(f"worse: {each.item}: {each}", "bad") for each in verdict.changes if each.worse]
    better = [
        Cell(f"improved: {each.item}: {each}", "good") for each in verdict.changes if not each.worse
    ]
    tolerance = f"tolerance {verdict.rules.tolerance_kph:g} km/h"
    heading = Cell(f"{len(worse)} worse, {len(better)} improved ({tolerance})")
    notes = [heading, *_baseline_gaps(verdict), *abridged(worse, 20), *abridged(better, 20)]
    return Block("Against the baseline", notes=notes)


def _baseline_gaps(verdict: Verdict) -> Iterator[Cell]:
    """Where the baseline and this run do not speak of quite the same."""
    rules, protocols = verdict.rules, verdict.record.manifest.provenance["protocols"]
    if absent := verdict.only_in_baseline:
        yield Cell(f"{count(len(absent), 'item')} of it did not run, such as {absent[0]}.", "warn")
    known = rules.baseline.protocols if rules.baseline else {}
    if others := [name for name in known if fold(name) not in map(fold, protocols)]:
        yield Cell(f"Its other protocols are not in this run: {', '.join(others)}.", "warn")
    if rules.corrected_scenarios:
        yield Cell(
            f"It predates the corrections of {_CORRECTIONS}. Review what changed, and renew it "
            "with --scenario-update-baseline.",
            "warn",
        )
        touched = Counter(
            (each.info.protocol, each.info.scenario, why)
            for each in verdict.record.results
            if (why := rules.correction(each))
        )
        yield from abridged(
            [
                Cell(f"corrected: {count(items, 'item')} of {protocol} {scenario}: {why}", "warn")
                for (protocol, scenario, why), items in touched.items()
            ]
        )


def _gates(verdict: Verdict) -> Block:
    block = Block("Gates", ["", "", "value", "threshold", "margin"], text_columns=2)
    for result in verdict.gates:
        gate, tone = result.gate, _TONES.get(result.status, "warn")
        status = "NOT EVALUATED" if result.status == "not evaluated" else result.status.upper()
        block.rows.append([Cell(status, tone), Cell(gate.text, "strong"), *[Cell("")] * 3])
        if result.reason:
            block.notes.append(Cell(f"{gate.text}: {result.reason}", tone))
        for each in result.readings:
            name = Cell(f" {' '.join(each.series)}")
            threshold, tone = (
                Cell(f"{gate.operator} {gate.threshold:g}"),
                _TONES.get(each.status, "warn"),
            )
            if each.reason:
                block.notes.append(
                    Cell(f"{gate.text}, {' '.join(each.series)}: {each.reason}.", tone)
                )
                block.rows.append([Cell(""), name, Cell("-", tone), threshold, Cell("-", tone)])
            else:
                value, margin = shown(each.value, gate.threshold), f"{each.margin:+.3g}"
                block.rows.append(
                    [Cell(""), name, Cell(value, tone), threshold, Cell(margin, tone)]
                )
    block.notes = abridged(block.notes, 20)
    return block
