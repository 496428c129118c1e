"""Words the line that says what to try after a run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from scenario_protocol.causes.crashes import Crash
from scenario_protocol.causes.naming import UNAVOIDABLE
from scenario_protocol.results.tally import is_false_activation
from scenario_protocol.scoring.gates import GateResult, items_in_scope
from scenario_protocol.scoring.metrics import METRICS
from scenario_protocol.scoring.verdict import Verdict

_ABOUT_CRASHES = [name for name, metric in METRICS.items() if metric.is_about_crashes]


def next_step(verdict: Verdict, page: Path | None, crashes: Sequence[Crash]) -> str:
    """Return the advice. `page` is the HTML report if one was written, and `crashes` are on it."""
    record, provenance = verdict.record, verdict.record.manifest.provenance
    summaries = [result.summary for result in record.results]
    if remedy := next((summary.shared_state for summary in summaries if summary.shared_state), ""):
        return remedy
    if verdict.failed_items:
        return "start with the first failure above, or rerun only those with --lf."
    if verdict.problems or not summaries:
        return ""
    failed = next((gate for gate in verdict.gates if gate.status == "failed"), None)
    suspects = _suspects(verdict, failed) if failed else set(verdict.items)
    if failed and not (failed.gate.metric in _ABOUT_CRASHES and suspects):
        return f"the gate {failed.gate.text} failed; --scenario-html and -v show more."
    if any(summary.collided for summary in summaries):
        if page is None:
            return "--scenario-html=report.html says why each crash happened; -v shows more."
        crashes = [
            crash
            for crash in crashes
            if crash.cause.phrase != UNAVOIDABLE and crash.info.id in suspects
        ]
        return _replay(crashes[0], page) if crashes else "open the report, or add -v for more."
    if verdict.missing or provenance.falsify:
        return ""
    controls = (control for summary in summaries for control in summary.controls)
    is_gated = any(gate.gate.metric == "false_activation_ratio" for gate in verdict.gates)
    if any(map(is_false_activation, controls)) and not is_gated:
        return "needless braking also avoids crashes. Gate on false_activation_ratio."
    if all(protocol.perception == "clean" for protocol in provenance.protocols.values()):
        return "nothing crashed. Try --scenario-perception=realistic."
    return "nothing crashed. Search between the steps with --scenario-falsify."


def _suspects(verdict: Verdict, failed: GateResult) -> set[str]:
    """Return the ids of the items on whose values a gate failed."""
    series = {
        reading.series
        for reading in failed.readings
        if reading.status == "failed" and not reading.reason
    }
    scored = (item for item in verdict.record.manifest.items if not item.pretest)
    items = [item for item in scored if item.series in series]
    return {item.id for item in items_in_scope(failed.gate.scope, items)} if items else set()


def _replay(crash: Crash, page: Path) -> str:
    from scenario_protocol.report.page import link_to  # jinja2 is slow to import

    info, others = crash.info, crash.avoided_by
    where = f"{info.scenario}{' night' if info.light == 'night' else ''}"
    return (
        f"watch {info.sut} crash in {where} at {crash.ego_speed:.0f} km/h: {crash.cause.phrase}.\n"
        f"{page.resolve().as_uri()}{link_to(info.id, *others[:1])}"
    )
