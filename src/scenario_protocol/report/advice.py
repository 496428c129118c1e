"""A line on what to try after a run."""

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
    """`page` is the HTML report, if this run has written one, and `crashes` are those on it."""
    record, provenance = verdict.record, verdict.record.manifest.provenance
    summaries = [each.summary for each in record.results]
    if remedy := next((each.shared_state for each in summaries if each.shared_state), ""):
        return remedy
    if verdict.failed_items:
        return "start with the first failure above, or rerun only those with --lf."
    if verdict.problems or not summaries:
        return ""
    failed = next((each for each in verdict.gates if each.status == "failed"), None)
    suspects = _suspects(verdict, failed) if failed else set(verdict.items)
    if failed and not (failed.gate.metric in _ABOUT_CRASHES and suspects):
        return f"the gate {failed.gate.text} failed; --scenario-html and -v show more."
    if any(each.collided for each in summaries):
        if page is None:
            return "--scenario-html=report.html says why each crash happened; -v shows more."
        crashes = [
            each
            for each in crashes
            if each.cause.phrase != UNAVOIDABLE and each.info.id in suspects
        ]
        return _replay(crashes[0], page) if crashes else "open the report, or add -v for more."
    if verdict.missing or provenance.falsify:
        return ""
    controls = (control for each in summaries for control in each.controls)
    is_gated = any(each.gate.metric == "false_activation_ratio" for each in verdict.gates)
    if any(map(is_false_activation, controls)) and not is_gated:
        return "needless braking also avoids crashes. Gate on false_activation_ratio."
    if all(protocol.perception == "clean" for protocol in provenance.protocols.values()):
        return "nothing crashed. Try --scenario-perception=realistic."
    return "nothing crashed. Search between the steps with --scenario-falsify."


def _suspects(verdict: Verdict, failed: GateResult) -> set[str]:
    """The ids of the items that a gate failed on, if it has a value to fail by."""
    series = {
        each.series for each in failed.readings if each.status == "failed" and not each.reason
    }
    scored = (each for each in verdict.record.manifest.items if not each.pretest)
    items = [each for each in scored if each.series in series]
    return {each.id for each in items_in_scope(failed.gate.scope, items)} if items else set()


def _replay(crash: Crash, page: Path) -> str:
    from scenario_protocol.report.page import link_to  # jinja2 is slow to import

    info, others = crash.info, crash.avoided_by
    where = f"{info.scenario}{' night' if info.light == 'night' else ''}"
    return (
        f"watch {info.sut} crash in {where} at {crash.ego_speed:.0f} km/h: {crash.cause.phrase}.\n"
        f"{page.resolve().as_uri()}{link_to(info.id, *others[:1])}"
    )
