"""Shows what a reader has to know before trusting the scores, and what decided the verdict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from scenario_protocol.protocol.corrections import corrections_since
from scenario_protocol.reading.text import count, fold, share
from scenario_protocol.report.blocks import Block, Cell, abridged
from scenario_protocol.report.gate_tables import gates_side_by_side, gates_with_margins
from scenario_protocol.results.tally import is_false_activation
from scenario_protocol.scoring.scores import SERIES
from scenario_protocol.scoring.verdict import Verdict

_CASE_WARNINGS = {
    "rushed": "the pre-crash time leaves no time to react: braking from the start could not "
    "stop short.",
    "cut_short": "the scenario ended on a collision course, which counts as avoided.",
    "aggravated": "the intervention made the crash harder than a car that never reacts has it.",
    "late_contacts": "the ego waited until its case had ended as avoided, then drove on and "
    "collided. To fail on that, use --scenario-strict or the gate 'late_contact_ratio <= 0'.",
}


def decision_blocks(verdict: Verdict, detailed: bool = True) -> list[Block]:
    missing = abridged(list(map(Cell, verdict.lost)), 30) if verdict.on_track else []
    blocks = [
        Block("Missing runs, left out of the scores", notes=missing),
        Block(notes=list(_warnings(verdict))),
        _baseline(verdict),
        gates_with_margins(verdict) if detailed else gates_side_by_side(verdict),
    ]
    return [block for block in blocks if block.rows or block.notes]


def _warnings(verdict: Verdict) -> Iterator[Cell]:
    manifest = verdict.record.manifest
    yield from (Cell(text, "warn") for text in manifest.notes)
    if manifest.reused:
        reused = f"{len(manifest.reused)} of {count(len(manifest.items), 'item')}"
        yield Cell(f"Resumed: {reused} reused from an earlier run.")
    protocols = manifest.provenance.protocols.values()
    if releases := {
        release for described in protocols for release in corrections_since(described.corrected_in)
    }:
        yield Cell(f"These results predate {_corrections_of(releases)}.", "warn")
    if not manifest.provenance.falsify:
        for protocol in manifest.provenance.protocols:
            items = (item for item in manifest.items if item.protocol == protocol)
            if (absent := verdict.board.weights.share_without_steps(items)) >= 0.005:
                yield Cell(
                    f"Warning: {absent:.0%} of the weights is on scenarios that {protocol} does "
                    "not have. Its scores are over the rest.",
                    "warn",
                )
    summaries = ((result.info.sut, result.summary) for result in verdict.record.results)
    for name, why in {
        sut: summary.unrepeatable for sut, summary in summaries if summary.unrepeatable
    }.items():
        yield Cell(f"Warning: the results of {name} do not repeat: {why}.", "warn")
    for name, sut in manifest.provenance.suts.items():
        if own := ["sensors"] * sut.own_sensors + ["vehicle"] * sut.own_vehicle:
            yield Cell(f"{name} brought its own {' and '.join(own)}.", "faint")
    if any(not item.pretest for item in manifest.items if item.id not in verdict.items):
        ran = f"{len(verdict.items)} of {count(len(manifest.items), 'item')}"
        yield Cell(
            f"Partial run: {ran}. These are not the protocol's scores; * marks a part.", "warn"
        )
    for key, results in verdict.record.by_series().items():
        who = f"{key[1]} ({key[0]}, {key[2]})"
        controls = [control for result in results for control in result.summary.controls]
        if false := list(filter(is_false_activation, controls)):
            ratio = share(verdict.board.rows(*SERIES)[key]["false_activation_ratio"])
            verbs = {"intervened" if control["intervened"] else "warned" for control in false}
            yield Cell(
                f"Warning: {who} {' or '.join(sorted(verbs))} in {len(false)} of "
                f"{count(len(controls), 'control run')}, where the target is absent or beside the "
                f"road (false_activation_ratio {ratio}). That can flatter its scores.",
                "warn",
            )
    several_suts = len(manifest.provenance.suts) > 1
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
    worse: list[Cell] = []
    better: list[Cell] = []
    for change in verdict.changes:
        if change.worse:
            worse.append(Cell(f"worse: {change.item}: {change}", "bad", item=change.item))
        else:
            better.append(Cell(f"improved: {change.item}: {change}", "good", item=change.item))
    tolerance = f"tolerance {verdict.rules.tolerance_kph:g} km/h"
    heading = Cell(f"{len(worse)} worse, {len(better)} improved ({tolerance})")
    notes = [heading, *_baseline_gaps(verdict), *abridged(worse, 20), *abridged(better, 20)]
    return Block("Against the baseline", notes=notes)


def _baseline_gaps(verdict: Verdict) -> Iterator[Cell]:
    """Yield a warning for each way in which the baseline and this run do not cover the same."""
    rules, protocols = verdict.rules, verdict.record.manifest.provenance.protocols
    if absent := verdict.only_in_baseline:
        yield Cell(f"{count(len(absent), 'item')} of it did not run, such as {absent[0]}.", "warn")
    known = rules.baseline.protocols if rules.baseline else {}
    if others := [name for name in known if fold(name) not in map(fold, protocols)]:
        yield Cell(f"Its other protocols are not in this run: {', '.join(others)}.", "warn")
    if rules.corrected_scenarios:
        releases = {
            release for name in protocols for release in rules.corrections_since_baseline(name)
        }
        yield Cell(
            f"It predates {_corrections_of(releases)}. Review what changed, and renew it with "
            "--scenario-update-baseline.",
            "warn",
        )
        yield from _not_in_an_older_baseline(verdict)
        touched = Counter(
            (result.info.protocol, result.info.scenario, why.replace("corrected in", "in"))
            for result in verdict.record.results
            if (why := rules.correction(result))
        )
        yield from abridged(
            [
                Cell(f"corrected: {count(items, 'item')} of {protocol} {scenario}, {why}", "warn")
                for (protocol, scenario, why), items in touched.items()
            ]
        )


def _corrections_of(releases: set[str]) -> str:
    return f"the corrections of release {' and '.join(sorted(releases))} (see docs/upgrading.md)"


def _not_in_an_older_baseline(verdict: Verdict) -> Iterator[Cell]:
    baseline = verdict.rules.baseline
    assert baseline is not None
    pairs = [(baseline.entry(result.info.id), result.summary) for result in verdict.record.results]
    if added := sum(entry is None for entry, _ in pairs):
        yield Cell(f"It lacks {count(added, 'item')} of scenarios that were added since.", "warn")
    if any(entry and entry.colour is None and now.colours for entry, now in pairs):
        yield Cell("It holds no colours or points, so those are not compared.", "warn")
