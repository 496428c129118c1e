"""The results of simulating a batch of cases."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from scenario_protocol.arrays import Array, Columns, blank_of, join_columns, nan_as
from scenario_protocol.columns import OF_EVERY_RUN, RECORDING, blank
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.measures.impact import Impact
from scenario_protocol.simulation.measures.trace import Trace

_BY_CASE = ("failures", "traces", "output")


@dataclass
class Outcomes:
    """The results of a batch. Column rows and dict keys are the cases' positions in the batch."""

    columns: Columns
    failures: dict[int, Failure] = field(default_factory=dict)
    traces: dict[int, Trace] = field(default_factory=dict)
    output: dict[int, str] = field(default_factory=dict)
    batch_failed: bool = False
    drawn_from: set[str] = field(default_factory=set)
    """The global random generators that the batch's controllers used. `split` drops them."""
    impacts: list[tuple[Array, Impact, Array]] = field(default_factory=list)
    """Groups of collisions, each as the cases' positions, their `Impact`, and the kinds of the road
    users hit (indices into `KINDS`). `split` drops them.
    """

    @classmethod
    def blank(cls, cases: int) -> Outcomes:
        return cls(blank(OF_EVERY_RUN, cases) | {"end_reason": np.full(cases, "error", object)})

    @classmethod
    def failed(cls, cases: int, failure: Failure) -> Outcomes:
        outcomes = cls.blank(cases)
        outcomes.put_failures(dict.fromkeys(range(cases), failure))
        outcomes.batch_failed = True
        return outcomes

    @classmethod
    def joined(cls, pieces: list[Outcomes]) -> Outcomes:
        # A failed piece lacks columns. Filling them by type keeps Boolean columns Boolean.
        examples = {name: column for piece in pieces for name, column in piece.columns.items()}
        tables = [
            {
                name: piece.columns[name]
                if name in piece.columns
                else np.full(piece.cases, blank_of(example))
                for name, example in examples.items()
            }
            for piece in pieces
        ]
        whole, first = cls(join_columns(tables)), 0
        for piece in pieces:
            for name in _BY_CASE:
                entries = getattr(piece, name).items()
                getattr(whole, name).update({first + case: entry for case, entry in entries})
            whole.batch_failed |= piece.batch_failed
            first += piece.cases
        return whole

    @property
    def cases(self) -> int:
        return len(self.columns["collided"])

    def harmlessness(self) -> Array:
        """A number for each case that rises from the hardest impact to the widest miss.

        It is the negated impact speed for a collision, and otherwise the least distance.
        """
        miss = nan_as(np.inf, self.columns.get("min_distance", np.zeros(self.cases)))
        return np.where(self.columns["collided"], -self.columns["impact_speed"], miss)

    def worst_first(self) -> Array:
        return np.argsort(self.harmlessness(), kind="stable")

    def split(self, sizes: list[int]) -> list[Outcomes]:
        ends = np.cumsum(sizes)
        starts = (ends - sizes).tolist()
        parts = [
            Outcomes({name: column[start:end] for name, column in self.columns.items()})
            for start, end in zip(starts, ends.tolist(), strict=True)
        ]
        for name in _BY_CASE:
            for case, entry in getattr(self, name).items():
                number = bisect_right(starts, case) - 1
                getattr(parts[number], name)[case - starts[number]] = entry
        for part in parts:
            part.batch_failed = self.batch_failed
        return parts

    def spread(self, cases: Array, size: int) -> Outcomes:
        """Place these outcomes at `cases` in a batch of `size` cases, with other rows blank."""
        whole = Outcomes.blank(size)
        flags = (name for name, column in self.columns.items() if column.dtype == bool)
        whole.columns |= {name: np.zeros(size, bool) for name in flags}
        whole.put(cases, self.columns)
        for name in _BY_CASE:
            entries = getattr(self, name).items()
            setattr(whole, name, {int(cases[case]): entry for case, entry in entries})
        whole.batch_failed = self.batch_failed
        return whole

    def put(self, cases: Array, values: Columns) -> None:
        for name, value in values.items():
            if name not in self.columns:
                is_number = np.asarray(value).dtype.kind in "fiu"
                self.columns[name] = np.full(self.cases, np.nan if is_number else None)
            self.columns[name][cases] = value

    def put_failures(self, failures: dict[int, Failure]) -> None:
        """Record failures, and blank those cases' measurements: half a run is no evidence."""
        self.failures |= failures
        if not failures:
            return
        cases = np.array(list(failures))
        for name, column in self.columns.items():
            if not name.endswith(RECORDING):
                column[cases] = blank_of(column)
        self.columns["end_reason"][cases] = "error"
        self.columns["end_time"][cases] = [failure.time for failure in failures.values()]
