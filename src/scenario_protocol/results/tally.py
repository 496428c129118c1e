"""The sums that every score is made of, so that a verdict never needs the whole case table."""

from __future__ import annotations

from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.columns import INJURY_RISK

KEYS = ("speed", "repetition", "weight")
"""The sums are not weighted, so that they still count cases."""
MAXIMA = ("max_impact_speed", "target_realism", "ego_realism")
SUMS = (
    "cases",
    "from_a_table",
    "run_share",
    "errors",
    "collided",
    "impact_speed",
    "energy",
    "passive_collided",
    "passive_energy",
    "injury",
    "passive_injury",
    "harmless",
    "false_activations",
    "late_contacts",
    "points",
    "max_points",
    "forfeits",
    "realism_rated",
    "implausible",
)


def case_tallies(cases: Columns) -> Columns:
    """One tally for each case."""
    rows = len(cases["collided"])

    def column(name: str, blank: float = 0.0) -> Array:
        values = np.asarray(cases.get(name, np.full(rows, blank)), float)
        return np.where(np.isnan(values), blank, values)

    impact_speed, harmless, plausible = (
        column("impact_speed"),
        column("harmless"),
        column("plausible", -1),
    )
    # A warning on a true collision course is not false, even if the other then gives way.
    warned = (column("warning_time", -1) >= 0) & (column("warning_ttc", -1) < 0)
    return {
        # To a millimetre a second: fine enough for any weighting, and it keeps tallies few.
        "speed": column("initial_speed").round(3),
        "repetition": column("repetition"),
        "weight": column("case_weight", 1.0),
        "cases": np.ones(rows),
        "from_a_table": (column("case_weight", -1) >= 0).astype(float),
        "run_share": column("run_share", 1.0),
        "errors": (cases["outcome"] == "error").astype(float),
        "collided": column("collided"),
        "impact_speed": impact_speed,
        "max_impact_speed": impact_speed,
        "energy": column("impact_energy"),
        "passive_collided": column("passive_collided"),
        "passive_energy": column("passive_impact_energy"),
        "injury": column(INJURY_RISK),
        "passive_injury": column("passive_injury_risk"),
        "harmless": harmless,
        "false_activations": harmless * np.maximum(column("intervened"), warned),
        "late_contacts": (column("late_contact_time", -1) >= 0).astype(float),
        "points": column("points"),
        "max_points": column("max_points"),
        "forfeits": column("forfeits"),
        "target_realism": column("target_realism", -1),
        "ego_realism": column("ego_realism", -1),
        "realism_rated": (plausible >= 0).astype(float),
        "implausible": (plausible == 0).astype(float),
    }


def is_false_activation(control: dict[str, Any]) -> bool:
    return bool(control["intervened"]) or control["warning_time"] is not None


def control_tally(control: dict[str, Any], forfeits: bool = False) -> Columns:
    """A control run counts toward false activations. If it `forfeits`, it costs all points."""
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
    """One tally for each speed, repetition and weight."""
    if len(tallies["cases"]) == 1:
        return tallies
    group = np.unique(tallies["speed"] + 1j * tallies["repetition"], return_inverse=True)[1]
    _, first, group = np.unique(
        group + 1j * tallies["weight"], return_index=True, return_inverse=True
    )
    return {name: tallies[name][first] for name in KEYS} | add_up(tallies, group, len(first))


def weighted(tallies: Columns) -> Columns:
    """With each case as often as its weight says. Points have it in them, and errors need none."""
    names = set(SUMS) - {"errors", "points", "max_points", "forfeits"}
    return tallies | {name: tallies[name] * tallies["weight"] for name in names}


def add_up(tallies: Columns, group: Array, groups: int) -> Columns:
    totals = {name: np.bincount(group, tallies[name], groups) for name in SUMS}
    for name in MAXIMA:
        totals[name] = np.full(groups, -1.0)
        np.maximum.at(totals[name], group, tallies[name])
    return totals
