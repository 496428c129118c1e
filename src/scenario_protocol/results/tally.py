"""The sums that every score is made of, so that a verdict never needs the whole case table."""

from __future__ import annotations

from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns

KEYS = ("speed", "repetition")
MAXIMA = ("max_impact_speed", "target_realism", "ego_realism")
SUMS = (
    "cases",
    "errors",
    "collided",
    "impact_speed",
    "energy",
    "passive_collided",
    "passive_energy",
    "harmless",
    "false_activations",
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
    return {
        # To a millimetre a second: fine enough for any weighting, and it keeps tallies few.
        "speed": column("initial_speed").round(3),
        "repetition": column("repetition"),
        "cases": np.ones(rows),
        "errors": (cases["outcome"] == "error").astype(float),
        "collided": column("collided"),
        "impact_speed": impact_speed,
        "max_impact_speed": impact_speed,
        "energy": column("impact_energy"),
        "passive_collided": column("passive_collided"),
        "passive_energy": column("passive_impact_energy"),
        "harmless": harmless,
        "false_activations": harmless * column("intervened"),
        "points": column("points"),
        "max_points": column("max_points"),
        "forfeits": column("forfeits"),
        "target_realism": column("target_realism", -1),
        "ego_realism": column("ego_realism", -1),
        "realism_rated": (plausible >= 0).astype(float),
        "implausible": (plausible == 0).astype(float),
    }


def control_tally(control: dict[str, Any]) -> Columns:
    """A control run counts toward false activations and nothing else."""
    values = dict.fromkeys((*KEYS, *SUMS), 0.0) | dict.fromkeys(MAXIMA, -1.0)
    values |= {"harmless": 1.0, "false_activations": float(control["intervened"])}
    values["errors"] = float(control["end_reason"] == "error")
    return {name: np.array([value]) for name, value in values.items()}


def condense(tallies: Columns) -> Columns:
    """One tally for each speed and repetition."""
    if len(tallies["cases"]) == 1:
        return tallies
    distinct, group = np.unique(tallies["speed"] + 1j * tallies["repetition"], return_inverse=True)
    keys = {"speed": distinct.real, "repetition": distinct.imag}
    return keys | add_up(tallies, group, len(distinct))


def add_up(tallies: Columns, group: Array, groups: int) -> Columns:
    totals = {name: np.bincount(group, tallies[name], groups) for name in SUMS}
    for name in MAXIMA:
        totals[name] = np.full(groups, -1.0)
        np.maximum.at(totals[name], group, tallies[name])
    return totals
