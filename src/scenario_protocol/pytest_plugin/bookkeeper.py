"""Gathers the results in the main process, and turns the verdict into reports, files and status."""

from __future__ import annotations

import json
import os
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any, Literal

import pytest

from scenario_protocol.api import Results
from scenario_protocol.errors import ScenarioError
from scenario_protocol.formulas import why_on_numpy
from scenario_protocol.pytest_plugin import wire
from scenario_protocol.pytest_plugin.claiming import is_dry_run
from scenario_protocol.pytest_plugin.option_values import OptionValues
from scenario_protocol.pytest_plugin.progress import Progress, start_line
from scenario_protocol.reading.text import printable
from scenario_protocol.registry import Registry
from scenario_protocol.report.advice import next_step
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.report.terminal import verdict_text
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.mixing import EarlierRun
from scenario_protocol.results.record import Manifest
from scenario_protocol.running import Ledger
from scenario_protocol.scoring.gates import GateResult
from scenario_protocol.scoring.verdict import Verdict

GATES_ID = "scenario-gates"
_OUTCOMES: dict[str, Literal["passed", "failed", "skipped"]] = {
    "passed": "passed",
    "failed": "failed",
    "not evaluated": "skipped",
}


def _as_case(result: GateResult) -> tuple[str, str, str]:
    gate = result.gate
    name = f"{gate.protocol}: {gate.text}" if gate.protocol else gate.text
    return name, result.status, "\n".join([f"gate {name} {result.status}", *result.explain()])


