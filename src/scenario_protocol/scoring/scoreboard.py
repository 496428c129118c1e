"""Gives the metrics of a run at any level, such as by SuT or by scenario."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from scenario_protocol.arrays import Columns, take_cases
from scenario_protocol.columns import IDENTITY
from scenario_protocol.results import tally
from scenario_protocol.results.record import Record
from scenario_protocol.results.weights import Weights
from scenario_protocol.scoring import uncertainty
from scenario_protocol.scoring.metrics import REDUCTIONS
from scenario_protocol.scoring.scores import Scorer, settle_points

Row: TypeAlias = dict[str, Any]


class Scoreboard:
    def __init__(self, record: Record, weights: Weights | None = None) -> None:
        self.record = record
        self.weights = weights or record.manifest.weights
        self._rows: dict[tuple[str, ...], dict[tuple[Any, ...], Row]] = {}

    @cached_property
    def tallies(self) -> Columns:
        """The tallies of all scored items in one table, with the columns that identify
        each item.
        """
        scored = self.record.scored
        sizes = [len(result.summary.tallies["cases"]) for result in scored]
        table = {
            name: np.array(
                [value for result in scored for value in result.summary.tallies[name]], float
            )
            for name in (*tally.KEYS, *tally.SUMS, *tally.MAXIMA)
        }
        for name in (*IDENTITY, "id", "step", "ladder", "ladder_speed"):
            values = [getattr(result.info, name) for result in scored]
            column = np.array(values, float if name == "ladder_speed" else object)
            table["item" if name == "id" else name] = column.repeat(sizes)
        return settle_points(table, self.record.manifest.provenance.protocols)

    @cached_property
    def _moved(self) -> tuple[Columns, Columns]:
        return uncertainty.with_failure_speed_moved(self.tallies)

    def rows(self, *by: str) -> dict[tuple[Any, ...], Row]:
        """Return the metrics and their uncertainty for each combination of the `by` columns."""
        if by not in self._rows:
            scorer = Scorer(self.tallies, by, self.weights)
            metrics = scorer.metrics()
            spread = uncertainty.speed_spread(scorer, self._moved)
            extras = {f"{name}_spread": spread[number] for number, name in enumerate(REDUCTIONS)}
            if self.tallies["repetition"].any():
                low, high = uncertainty.bootstrap_interval(scorer, self.tallies)
                extras |= {f"{name}_low": low[number] for number, name in enumerate(REDUCTIONS)}
                extras |= {f"{name}_high": high[number] for number, name in enumerate(REDUCTIONS)}
            extras = {
                name: np.where(metrics["errors"], np.nan, values) for name, values in extras.items()
            }
            self._rows[by] = as_rows(scorer.parts.keys, metrics | extras)
        return self._rows[by]

    def of_items(self, item_ids: Collection[str]) -> Row:
        """Return the metrics of these items taken together."""
        rows = np.flatnonzero([item in item_ids for item in self.tallies["item"]])
        scorer = Scorer(take_cases(self.tallies, rows), (), self.weights)
        return as_rows(scorer.parts.keys, scorer.metrics())[()]


def as_rows(keys: Sequence[tuple[Any, ...]], columns: Columns) -> dict[tuple[Any, ...], Row]:
    lists = {name: column.tolist() for name, column in columns.items()}
    return {
        key: {name: values[at] for name, values in lists.items()} for at, key in enumerate(keys)
    }
