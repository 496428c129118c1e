"""The sums that every score is made of, so that a verdict never needs the whole case table."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, Columns, nan_as
from scenario_protocol.columns import INJURY_RISK


class Tally(NamedTuple):
    """A number for each case, which adds up over cases unless it `is_maximum`."""

    name: str
    of_cases: Callable[[Columns], Array]
    """A function that gives the tally's values (cases,) from the case table."""
    is_weighted: bool = True
    """Whether a case from a table counts as often as its weight says."""
    is_maximum: bool = False
    """Whether the highest value is kept instead of the sum. It is -1 if no case has one."""
    if_not_stored: float = math.nan
    """The value to assume in results of a release that did not have this tally."""


def _column(name: str, blank: float = 0.0) -> Callable[[Columns], Array]:
    """Make a function that reads a column as numbers, with `blank` where it has no value."""

    def read(cases: Columns) -> Array:
        if name not in cases:
            return np.full(len(cases["collided"]), blank)
        return nan_as(blank, np.asarray(cases[name], float))

    return read


def _has_value(name: str) -> Callable[[Columns], Array]:
    """Make a function that tells where a column has a value. Its values must not be negative."""
    return lambda cases: _column(name, -1)(cases) >= 0


def _false_activations(cases: Columns) -> Array:
    # A warning on a true collision course is not false, even if the other then gives way.
    warned = _has_value("warning_time")(cases) & ~_has_value("warning_ttc")(cases)
    return np.asarray(_column("harmless")(cases) * np.maximum(_column("intervened")(cases), warned))


_KEYS = (
    # Rounding to a millimetre a second is fine enough for any weighting, and keeps the rows few.
    Tally("speed", lambda cases: _column("initial_speed")(cases).round(3)),
    Tally("repetition", _column("repetition")),
    Tally("weight", _column("case_weight", 1.0), if_not_stored=1.0),
)
"""Cases that agree in these tallies are added up. The sums are not weighted, so they
count cases.
"""
_TOTALS = (
    Tally("cases", lambda cases: np.ones(len(cases["collided"]))),
    Tally("from_a_table", _has_value("case_weight"), if_not_stored=0.0),
    Tally("run_share", _column("run_share", 1.0)),
    Tally("errors", lambda cases: cases["outcome"] == "error", is_weighted=False),
    Tally("collided", _column("collided")),
    Tally("impact_speed", _column("impact_speed")),
    Tally("max_impact_speed", _column("impact_speed"), is_maximum=True),
    Tally("energy", _column("impact_energy")),
    Tally("passive_collided", _column("passive_collided")),
    Tally("passive_energy", _column("passive_impact_energy")),
    Tally("injury", _column(INJURY_RISK), if_not_stored=0.0),
    Tally("passive_injury", _column("passive_injury_risk"), if_not_stored=0.0),
    Tally("harmless", _column("harmless")),
    Tally("false_activations", _false_activations),
    Tally("late_contacts", _has_value("late_contact_time")),
    # A case's points have its weight in them already.
    Tally("points", _column("points"), is_weighted=False),
    Tally("max_points", _column("max_points"), is_weighted=False),
    Tally("forfeits", _column("forfeits"), is_weighted=False),
    Tally("target_realism", _column("target_realism", -1), is_maximum=True),
    Tally("ego_realism", _column("ego_realism", -1), is_maximum=True),
    Tally("realism_rated", _has_value("plausible")),
    Tally("implausible", lambda cases: _column("plausible", -1)(cases) == 0),
)
TALLIES = (*_KEYS, *_TOTALS)
KEYS = tuple(tally.name for tally in _KEYS)
SUMS = tuple(tally.name for tally in _TOTALS if not tally.is_maximum)
MAXIMA = tuple(tally.name for tally in _TOTALS if tally.is_maximum)


def case_tallies(cases: Columns) -> Columns:
    """Return every tally of a case table, with one row for each case."""
    return {tally.name: np.asarray(tally.of_cases(cases), float) for tally in TALLIES}


def is_false_activation(control: dict[str, Any]) -> bool:
    return bool(control["intervened"]) or control["warning_time"] is not None


def control_tally(control: dict[str, Any], forfeits: bool = False) -> Columns:
    """Return a control run's one row of tallies. If it `forfeits`, its SuT loses all points."""
    values = dict.fromkeys((*KEYS, *SUMS), 0.0) | dict.fromkeys(MAXIMA, -1.0)
    values |= {
        "weight": 1.0,
        "harmless": 1.0,
        "forfeits": float(forfeits),
        "false_activations": float(is_false_activation(control)),
    }
    values["errors"] = float(control["end_reason"] == "error")
    return {name: np.array([value]) for name, value in values.items()}


def condense(tallies: Columns) -> Columns:
    """Add up the rows of tallies that have the same speed, repetition and weight."""
    if len(tallies["cases"]) == 1:
        return tallies
    group = np.unique(tallies["speed"] + 1j * tallies["repetition"], return_inverse=True)[1]
    _, first, group = np.unique(
        group + 1j * tallies["weight"], return_index=True, return_inverse=True
    )
    return {name: tallies[name][first] for name in KEYS} | add_up(tallies, group, len(first))


def weighted(tallies: Columns) -> Columns:
    """Return the tallies with each case counted as often as its weight says."""
    names = (tally.name for tally in _TOTALS if tally.is_weighted and not tally.is_maximum)
    return tallies | {name: tallies[name] * tallies["weight"] for name in names}


def add_up(tallies: Columns, group: Array, groups: int) -> Columns:
    """Total the tallies within groups. `group` numbers each row's group, and results are
    (groups,).
    """
    totals = {name: np.bincount(group, tallies[name], groups) for name in SUMS}
    for name in MAXIMA:
        totals[name] = np.full(groups, -1.0)
        np.maximum.at(totals[name], group, tallies[name])
    return totals
