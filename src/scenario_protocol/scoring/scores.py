"""The scores of Di Lillo et al., equations 3 to 9, and the plain metrics beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.results.provenance import ProtocolDescription
from scenario_protocol.results.tally import add_up, weighted
from scenario_protocol.results.weights import Weights
from scenario_protocol.scoring.metrics import METRICS, REDUCTIONS, Reduction, ratio

SERIES = ("protocol", "sut", "parametrization")


class Grouping:
    """Numbers the distinct combinations of some columns, in the order of their first rows."""

    def __init__(self, table: Columns, names: Sequence[str]) -> None:
        rows = len(table["cases"])
        columns = [
            [None if value != value else value for value in table[name].tolist()] for name in names
        ]
        numbers: dict[tuple[Any, ...], int] = {}
        keys = zip(*columns, strict=True) if names else [()] * rows
        self.of_row = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
        self.keys = list(numbers)
        self.first_row = np.unique(self.of_row, return_index=True)[1]

    def __len__(self) -> int:
        return len(self.keys)


class Scorer:
    """Scores tallies within each combination of the `by` columns. Results are (combinations,)."""

    def __init__(self, tallies: Columns, by: Sequence[str], weights: Weights) -> None:
        self._tallies = tallies
        self.parts = Grouping(tallies, by)
        groups = Grouping(tallies, [*by, *SERIES, "group"])
        self._cells = cells = Grouping(tallies, [*by, *SERIES, "group", "scenario", "light"])
        self._group_of_cell = groups.of_row[cells.first_row]
        self._part_of_group = self.parts.of_row[groups.first_row]
        self._group_weight = np.array([weights.of_group(key[-1]) for key in groups.keys])
        self._cell_weight = weights.of_scenarios(cells.keys)
        if tallies["from_a_table"].any():
            self._cell_weight *= _shares_of_tables(tallies, cells, weights)
        runs = tallies["run_share"] / np.maximum(tallies["cases"], 1)
        self._case_weight = runs * tallies["weight"]
        if any(entry.shares for entry in weights.scenario):
            named = Grouping(tallies, ["scenario", "light"])
            for number, (scenario, light) in enumerate(named.keys):
                rows = named.of_row == number
                self._case_weight[rows] *= weights.of_speeds(
                    scenario, light, tallies["speed"][rows]
                )

    def scores(self, tallies: Columns) -> Array:
        """Return each score in each combination, (scores, combinations).

        `tallies` has the rows that the scorer was made with, but may have other values.
        """

        def by_cell(name: str) -> Array:
            return np.bincount(
                self._cells.of_row, self._case_weight * tallies[name], len(self._cells)
            )

        def reduction(score: Reduction) -> Array:
            passive = by_cell(f"passive_{score.tally}")
            harm = ratio(passive, by_cell("cases")) if score.by_harm else 1
            removed = 1 - ratio(by_cell(score.tally), passive)
            return self._aggregate(removed, self._cell_weight * harm)

        return np.array(list(map(reduction, REDUCTIONS.values())))

    def _aggregate(self, cell_scores: Array, cell_weights: Array) -> Array:
        groups = weighted_mean(
            cell_scores, cell_weights, self._group_of_cell, len(self._group_weight)
        )
        return weighted_mean(groups, self._group_weight, self._part_of_group, len(self.parts))

    def metrics(self) -> Columns:
        """Return every metric. All are NaN where a case ended in an error, as the rest prove
        nothing.
        """
        total = add_up(weighted(self._tallies), self.parts.of_row, len(self.parts))
        scores = dict(zip(REDUCTIONS, self.scores(self._tallies), strict=True))
        metrics = {
            name: scores[name] if isinstance(metric.value, Reduction) else metric.value(total)
            for name, metric in METRICS.items()
        }
        # Rounding keeps 1 - 0.6 from missing a gate at 0.4.
        metrics = {
            name: np.where(total["errors"] > 0, np.nan, values.round(12) + 0.0)
            for name, values in metrics.items()
        }
        counts = {
            name: np.bincount(self.parts.of_row, self._tallies[name], len(self.parts)).astype(int)
            for name in ("cases", "errors")
        }
        return metrics | {"max_points": total["max_points"].round(12)} | counts


def _shares_of_tables(tallies: Columns, cells: Grouping, weights: Weights) -> Array:
    """Return a factor for each cell, so that cases from tables count by weight across cells too.

    A cell is one scenario in one light. The factor is 1 on average among the cells of a group that
    one entry of the weights covers.
    """
    totals = np.bincount(cells.of_row, tallies["from_a_table"] * tallies["weight"], len(cells))
    counts = np.bincount(cells.of_row, tallies["from_a_table"], len(cells))
    families: dict[object, list[int]] = {}
    for cell in np.flatnonzero(counts).tolist():
        *group, scenario, light = cells.keys[cell]
        families.setdefault((*group, weights.entry_name(scenario, light)), []).append(cell)
    factors = np.ones(len(cells))
    for family in families.values():
        factors[family] = totals[family] / (totals[family].mean() or 1)
    return factors


def weighted_mean(values: Array, weights: Array, group: Array, groups: int) -> Array:
    """Return the weighted mean of each group's values, (groups,). NaN values are left out."""
    exists = ~np.isnan(values)
    weights = np.where(exists, weights, 0.0)
    total = np.bincount(group, weights * np.where(exists, values, 0.0), groups)
    return ratio(total, np.bincount(group, weights, groups))


def settle_points(tallies: Columns, protocols: Mapping[str, ProtocolDescription]) -> Columns:
    """Apply the rules of a rating that reach beyond one case: rounding down, and forfeits."""
    points = tallies["points"].copy()
    if any(protocol.extended_points for protocol in protocols.values()):
        cells = Grouping(tallies, [*SERIES, "scenario", "light"])
        earned = np.bincount(cells.of_row, points, len(cells))
        shares = [
            _kept_share(protocols[key[0]], key[2:], points_earned)
            for key, points_earned in zip(cells.keys, earned, strict=True)
        ]
        points *= np.array(shares)[cells.of_row]
    if tallies["forfeits"].any():
        series = Grouping(tallies, SERIES).of_row
        points[np.bincount(series, tallies["forfeits"])[series] > 0] = 0
    return tallies | {"points": points}


def _kept_share(protocol: ProtocolDescription, cell: tuple[str, ...], earned: float) -> float:
    """Return the share that rounding down leaves of the points that a scenario earned in
    one light.
    """
    for *key, most in protocol.extended_points or ():
        if tuple(key) == cell and earned:
            reached = (
                share for share in protocol.extended_shares or () if earned / most >= share - 1e-9
            )
            return float(max(reached, default=0) * most / earned)
    return 1.0


def relative_scores(scores: ArrayLike) -> Array:
    """Compare each score (rows) with each other (columns), by equation 9 of the paper.

    Against a score of 0, any other is infinitely better or worse, and 0 itself is equal.
    """
    own = np.asarray(scores, float)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((own == 0) & (own.T == 0), 0.0, own / (own.T + 0.0) - 1)
