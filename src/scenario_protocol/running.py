"""The sequence of a run: select, reuse, produce results, gather them, and write the verdict.

`Selection` produces results and `Ledger` gathers them. They are apart because under xdist each
worker has a selection, and only the main process has the ledger. A ledger takes results from
anywhere: a simulation, a track sheet or stored shards.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

from scenario_protocol.campaign import Campaign
from scenario_protocol.causes.crashes import Crash, crashes_of
from scenario_protocol.errors import ScenarioError
from scenario_protocol.execution.runner import PlannedItem
from scenario_protocol.reading.files import write_atomically
from scenario_protocol.report.markdown import verdict_markdown
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.results.baseline import update_baseline
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.mixing import EarlierRun, withdraw_reused
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.scoring.verdict import Verdict
from scenario_protocol.sut.sut import Sut

MOST_PROBLEMS = 10


class Selection:
    """Gives the result of each selected item: an earlier run's if that holds, or else a new one.

    It notes in the manifest which items are deselected and which are reused. `executor` is called
    only if something has to be simulated.
    """

    def __init__(
        self,
        campaign: Campaign,
        manifest: Manifest,
        selected: Sequence[PlannedItem],
        earlier: EarlierRun,
        executor: Callable[[], Executor | None],
        by_scenario: bool = False,
    ) -> None:
        self._campaign, self._selected = campaign, selected
        chosen = {planned.id for planned in selected}
        manifest.deselected = [item.id for item in manifest.items if item.id not in chosen]
        self._reused = earlier.hand_over(manifest) if selected else {}
        self.executor = executor() if chosen - self._reused.keys() else None
        campaign.start(selected, self._reused, self.executor, by_scenario)
        self._rechecked: set[str] = set()
        self._news: dict[str, str] = {}
        # A SuT with items in this run waits for the first of them, whose fixtures it may need.
        with_items = {planned.sut.name for planned in selected}
        for sut in campaign.suts:
            if sut.name not in with_items:
                self._recheck(sut)

    def result(self, planned: PlannedItem) -> ItemResult:
        self._recheck(planned.sut)
        return self._reused.get(planned.id) or self._campaign.result(planned)

    def new_rechecks(self) -> dict[str, str]:
        """Return what the reruns since the last call have found, for `Ledger.note_rechecks`."""
        news, self._news = self._news, {}
        return news

    def _recheck(self, sut: Sut) -> None:
        """Rerun a sample of a SuT's reused results, once. If one differs, none is reused."""
        if sut.name in self._rechecked:
            return
        own = {id_: result for id_, result in self._reused.items() if result.info.sut == sut.name}
        if change := self._campaign.change_since(sut, own.values()):
            self._reused = {id_: result for id_, result in self._reused.items() if id_ not in own}
            selected = [planned for planned in self._selected if planned.id in own]
            self._campaign.simulate_after_all(selected, own)
        self._rechecked.add(sut.name)
        self._news[sut.name] = change and f"it now drives differently: {change}"


class Ledger:
    """Gathers the results of a run, and writes its files.

    A file that cannot be written raises an error. If a list of `problems` is given, the fault is
    added to it instead, and fails the verdict.
    """

    def __init__(
        self,
        manifest: Manifest,
        outputs: Outputs,
        earlier: EarlierRun | None = None,
        problems: list[str] | None = None,
    ) -> None:
        self._outputs, self._notes_problems = outputs, problems is not None
        ids = set(manifest.reused)
        self._reused = (
            [result for result in earlier.results if result.info.id in ids] if earlier else []
        )
        # A run that selects no step leaves the stored results of the last one alone.
        selects_steps = len(manifest.deselected) < len(manifest.items)
        directory = outputs.directory if selects_steps else None
        self.record = Record.begin(manifest, directory, self._reused)
        self.record.problems = [] if problems is None else problems
        self._rechecked: set[str] = set()
        self.written: dict[str, Path] = {}
        """The files that `finish` has written, by a word such as `Report`."""
        self.crashes: list[Crash] = []
        """The crashes that the HTML page shows. It is empty unless that page was written."""

    def add(self, result: ItemResult) -> None:
        """Take an item's result. A reused one has no cases, and is in the record already."""
        if result.cases is not None:
            with self.noting_problems():
                self.record.add(result)

    def note_rechecks(self, doubts: Mapping[str, str]) -> None:
        """Take, for each rerun SuT, why its reused results cannot stand, or an empty text."""
        self._rechecked |= doubts.keys()
        for sut, doubt in doubts.items():
            if doubt:
                with self.noting_problems():
                    withdraw_reused(self.record, sut, doubt)

    def finish(
        self, new_baseline: Path | None = None, hand_on: Callable[[Record], None] | None = None
    ) -> Verdict:
        """Judge the run, and write its files. `hand_on` gives the record to the user's hooks.

        A failure to write fails the run, so the files that show the verdict are written last.
        """
        record, outputs = self.record, self._outputs
        # No rerun takes place for a SuT whose items were all skipped, or never reached.
        for sut in sorted({result.info.sut for result in self._reused} - self._rechecked):
            record.problems.append(f"no rerun has confirmed the reused results of {sut}")
        verdict = Verdict(record)
        if new_baseline is not None:
            with self._writing("Baseline written", new_baseline):
                if verdict.lost or record.problems:
                    raise ScenarioError(
                        "the baseline was not updated, since the run did not finish"
                    )
                update_baseline(new_baseline, record)
        if hand_on is not None:
            with self.noting_problems():
                hand_on(record)
        if outputs.html is not None:
            from scenario_protocol.report.page import verdict_page  # jinja2 is slow to import

            with self._writing("Report", outputs.html):
                self.crashes = crashes_of(record)
                write_atomically(outputs.html, verdict_page(verdict, self.crashes))
        if outputs.markdown is not None:
            with self.noting_problems():
                write_atomically(outputs.markdown, verdict_markdown(verdict))
        if record.store is not None:
            with self._writing("Results", record.store.directory):
                record.store.write_summary(verdict.to_json())
        elif not verdict.faults:
            with self.noting_problems():
                outputs.restore_stored_verdict()
        return verdict

    @contextmanager
    def _writing(self, what: str, path: Path) -> Iterator[None]:
        with self.noting_problems():
            yield
            self.written[what] = path

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        try:
            yield
        except ScenarioError as error:
            if not self._notes_problems:
                raise
            if len(self.record.problems) < MOST_PROBLEMS:
                self.record.problems.append(str(error))
