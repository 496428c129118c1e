"""One line on what to try after a run."""

from __future__ import annotations

from pathlib import Path

from scenario_protocol.report.causes import UNAVOIDABLE
from scenario_protocol.report.crashes import Crash, crashes_of
from scenario_protocol.scoring.verdict import Verdict


def next_step(verdict: Verdict, page: Path | None) -> str:
    """`page` is the HTML report, if this run has written one."""
    record, provenance = verdict.record, verdict.record.manifest.provenance
    summaries = [each.summary for each in record.results]
    if verdict.failed_items:
        return "start with the first failure above, or rerun only those with --lf."
    if verdict.problems or not summaries:
        return ""
    if any(each.collided for each in summaries):
        if page is None:
            return "--scenario-html=report.html says why each crash happened; -v shows more."
        if crash := next((each for each in crashes_of(record) if each.cause != UNAVOIDABLE), None):
            return _replay(crash, page)
        return "open the report for the replays, or add -v for all tables."
    if verdict.missing or provenance["falsify"]:
        return ""
    if all(each.get("perception") == "clean" for each in provenance["protocols"].values()):
        return "nothing crashed. Try --scenario-perception=realistic."
    return "nothing crashed. Search between the steps with --scenario-falsify."


def _replay(crash: Crash, page: Path) -> str:
    from scenario_protocol.report.page import link_to  # jinja2 is slow to import

    info, others = crash.info, crash.avoided_by
    where = f"{info.scenario}{' night' if info.light == 'night' else ''}"
    return (
        f"watch {info.sut} crash in {where} at {crash.ego_speed:.0f} km/h: {crash.cause.phrase}.\n"
        f"{page.resolve().as_uri()}{link_to(info.id, *others[:1])}"
    )
