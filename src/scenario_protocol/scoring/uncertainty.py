"""Works out how far the scores could be off: by the choice of test speeds, and by chance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scenario_protocol.arrays import KPH, Array, Columns
from scenario_protocol.scoring.scores import SERIES, Grouping, Scorer

SPEED_ERROR = 5 * KPH
RESAMPLES = 400
_OWN = ("collided", "energy", "injury")
_SCORED = (*_OWN, *(f"passive_{name}" for name in _OWN), "cases")


def _ladders(tallies: Columns) -> Iterator[Array]:
    """Yield the rows of each ladder in each repetition, from its lowest step up."""
    on_ladder = np.flatnonzero(~np.isnan(tallies["ladder_speed"]) & (tallies["cases"] > 0))
    ladder = Grouping(tallies, [*SERIES, "ladder", "repetition"]).of_row[on_ladder]
    order = np.lexsort((tallies["ladder_speed"][on_ladder], ladder))
    if len(order):
        yield from np.split(on_ladder[order], np.flatnonzero(np.diff(ladder[order])) + 1)


def with_failure_speed_moved(tallies: Columns) -> tuple[Columns, Columns]:
    """Return the tallies as if each ladder had first failed 5 km/h sooner, and 5 km/h later.

    A step stands for the speeds halfway to its neighbours, so a share of it changes sides. A ladder
    that fails at once, or never, has no such speed to move.
    """
    sooner, later = ({name: tallies[name].copy() for name in _OWN} for _ in range(2))
    for rows in _ladders(tallies):
        speed, weight = tallies["ladder_speed"][rows], tallies["weight"][rows]
        failed = tallies["collided"][rows] * weight > 0
        steps, step_of_row = np.unique(speed, return_inverse=True)
        if not failed.any() or not (first := step_of_row[failed].min()):
            continue
        middles = (steps[:-1] + steps[1:]) / 2
        edges = np.concatenate(
            [[2 * steps[0] - middles[0]], middles, [2 * steps[-1] - middles[-1]]]
        )
        below, above = (
            (np.diff(np.clip(edges, *span)) / np.diff(edges))[step_of_row]
            for span in (
                (edges[first] - SPEED_ERROR, edges[first]),
                (edges[first], edges[first] + SPEED_ERROR),
            )
        )
        failing = weight * (step_of_row == first)
        for name in _OWN:
            own, passive = tallies[name][rows], tallies[f"passive_{name}"][rows]
            if (reference := passive @ failing) > 0:
                sooner[name][rows] += below * passive * (own @ failing) / reference
            later[name][rows] *= 1 - above
    return tallies | sooner, tallies | later


def speed_spread(scorer: Scorer, moved: tuple[Columns, Columns]) -> Array:
    """Return half the difference between the two moved tallies' scores, (scores, combinations)."""
    return np.asarray(abs(scorer.scores(moved[1]) - scorer.scores(moved[0])) / 2)


def bootstrap_interval(scorer: Scorer, tallies: Columns) -> Array:
    """Return the 95% bounds of the scores, (low and high, scores, combinations).

    Repetitions are drawn again with replacement. Those of a ladder are drawn for its whole scenario
    at once, since one run decides whether the next is made. A single run gives NaN.
    """
    item = Grouping(tallies, ["item"])
    on_ladder = np.not_equal(tallies["ladder"], np.array(None))
    drawn_together = {
        "unit": np.where(on_ladder, tallies["scenario"], tallies["item"]),
        # On a track, one step may have had more runs than another.
        "runs": repetitions(item, tallies)[item.of_row],
    }
    units = Grouping(tallies | drawn_together, [*SERIES, *drawn_together])
    runs, generator = repetitions(units, tallies), np.random.default_rng(0)
    chances = (np.arange(runs.max()) < runs[:, None]) / runs[:, None]
    repetition, samples = tallies["repetition"].astype(np.intp), []
    for _ in range(RESAMPLES):
        drawn = generator.multinomial(runs, chances)[units.of_row, repetition]
        samples.append(scorer.scores(tallies | {name: tallies[name] * drawn for name in _SCORED}))
    bounds: Array = np.quantile(samples, [0.025, 0.975], axis=0)
    return np.where(repetitions(scorer.parts, tallies) > 1, bounds, np.nan)


def repetitions(groups: Grouping, tallies: Columns) -> Array:
    """Return the most repetitions that any step of each group has, (groups,)."""
    most = np.zeros(len(groups), np.intp)
    np.maximum.at(most, groups.of_row, tallies["repetition"].astype(np.intp) + 1)
    return most