class Bookkeeper:
    def __init__(self, settings: OptionValues, registry: Registry, outputs: Outputs) -> None:
        self._settings, self._registry, self._config = settings, registry, settings.config
        self._outputs = outputs
        self._ledger: Ledger | None = None
        self._verdict: Verdict | None = None
        self._progress: Progress | None = None
        self._problems: list[str] = []
        self._notices: list[str] = []
        self._on_numpy_in_workers: list[str] = []
        self._refused = self._concluded = self._failed = False
        resuming = settings["resume"] and outputs.directory
        self.earlier = EarlierRun.stored_in(resuming) if resuming else EarlierRun()

    def begin(self, manifest: Manifest) -> None:
        if self._ledger is None:
            self._ledger = Ledger(manifest, self._outputs, self.earlier, self._problems)
            hooked = self._registry.is_implemented("pytest_scenario_results")
            self._ledger.record.keeps_cases = hooked or self._outputs.html is not None
            self._progress = Progress(self._config, manifest, set(manifest.reused))

    def receive(self, rechecks: Mapping[str, str], result: ItemResult | None) -> None:
        """Take the rechecks and the result that one report has brought, from here or from
        a worker.
        """
        if self._ledger is not None:
            self._ledger.note_rechecks(rechecks)
            if result is not None:
                self._ledger.add(result)

    def _receive_manifest(self, text: str | None) -> None:
        if text and self._ledger is None:
            try:
                self.begin(Manifest.from_json(json.loads(text)))
            except ScenarioError as error:
                self._problems.append(str(error))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["scenario_earlier"] = wire.encode_earlier(self.earlier)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        if config.getoption("dist") == "load":
            from scenario_protocol.pytest_plugin.scheduling import ScenarioScheduling

            return ScenarioScheduling(config, log)
        return None

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        output = getattr(node, "workeroutput", {})
        self._receive_manifest(output.get("scenario_manifest"))
        self._on_numpy_in_workers += output.get("scenario_on_numpy", [])

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self._refused |= report.failed and report.nodeid == wire.USAGE_ERROR_ID

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._receive_manifest(vars(report).pop("scenario_manifest", None))
        parts = vars(report).pop("scenario_result", None)
        self.receive(vars(report).pop("scenario_rechecks", {}), parts and wire.decode_result(parts))
        simulated = vars(report).pop("scenario_simulated", [])
        if self._progress is not None and report.when == "teardown":
            self._progress.advance([*simulated, report.nodeid])
        if self._ledger is not None and report.skipped and "scenario" in report.keywords:
            # These come from the user's own skip and xfail marks.
            manifest = self._ledger.record.manifest
            if report.when == "setup":
                manifest.deselected.append(report.nodeid)
            elif hasattr(report, "wasxfail") and "xfail" in report.keywords:
                manifest.excused.append(report.nodeid)

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_logfinish(self) -> None:
        if self._progress is not None:
            self._progress.show()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        # Here a failed gate still counts toward the status that every other plugin is told.
        result = yield
        self._conclude(session, otherwise_green=not session.testsfailed)
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None]:
        """Conclude a run that broke off. As a wrapper, this comes before the plugins that write
        files.
        """
        if self._refused:
            session.exitstatus = pytest.ExitCode.USAGE_ERROR
        green = session.exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
        if session.exitstatus != pytest.ExitCode.USAGE_ERROR:
            self._conclude(session, otherwise_green=green)
        if self._failed and green:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        return (yield)

    def _conclude(self, session: pytest.Session, otherwise_green: bool) -> None:
        if self._concluded or self._refused or is_dry_run(self._config.option):
            return
        self._concluded = True
        if self._ledger is None:
            problems = self._problems or ["no scenario item was run"]
            cases = [
                (gate.text, "failed", "not evaluated: no results") for gate in self._settings.gates
            ]
        else:
            verdict = self._verdict = self._finish(self._ledger)
            problems, cases = verdict.problems, list(map(_as_case, verdict.gates))
            if verdict.failed_items and otherwise_green:
                # pytest has not seen these fail: they were reused, or a plugin changed the reports.
                problems = verdict.faults
        if problems and otherwise_green:
            cases.append(("the run itself", "failed", "\n".join(problems)))
        self._failed = any(status == "failed" for _, status, _ in cases)
        self._report(session, cases)

    def _report(self, session: pytest.Session, cases: list[tuple[str, str, str]]) -> None:
        """Report each gate as a test case, so that pytest's closing count and JUnit show it."""
        session.testscollected += len(cases)
        hook = self._config.hook
        start_line(self._config)
        for name, status, text in cases:
            name, text, outcome = printable(name), printable(text), _OUTCOMES[status]  # noqa: PLW2901
            nodeid, location = f"{GATES_ID}::{name}", (GATES_ID, 0, name)
            longrepr: Any = {"failed": text, "skipped": (GATES_ID, 1, text)}.get(outcome)
            hook.pytest_runtest_logstart(nodeid=nodeid, location=location)
            for when in ("setup", "call", "teardown"):
                report = pytest.TestReport(nodeid, location, {}, "passed", None, when)
                if when == "call":
                    report.outcome, report.longrepr = outcome, longrepr
                hook.pytest_runtest_logreport(report=report)
            hook.pytest_runtest_logfinish(nodeid=nodeid, location=location)

    def _finish(self, ledger: Ledger) -> Verdict:
        verdict = ledger.finish(
            self._settings.baseline_path if self._settings["update-baseline"] else None,
            lambda record: self._registry.ask("pytest_scenario_results", results=Results(record)),
        )
        self._notices = [f"{what}: {path}" for what, path in ledger.written.items()]
        if step_summary := os.environ.get("GITHUB_STEP_SUMMARY"):
            try:
                with Path(step_summary).open("a", encoding="utf-8") as file:
                    file.write(verdict_markdown(verdict))
            except OSError as error:
                self._notices.append(f"GITHUB_STEP_SUMMARY could not be written: {error.strerror}")
        return verdict

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._ledger is None or self._verdict is None:
            return
        writer = self._config.get_terminal_writer()
        terminalreporter.write_sep("=", "scenario protocol")
        detailed = self._config.get_verbosity() > 0
        on_numpy = dict.fromkeys([*why_on_numpy(), *self._on_numpy_in_workers]) if detailed else {}
        for line in (*self._notices, *on_numpy):
            terminalreporter.write_line(printable(line))
        text = verdict_text(self._verdict, writer.fullwidth, writer.hasmarkup, detailed)
        if advice := next_step(
            self._verdict, self._ledger.written.get("Report"), self._ledger.crashes
        ):
            text += printable(f"Next: {advice}")  # Not wrapped, since it may end in a link.
        # pytest escapes all of a text that the terminal cannot encode, line breaks included.
        for line in text.splitlines():
            terminalreporter.write_line(line)
