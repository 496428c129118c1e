"""The generated items, and the collectors that hold them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pluggy
import pytest

from scenario_protocol.protocol.runner import Job
from scenario_protocol.results.item import ItemResult
from scenario_protocol.scoring.verdict import ItemVerdict
from scenario_protocol.text import printable


class Group(pytest.Collector):
    """A protocol, or a SuT within one."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.members: list[pytest.Item | pytest.Collector] = []

    def collect(self) -> Iterable[pytest.Item | pytest.Collector]:
        return self.members


class ProtocolGroup(Group):
    pass


class SutGroup(Group):
    pass


class Step(pytest.Item):
    """One step of a scenario, for one SuT and parametrization."""

    def __init__(
        self,
        *,
        job: Job,
        perform: Callable[[Job], tuple[ItemResult, ItemVerdict]],
        rerun: Callable[[str], str],
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.job = job
        self.result: ItemResult | None = None
        self.failure = ""
        self._perform, self._rerun = perform, rerun
        self.add_marker(pytest.mark.scenario)
        step = job.step
        self.extra_keyword_matches.update({step.scenario.group, step.light})

    @property
    def ihook(self) -> pluggy.HookRelay:
        # The item's own path is no real file, so no conftest would count as above it.
        return self.session.gethookproxy(self.config.rootpath)

    def runtest(self) -> None:
        self.result, verdict = self._perform(self.job)
        reason = printable(verdict.reason)
        if verdict.status == "xfailed":
            pytest.xfail(reason)
        if verdict.status == "skipped":
            pytest.skip(reason)
        if verdict.status == "failed":
            self.failure = (
                f"{reason.rstrip()}\n\nRerun this step with:\n  {self._rerun(self.nodeid)}"
            )
            sys.stdout.write(printable(self.result.summary.output))
            if self.config.getoption("usepdb", False) and isinstance(
                self.result.exception, Exception
            ):
                # The debugger opens where the controller raised.
                raise self.result.exception
            pytest.fail(self.failure, pytrace=False)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, pytest.xfail.Exception):
            return str(excinfo.value)
        if self.failure and not isinstance(excinfo.value, pytest.fail.Exception):
            return self.failure
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.job.sut.name} {self.name}"
