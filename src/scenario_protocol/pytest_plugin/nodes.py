"""The generated items, and the collectors that hold them."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import pluggy
import pytest

from scenario_protocol.execution.runner import PlannedItem
from scenario_protocol.reading.text import printable
from scenario_protocol.results.item import ItemResult
from scenario_protocol.scoring.verdict import ItemVerdict


class Performer(Protocol):
    """What an item needs of the run that it belongs to."""

    def perform(self, planned: PlannedItem) -> tuple[ItemResult, ItemVerdict]: ...

    def steps_to_simulate(self, planned: PlannedItem) -> int: ...

    def rerun_command(self, item_id: str) -> str: ...


class ProtocolGroup(pytest.Module):
    """A protocol's items. pytest takes it for a module, so that fixtures of that scope apply."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.members: list[SutGroup] = []

    def _getobj(self) -> ModuleType:
        return ModuleType(self.name)

    def collect(self) -> Iterable[pytest.Collector]:
        return self.members


class SutGroup(pytest.Collector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.members: list[StepItem] = []

    def collect(self) -> Iterable[pytest.Item]:
        return self.members


def scenario_step() -> None:
    """This empty function stands where pytest's fixtures expect a test function."""


class _ItemWithOwnId(pytest.Item):
    """Sets the node id. `pytest.Function` takes none, and its own would not work with `--lf`."""

    planned: PlannedItem

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["nodeid"] = self.planned.id
        super().__init__(*arguments, **options)


class StepItem(pytest.Function, _ItemWithOwnId):
    """One step of a scenario, for one SuT and parametrization. Autouse fixtures apply to it."""

    def __init__(
        self, *, planned: PlannedItem, performer: Performer, home: Path, **options: Any
    ) -> None:
        self.planned, self._performer, self._home = planned, performer, home
        super().__init__(callobj=scenario_step, **options)
        self.result: ItemResult | None = None
        self.failure = ""
        self.add_marker(pytest.mark.scenario)
        self.extra_keyword_matches.update({planned.step.scenario.group, planned.step.light})

    @property
    def ihook(self) -> pluggy.HookRelay:
        # The item's own path is no real file, so no conftest would count as above it.
        return self.session.gethookproxy(self._home)

    def steps_to_simulate(self) -> int:
        return self._performer.steps_to_simulate(self.planned)

    def runtest(self) -> None:
        self.result, verdict = self._performer.perform(self.planned)
        reason = printable(verdict.reason)
        if verdict.status == "xfailed":
            pytest.xfail(reason)
        if verdict.status == "skipped":
            pytest.skip(reason)
        if verdict.status == "failed":
            rerun = self._performer.rerun_command(self.nodeid)
            self.failure = f"{reason.rstrip()}\n\nRerun this step with:\n  {rerun}"
            sys.stdout.write(printable(self.result.summary.output))
            if self.config.getoption("usepdb", False) and isinstance(
                self.result.exception, Exception
            ):
                # The debugger opens where the controller raised.
                raise self.result.exception
            pytest.fail(self.failure, pytrace=False)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException]) -> Any:  # type: ignore[override]
        if isinstance(excinfo.value, pytest.xfail.Exception):
            return str(excinfo.value)
        if self.failure and not isinstance(excinfo.value, pytest.fail.Exception):
            return self.failure
        return super().repr_failure(excinfo)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.planned.sut.name} {self.name}"
