"""Generates the items and runs them, in each process that runs tests."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from scenario_protocol.campaign import Campaign
from scenario_protocol.errors import ScenarioError
from scenario_protocol.execution.runner import PlannedItem
from scenario_protocol.formulas import why_on_numpy
from scenario_protocol.protocol.protocol import Protocol, bundled_protocols, locate
from scenario_protocol.pytest_plugin import wire
from scenario_protocol.pytest_plugin.claiming import is_dry_run
from scenario_protocol.pytest_plugin.nodes import ProtocolGroup, StepItem, SutGroup
from scenario_protocol.pytest_plugin.option_values import OptionValues
from scenario_protocol.reading.text import printable, unknown
from scenario_protocol.registry import Registry
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.mixing import EarlierRun
from scenario_protocol.results.record import Manifest
from scenario_protocol.running import Selection
from scenario_protocol.scoring.verdict import ItemVerdict, judge_item

if TYPE_CHECKING:
    from scenario_protocol.pytest_plugin.bookkeeper import Bookkeeper


class Collection:
    """The plugin that makes the items. In an xdist worker it has no bookkeeper.

    Its results then travel to the main process on pytest's reports.
    """

    def __init__(
        self,
        settings: OptionValues,
        registry: Registry,
        earlier: EarlierRun,
        bookkeeper: Bookkeeper | None,
        only_ids: bool,
    ) -> None:
        self._settings, self._registry, self._earlier = settings, registry, earlier
        self._bookkeeper, self._only_ids = bookkeeper, only_ids
        self._config = settings.config
        self._campaign: Campaign | None = None
        self._selection: Selection | None = None
        self._manifest: Manifest | None = None
        self._folders: dict[Path, pytest.Collector] = {}

    def pytest_collectstart(self, collector: pytest.Collector) -> None:
        if isinstance(collector, pytest.Directory):
            self._folders[collector.path] = collector

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        return True if self._only_ids and collection_path.is_file() else None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, items: list[pytest.Item]
    ) -> Generator[None]:
        # Every conftest is loaded by now, and no filter has run yet.
        with self._as_usage_error():
            for group in self._generate(session):
                items.extend(session.genitems(group))
        return (yield)

    @contextmanager
    def _as_usage_error(self) -> Iterator[None]:
        try:
            yield
        except ScenarioError as error:
            if self._bookkeeper is not None:
                raise pytest.UsageError(printable(str(error))) from None
            self._campaign = None
            report = pytest.CollectReport(wire.USAGE_ERROR_ID, "failed", printable(str(error)), [])
            self._config.hook.pytest_collectreport(report=report)

    def _protocols(self) -> list[Protocol]:
        references = {
            locate(*named_in).resolve(): named_in for named_in in self._settings.protocols()
        }
        protocols = [self._registry.protocol(*named_in) for named_in in references.values()]
        named = {item_id.partition("::")[0] for item_id in self._settings.item_ids}
        further = (named - {protocol.name for protocol in protocols}) & set(bundled_protocols())
        return protocols + [self._registry.protocol(name, Path()) for name in sorted(further)]

    def _generate(self, session: pytest.Session) -> list[ProtocolGroup]:
        settings, registry = self._settings, self._registry
        protocols, names = self._protocols(), settings["sut"] or []
        asked = {item_id.split("::")[1] for item_id in settings.item_ids}
        if not names and (further := sorted(asked - set(registry.registered_suts))):
            names = [*registry.registered_suts, *further]
        campaign = Campaign(
            protocols, registry.suts(names, settings.folder("sut")), registry, settings.options
        )
        self._campaign, protocol_gates = campaign, campaign.plan.protocol_gates()
        self._manifest = campaign.manifest(settings.rules(protocol_gates))
        if settings["falsify"] and (protocol_gates or self._config.getini("scenario_gates")):
            self._manifest.notes.append(
                "The gates of the ini file and of protocols are about steps, and do not apply to "
                "falsification."
            )
        protocol_groups: dict[tuple[str, Path], ProtocolGroup] = {}
        sut_groups: dict[tuple[str, str], SutGroup] = {}
        homes = {sut: self._home(sut) for sut in self._manifest.provenance.suts}
        for planned in _chosen(campaign.items, settings.item_ids):
            protocol, sut, home = (
                planned.step.scenario.setting.name,
                planned.sut.name,
                homes[planned.sut.name],
            )
            if (protocol, home) not in protocol_groups:
                protocol_groups[protocol, home] = ProtocolGroup.from_parent(
                    self._folder_node(session, home),
                    name=protocol,
                    nodeid=protocol,
                    path=self._config.rootpath / protocol,
                )
            if (protocol, sut) not in sut_groups:
                parent = protocol_groups[protocol, home]
                parent.members.append(SutGroup.from_parent(parent, name=sut))
                sut_groups[protocol, sut] = parent.members[-1]
            group = sut_groups[protocol, sut]
            group.members.append(
                StepItem.from_parent(
                    group, name=planned.step.name, planned=planned, performer=self, home=home
                )
            )
        return list(protocol_groups.values())

    def _home(self, sut: str) -> Path:
        """Return the folder whose fixtures and hooks apply to a SuT, which is that of its
        conftest.
        """
        file = Path(getattr(self._registry.registered_by.get(sut), "__file__", None) or "")
        inside = file.name == "conftest.py" and file.is_relative_to(self._config.rootpath)
        return file.parent if inside else self._config.rootpath

    def _folder_node(self, session: pytest.Session, folder: Path) -> pytest.Collector:
        if folder == self._config.rootpath:
            return session
        if folder not in self._folders:
            node = pytest.Dir.from_parent(self._folder_node(session, folder.parent), path=folder)
            # pytest reads a conftest's fixtures when it collects its folder.
            node.ihook.pytest_make_collect_report(collector=node)
            self._folders[folder] = node
        return self._folders[folder]

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        if (
            self._campaign is not None
            and self._manifest is not None
            and not is_dry_run(self._config.option)
        ):
            with self._as_usage_error():
                self._start(
                    self._campaign,
                    self._manifest,
                    [item.planned for item in session.items if isinstance(item, StepItem)],
                )
        if self._campaign is None:
            session.items[:] = [item for item in session.items if not isinstance(item, StepItem)]

    def _start(self, campaign: Campaign, manifest: Manifest, selected: list[PlannedItem]) -> None:
        manifest.rules = self._settings.with_baseline(manifest, {item.id for item in selected})
        self._selection = Selection(
            campaign,
            manifest,
            selected,
            self._earlier,
            lambda: self._registry.ask("pytest_scenario_executor", config=self._config),
            by_scenario=self._bookkeeper is None,
        )
        if self._bookkeeper is not None:
            self._bookkeeper.begin(manifest)
        else:
            self._config.workeroutput["scenario_manifest"] = json.dumps(manifest.to_json())  # type: ignore[attr-defined]

    def perform(self, planned: PlannedItem) -> tuple[ItemResult, ItemVerdict]:
        assert self._selection is not None
        assert self._manifest is not None
        result = self._selection.result(planned)
        return result, judge_item(result, self._manifest.rules)

    def steps_to_simulate(self, planned: PlannedItem) -> int:
        return self._campaign.steps_to_simulate(planned) if self._campaign else 1

    def rerun_command(self, item_id: str) -> str:
        return self._settings.rerun_command(item_id)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, Any, Any]:
        report = yield
        if not isinstance(item, StepItem):
            return report
        if isinstance(report.longrepr, tuple):
            report.longrepr = (str(item.path), 1, report.longrepr[2])
        if call.when == "teardown" and self._campaign is not None:
            report.scenario_simulated = self._campaign.newly_simulated()
        result, item.result = item.result, None
        rechecks = self._selection.new_rechecks() if self._selection else {}
        if self._bookkeeper is not None:
            self._bookkeeper.receive(rechecks, result)
            return report
        # The first report of each worker carries the plan, since the main process collects nothing.
        report.scenario_manifest = self._config.workeroutput.pop("scenario_manifest", None)  # type: ignore[attr-defined]
        report.scenario_rechecks = rechecks
        if result is not None and result.cases is not None:
            report.scenario_result = wire.encode_result(result)
        return report

    def pytest_sessionfinish(self) -> None:
        if self._bookkeeper is None:
            self._config.workeroutput["scenario_on_numpy"] = why_on_numpy()  # type: ignore[attr-defined]
        if self._campaign is not None:
            self._campaign.close()
        if self._selection is not None and self._selection.executor is not None:
            self._selection.executor.shutdown(wait=False)


def _chosen(items: list[PlannedItem], item_ids: list[str]) -> list[PlannedItem]:
    """Return the items that these ids name, or all. An id may end after the SuT or the scenario."""
    matches = {
        wanted: {
            planned.id
            for planned in items
            if planned.id == wanted or planned.id.startswith((f"{wanted}::", f"{wanted}["))
        }
        for wanted in item_ids
    }
    for wanted, found in matches.items():
        if not found:
            raise ScenarioError(unknown("item", wanted, (planned.id for planned in items)))
    return [
        planned
        for planned in items
        if not matches or any(planned.id in found for found in matches.values())
    ]
