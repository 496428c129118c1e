"""The results directory: `summary.json`, and Parquet files for each item."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from scenario_protocol.arrays import Columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import check_format, write_atomically, writing
from scenario_protocol.results import codec
from scenario_protocol.results.item import ItemInfo, ItemResult
from scenario_protocol.results.provenance import DISTRIBUTION
from scenario_protocol.simulation.measures.trace import Trace

FORMAT = 3
_FOLDERS = {"cases": ".parquet", "traces": ".parquet", "counterexamples": ".toml"}

T = TypeVar("T")


class Store:
    def __init__(self, directory: Path) -> None:
        # A controller may change the working directory.
        self.directory = directory.absolute()
        self._summary = self.directory / "summary.json"

    def file(self, folder: str, item_id: str) -> Path:
        name = hashlib.sha256(item_id.encode()).hexdigest()[:20]
        return self.directory / folder / (name + _FOLDERS[folder])

    def read_summary(self) -> dict[str, Any] | None:
        """Return summary.json, or None if there is none yet. One of another program is refused."""
        if self.directory.exists() and not self.directory.is_dir():
            raise ScenarioError(f"{self.directory}: is a file, not a results directory")
        try:
            summary = json.loads(self._summary.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            summary = None
        if not isinstance(summary, dict) or summary.get("written_by") != DISTRIBUTION:
            raise ScenarioError(
                f"{self._summary}: is damaged or was not written by {DISTRIBUTION}; "
                "move it away or choose another directory"
            )
        check_format(self._summary, summary.get("format"), FORMAT)
        return summary

    def write_summary(self, content: dict[str, Any]) -> None:
        summary = {"written_by": DISTRIBUTION, "format": FORMAT} | content
        write_atomically(self._summary, json.dumps(summary, indent=1, allow_nan=False) + "\n")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out of the directory. The system frees the lock if this process is
        killed.
        """
        self.read_summary()
        lock = FileLock(self.directory / ".lock", timeout=0)
        with writing(self.directory):
            self.directory.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise ScenarioError(
                    f"{self.directory}: another run is writing its results there. Wait for it, or "
                    "give each run a directory of its own"
                ) from None
        try:
            yield
        finally:
            lock.release()

    def withdraw_verdict(self, reason: str) -> dict[str, Any] | None:
        """Mark the stored run as unfinished, and keep its results. Return the summary as it was."""
        if (summary := self.read_summary()) is not None:
            problems = [*summary.get("run_problems", summary.get("problems", [])), reason]
            problems = list(dict.fromkeys(problems))
            withdrawn = {"verdict": "unfinished", "headline": f"UNFINISHED: {reason}", "gates": []}
            self.write_summary(
                summary | withdrawn | {"problems": problems, "run_problems": problems}
            )
        return summary

    def forget(self, item_ids: Iterable[str]) -> None:
        """Remove these items' own files, and nothing else."""
        for item_id, folder in product(item_ids, _FOLDERS):
            with writing(path := self.file(folder, item_id)):
                path.unlink(missing_ok=True)

    def save(self, result: ItemResult, run: str) -> None:
        # The cases are written last: once they are there, the item counts as done.
        item_id = result.info.id
        if result.traces:
            write_atomically(self.file("traces", item_id), codec.encode_traces(result.traces))
        if result.summary.search and (protocol := result.summary.search.get("protocol")):
            write_atomically(self.file("counterexamples", item_id), protocol)
        write_atomically(self.file("cases", item_id), codec.encode_cases(result, run))

    def load(self, item_id: str, runs: list[str] | None) -> ItemResult | None:
        path = self.file("cases", item_id)
        return (
            _decoded(lambda path: codec.decode_summary(path, runs), path) if path.exists() else None
        )

    def cases(self, info: ItemInfo) -> Columns:
        return _decoded(lambda path: codec.decode_cases(path, info), self.file("cases", info.id))

    def traces(self, item_id: str) -> dict[int, Trace]:
        path = self.file("traces", item_id)
        return _decoded(codec.decode_traces, path) if path.exists() else {}


def _decoded(decode: Callable[[Path], T], path: Path) -> T:
    try:
        return decode(path)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ScenarioError(f"{path}: is missing or damaged ({error})") from None
