"""The sums that every score is made of, so that a verdict never needs the whole case table."""

from __future__ import annotations

from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns

KEYS = ("speed", "repetition")
MAXIMA = ("max_impact_speed", "target_realism", "ego_realism")
SUMS = (
    "cases",
    "run_share",
    "errors",
    "collided",
    "impact_speed",
    "energy",
    "passive_collided",
    "passive_energy",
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
        "cases": np.ones(rows),
        "run_share": column("run_share", 1.0),
        "errors": (cases["outcome"] == "error").astype(float),
        "collided": column("collided"),
        "impact_speed": impact_speed,
        "max_impact_speed": impact_speed,
        "energy": column("impact_energy"),
        "passive_collided": column("passive_collided"),
        "passive_energy": column("passive_impact_energy"),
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


def control_tally(control: dict[str, Any]) -> Columns:
    """A control run counts toward false activations and nothing else."""
    values = dict.fromkeys((*KEYS, *SUMS), 0.0) | dict.fromkeys(MAXIMA, -1.0)
    values |= {"harmless": 1.0, "false_activations": float(is_false_activation(control))}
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
