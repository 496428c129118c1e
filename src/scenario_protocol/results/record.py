"""A run: what was planned, and the results that have come in."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenario_protocol.arrays import Columns, join_columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.provenance import differences
from scenario_protocol.simulation.trace import Trace

if TYPE_CHECKING:
    from scenario_protocol.results.store import Store


@dataclass(kw_only=True)
class Manifest:
    """The plan of a run. It holds only JSON values, and `ItemInfo`."""

    provenance: dict[str, Any]
    items: list[ItemInfo]
    weights: dict[str, Any]
    rules: dict[str, Any] = field(default_factory=dict)
    deselected: list[str] = field(default_factory=list)
    """Items that were left out on purpose."""
    excused: list[str] = field(default_factory=list)
    """Failing items that the user marked as expected to fail."""

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"items": [vars(item) for item in self.items]}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Manifest:
        fields = {name: data[name] for name in cls.__dataclass_fields__}
        fields["items"] = [ItemInfo(**item) for item in data["items"]]
        return cls(**fields)


class Record:
    def __init__(self, manifest: Manifest, store: Store | None = None) -> None:
        self.manifest = manifest
        self.store = store
        self._results: dict[str, ItemResult] = {}

    @classmethod
    def open(cls, directory: Path) -> Record | None:
        """What a results directory holds, or None if it holds no run."""
        from scenario_protocol.results.store import Store  # pyarrow is slow to import

        store = Store(directory)
        if (summary := store.read_summary()) is None:
            return None
        try:
            record = cls(Manifest.from_json(summary), store)
        except (KeyError, TypeError) as error:
            raise ScenarioError(f"{directory}: summary.json is damaged ({error})") from None
        loaded = (store.load(item.id) for item in record.manifest.items)
        record._results = {result.info.id: result for result in loaded if result}
        return record

    @classmethod
    def begin(cls, manifest: Manifest, directory: Path | None, resumed: list[ItemResult]) -> Record:
        """A new run. It replaces the directory's last one, but for the resumed results."""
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
            self.store.save(result)
            result = replace(result, cases=None, traces=None)
        self._results[result.info.id] = replace(result, exception=None)

    def get(self, item_id: str) -> ItemResult | None:
        return self._results.get(item_id)

    @property
    def results(self) -> list[ItemResult]:
        """In the order of the plan, whatever the order of arrival."""
        return [self._results[item.id] for item in self.manifest.items if item.id in self._results]

    def cases_of(self, result: ItemResult) -> Columns:
        if result.cases is None:
            assert self.store is not None
            return self.store.cases(result.info)
        return result.cases

    def traces_of(self, result: ItemResult) -> dict[int, Trace]:
        if result.traces is None:
            return self.store.traces(result.info.id) if self.store else {}
        return result.traces

    def case_table(self, results: list[ItemResult] | None = None) -> Columns:
        tables = []
        for result in self.results if results is None else results:
            cases = self.cases_of(result)
            tables.append(result.info.identity_columns(len(cases["case"])) | cases)
        return join_columns(tables) if tables else {}

    def resumable(self) -> list[ItemResult]:
        """All but the errors, and the ladders that an error may have kept from being judged."""
        doubtful = {
            (each.info.series, each.info.scenario) for each in self.results if each.summary.error
        }
        return [
            each
            for each in self.results
            if not each.summary.error
            and not (each.info.ladder and (each.info.series, each.info.scenario) in doubtful)
        ]


def check_resumable(before: dict[str, Any], now: dict[str, Any], directory: Path) -> None:
    """Refuse to mix results whose provenance differs in anything but the date and the machine."""

    def decisive(provenance: dict[str, Any]) -> dict[str, Any]:
        return {
            key: value for key, value in provenance.items() if key not in ("started", "machine")
        }

    if changed := differences(decisive(before), decisive(now)):
        listed = "".join(f"\n  {each}" for each in changed[:10])
        raise ScenarioError(
            f"cannot resume {directory}: it was made with other settings or another controller."
            f"{listed}\nRun without resuming to replace it, or choose another directory."
        )
