"""Gathers the results in the main process, and turns the verdict into reports, files and status."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pytest

from scenario_protocol.api import Results
from scenario_protocol.errors import ScenarioError
from scenario_protocol.files import write_atomically
from scenario_protocol.pytest_plugin import wire
from scenario_protocol.pytest_plugin.collection import USAGE_ERROR_ID, is_dry_run
from scenario_protocol.pytest_plugin.progress import Progress, start_line
from scenario_protocol.pytest_plugin.settings import Settings
from scenario_protocol.registry import Registry
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.terminal import verdict_text
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.scoring.baseline import update_baseline
from scenario_protocol.scoring.verdict import Verdict
from scenario_protocol.text import printable

GATES_ID = "scenario-gates"
_OUTCOMES: dict[str, Literal["passed", "failed", "skipped"]] = {
    "passed": "passed",
    "failed": "failed",
    "not evaluated": "skipped",
}


class Bookkeeper:
    def __init__(self, settings: Settings, registry: Registry) -> None:
        self._settings, self._registry, self._config = settings, registry, settings.config
        self._directory = settings.path("results")
        self._record: Record | None = None
        self._verdict: Verdict | None = None
        self._progress: Progress | None = None
        self._problems: list[str] = []
        self._written: list[str] = []
        self._refused = False
        self.earlier = wire.Earlier()
        if self._directory is not None:
            from scenario_protocol.results.store import Store  # pyarrow is slow to import

            Store(self._directory).read_summary()
            if settings["resume"] and (record := Record.open(self._directory)):
                results = {each.info.id: each for each in record.resumable()}
                self.earlier = wire.Earlier(record.manifest.provenance, results)

    def begin(self, manifest: Manifest) -> None:
        if self._record is None:
            # A run that selects no step leaves the stored results of the last one alone.
            directory = self._directory if len(manifest.deselected) < len(manifest.items) else None
            resumed = list(self.earlier.results.values()) if directory else []
            self._record = Record.begin(manifest, directory, resumed)
            self._progress = Progress(self._config, manifest, self.earlier.results)

    def add(self, result: ItemResult) -> None:
        if self._record is not None and self._progress is not None and result.cases is not None:
            with self._noting_problems():
                self._record.add(result)
            self._progress.advance(result)

    @contextmanager
    def _noting_problems(self) -> Iterator[None]:
        try:
            yield
        except ScenarioError as error:
            if len(self._problems) < 10:
                self._problems.append(str(error))

    def _receive_manifest(self, text: str | None) -> None:
        if text and self._record is None:
            with self._noting_problems():
                self.begin(Manifest.from_json(json.loads(text)))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["scenario_earlier"] = self.earlier.encode()

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        if config.getoption("dist") == "load":
            from scenario_protocol.pytest_plugin.scheduling import ScenarioScheduling

            return ScenarioScheduling(config, log)
        return None

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self._receive_manifest(getattr(node, "workeroutput", {}).get("scenario_manifest"))

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        self._refused |= report.failed and report.nodeid == USAGE_ERROR_ID

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._receive_manifest(vars(report).pop("scenario_manifest", None))
        if parts := vars(report).pop("scenario_result", None):
            self.add(wire.decode_result(parts))
        if self._record is not None and report.skipped and "scenario" in report.keywords:
            # The user's own skip and xfail marks.
            manifest = self._record.manifest
            if report.when == "setup":
                manifest.deselected.append(report.nodeid)
            elif hasattr(report, "wasxfail") and "xfail" in report.keywords:
                manifest.excused.append(report.nodeid)

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_logfinish(self) -> None:
        if self._progress is not None:
            self._progress.show()

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._refused:
            session.exitstatus = pytest.ExitCode.USAGE_ERROR
        if is_dry_run(self._config) or session.exitstatus == pytest.ExitCode.USAGE_ERROR:
            return
        cases: list[tuple[str, str, str]] = []
        if self._record is None:
            problems = self._problems or ["no scenario item was run"]
            cases += [
                (gate.text, "failed", "not evaluated: no results") for gate in self._settings.gates
            ]
        else:
            verdict = self._verdict = Verdict(self._record)
            verdict.problems += self._problems
            self._problems = problems = verdict.problems
            self._write_files(verdict)
            for each in verdict.gates:
                name = (
                    f"{each.gate.protocol}: {each.gate.text}"
                    if each.gate.protocol
                    else each.gate.text
                )
                cases.append(
                    (name, each.status, "\n".join([f"gate {name} {each.status}", *each.explain()]))
                )
        if problems and session.exitstatus == pytest.ExitCode.OK:
            cases.append(("the run itself", "failed", "\n".join(problems)))
        self._report(session, cases)
        failed = any(status == "failed" for _, status, _ in cases) or (
            self._verdict and not self._verdict.passed
        )
        if failed and session.exitstatus in (
            pytest.ExitCode.OK,
            pytest.ExitCode.NO_TESTS_COLLECTED,
        ):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _report(self, session: pytest.Session, cases: list[tuple[str, str, str]]) -> None:
        """Each gate as a test case, so that the closing count and JUnit show it."""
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

    def _write_files(self, verdict: Verdict) -> None:
        """An unwritable file fails the run, so those that state the verdict go last."""
        settings, record = self._settings, verdict.record
        if settings["update-baseline"]:
            with self._noting_problems():
                if verdict.problems:
                    raise ScenarioError(
                        "the baseline was not updated, since the run did not finish"
                    )
                update_baseline(settings.baseline_path, record)
                self._written.append(f"Baseline written: {settings.baseline_path}")
        with self._noting_problems():
            self._registry.ask("pytest_scenario_results", results=Results(record))
        if html := settings.path("html"):
            from scenario_protocol.report.page import verdict_page

            with self._noting_problems():
                write_atomically(html, verdict_page(verdict))
                self._written.append(f"Report: {html}")
        if markdown := settings.path("markdown"):
            with self._noting_problems():
                write_atomically(markdown, verdict_markdown(verdict))
        if step_summary := os.environ.get("GITHUB_STEP_SUMMARY"):
            try:
                with Path(step_summary).open("a", encoding="utf-8") as file:
                    file.write(verdict_markdown(verdict))
            except OSError as error:
                self._written.append(f"GITHUB_STEP_SUMMARY could not be written: {error.strerror}")
        if record.store is not None:
            with self._noting_problems():
                record.store.write_summary(verdict.to_json())
                self._written.append(f"Results: {record.store.directory}")

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._verdict is None:
            return
        writer = self._config.get_terminal_writer()
        terminalreporter.write_sep("=", "scenario protocol")
        for line in self._written:
            terminalreporter.write_line(printable(line))
        if self._settings["falsify"] and self._config.getini("scenario_gates"):
            terminalreporter.write_line(
                "The ini file's gates are about steps, and do not apply to falsification."
            )
        brief = self._config.get_verbosity() < -1
        text = verdict_text(self._verdict, writer.fullwidth, writer.hasmarkup, brief)
        # pytest escapes all of a text that the terminal cannot encode, line breaks included.
        for line in text.splitlines():
            terminalreporter.write_line(line)
