"""The record of a run: what was planned, and the results that have come in."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenario_protocol.arrays import Columns, join_columns
from scenario_protocol.columns import as_numbers
from scenario_protocol.errors import ScenarioError
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.provenance import Provenance
from scenario_protocol.results.rules import Rules
from scenario_protocol.results.span import Span
from scenario_protocol.results.weights import Weights
from scenario_protocol.simulation.measures.trace import Trace

if TYPE_CHECKING:
    from scenario_protocol.results.store import Store


@dataclass(kw_only=True)
class Manifest:
    """The plan of a run: the items that a complete run has, and the rules that it is held to."""

    provenance: Provenance
    items: list[ItemInfo]
    weights: Weights
    rules: Rules = field(default_factory=Rules)
    deselected: list[str] = field(default_factory=list)
    """The ids of the items that were left out on purpose."""
    excused: list[str] = field(default_factory=list)
    """The ids of the failing items that the user has marked as expected to fail."""
    reused: list[str] = field(default_factory=list)
    """The ids of the items whose results come from an earlier run."""
    notes: list[str] = field(default_factory=list)
    """Remarks on how the run was made, which every view shows."""
    runs: list[str] = field(default_factory=lambda: [uuid.uuid4().hex])
    """The ids of the runs whose stored files belong to this one. The last is its own."""

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "provenance": self.provenance.to_json(),
            "items": [vars(item) for item in self.items],
            "weights": self.weights.model_dump(),
            "rules": self.rules.to_json(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Manifest:
        fields = {name: data[name] for name in cls.__dataclass_fields__ if name in data}
        fields |= {
            "provenance": Provenance.model_validate(data["provenance"]),
            "items": [ItemInfo(**item) for item in data["items"]],
            "weights": Weights.model_validate(data["weights"]),
            "rules": Rules.from_json(data.get("rules", {})),
        }
        return cls(**fields)


class Record:
    """A manifest with its results so far. With a store, their cases and traces stay on disk."""

    def __init__(self, manifest: Manifest, store: Store | None = None) -> None:
        self.manifest = manifest
        self.store = store
        self.problems: list[str] = []
        """The faults of the run that its results do not show, such as a file that was not
        written.
        """
        self.keeps_cases = True
        """If false, cases and traces are dropped even without a store, since nothing will read
        them.
        """
        self._results: dict[str, ItemResult] = {}
        self._spans: dict[tuple[str, str], Span] = {}

    def __str__(self) -> str:
        return str(self.store.directory) if self.store else "this run"

    @classmethod
    def open(cls, directory: Path) -> Record | None:
        """Return the run that a results directory holds, or None if it holds none."""
        from scenario_protocol.results.store import Store  # pyarrow is slow to import

        store = Store(directory)
        if (summary := store.read_summary()) is None:
            return None
        try:
            record = cls(Manifest.from_json(summary), store)
        except (KeyError, TypeError, ValueError) as error:
            raise ScenarioError(f"{directory}: summary.json is damaged ({error})") from None
        record.problems = summary.get("run_problems", summary.get("problems", []))
        loaded = (store.load(item.id, summary.get("runs")) for item in record.manifest.items)
        record._results = {result.info.id: result for result in loaded if result}
        return record

    @classmethod
    def begin(cls, manifest: Manifest, directory: Path | None, resumed: list[ItemResult]) -> Record:
        """Start a run. It replaces the last one in the directory, except for the
        `resumed` results.
        """
        record = cls(manifest)
        record._results = {result.info.id: result for result in resumed}
        if directory is not None:
            from scenario_protocol.results.store import Store

            record.store = Store(directory)
            earlier = (record.store.read_summary() or {}).get("items", [])
            ids = {item["id"] for item in earlier} | {item.id for item in manifest.items}
            record.store.forget(ids - set(record._results))
            record.store.write_summary({"verdict": "unfinished"} | manifest.to_json())
        return record

    def add(self, result: ItemResult) -> None:
        if self.store is not None and result.cases is not None:
            self.store.save(result, self.manifest.runs[-1])
        for gate in self.manifest.rules.gates:
            if gate.over_cases and result.cases is not None:
                self.span_of(result, gate.metric)
        if self.store is not None or not self.keeps_cases:
            result = replace(result, cases=None, traces=None)
        self._results[result.info.id] = replace(result, exception=None)

    def forget(self, ids: set[str]) -> None:
        """Drop these items' results, both here and in the store."""
        self._results = {key: result for key, result in self._results.items() if key not in ids}
        if self.store is not None:
            self.store.forget(ids)

    def get(self, item_id: str) -> ItemResult | None:
        return self._results.get(item_id)

    @property
    def results(self) -> list[ItemResult]:
        """The results in the order of the plan, whatever the order in which they came in."""
        return [self._results[item.id] for item in self.manifest.items if item.id in self._results]

    @property
    def scored(self) -> list[ItemResult]:
        """The results that count in scores, which leaves out pre-tests and searches."""
        return [
            result for result in self.results if not (result.info.pretest or result.summary.search)
        ]

    def by_series(self) -> dict[tuple[str, str, str], list[ItemResult]]:
        series: dict[tuple[str, str, str], list[ItemResult]] = {}
        for result in self.results:
            series.setdefault(result.info.series, []).append(result)
        return series

    def cases_of(self, result: ItemResult) -> Columns:
        if result.cases is None:
            assert self.store is not None
            return self.store.cases(result.info)
        return result.cases

    def span_of(self, result: ItemResult, column: str) -> Span:
        """Return the span of one column over an item's cases.

        For the columns that gates name, it is kept as each result comes in, since the cases may not
        be.
        """
        if (key := (result.info.id, column)) not in self._spans:
            cases = self.cases_of(result)
            self._spans[key] = Span.of(as_numbers(cases, column), cases.get("case_weight"))
        return self._spans[key]

    def traces_of(self, result: ItemResult) -> dict[int, Trace]:
        if result.traces is None:
            return self.store.traces(result.info.id) if self.store else {}
        return result.traces

    def loaded(self, result: ItemResult) -> ItemResult:
        """Return a result with its cases and traces in memory, ready to be added to
        another record.
        """
        return replace(result, cases=self.cases_of(result), traces=self.traces_of(result))

    def case_table(self, results: list[ItemResult] | None = None) -> Columns:
        tables = []
        for result in self.results if results is None else results:
            cases = self.cases_of(result)
            tables.append(result.info.identity_columns(len(cases["case"])) | cases)
        return join_columns(tables) if tables else {}
