"""Write protocols/cases/real-rear-end.csv from public records of real rear-end crashes.

    python scripts/real_rear_end.py DATA

DATA holds quadris/Combined_incidents.csv, from Jian Wu's "QUADRIS project pre-crash/near-crash
dataset", and two tables made of NHTSA's Crash Investigation Sampling System (CISS), 2017 to 2023:
ciss/rear-end-closing-speeds.csv and ciss/frequencies.csv.

No record holds all that a replay needs. What is assumed stands beside the code that assumes it.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd

OUTPUT = Path(__file__).parents[1] / "protocols/cases/real-rear-end.csv"
GROUPS = {
    "lead-stopped": "rear_end_stopped",
    "lead-slower": "rear_end_slower",
    "lead-braking": "rear_end_braking",
}
# Assumed for every case: a straight road, two cars in line, and a follower who never brakes.
# The road is dry, though some of these crashes were in the wet.
PRE_CRASH_TIME = 6.0
"""The seconds from a case's start to the impact.

This is assumed to be long enough for any system to see the lead. It is 1 s more than QUADRIS
covers.
"""
SLOWEST_LEAD_KPH = 10


def from_closing_speeds(crashes: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """Return the cases of `lead-stopped` or `lead-slower`, from the crashes in CISS.

    CISS gives the closing speed at the impact, as the sum of the two cars' delta-v. Assumed: the
    follower had that closing speed all along. In truth some drivers had braked from a higher speed,
    and the rebound makes the sum too high. The crashes that have both delta-v stand for all others.
    """
    crashes = crashes[crashes.crash_group == GROUPS[scenario]]
    lead = 0
    if scenario == "lead-slower":
        # Assumed: the follower drives at the posted limit, or at the median limit where none is
        # known. Where that would leave the lead below 10 km/h, the follower is speeding.
        limit = crashes.a_speed_limit_kph.fillna(crashes.a_speed_limit_kph.median())
        lead = np.maximum(limit - crashes.closing_kph, SLOWEST_LEAD_KPH)
    # Assumed: dawn and dusk are day, and a lit road is as dark as an unlit one.
    light = np.where(crashes.light.str.startswith("dark"), "night", "day")
    cases = crashes.assign(
        light=light, ego_speed_kph=crashes.closing_kph + lead, target_speed_kph=lead
    )
    # Crashes that come to the same case are one row, with the sum of their weights.
    return cases.groupby(
        ["light", "ego_speed_kph", "target_speed_kph"], as_index=False
    ).weight.sum()


def from_lead_profiles(incidents: pd.DataFrame, dark_share: float) -> pd.DataFrame:
    """Return the cases of `lead-braking`, from the incidents in QUADRIS.

    QUADRIS gives the lead's speed over the last seconds, and nothing of the follower. The lead
    accelerates at `a_2` for `tau_2`, then at `a_1` for `tau_1`, and then holds the speed `v_c` for
    `tau_s` until the impact. All of these are in SI units.

    Assumed: the follower holds the lead's highest speed, from the gap at which they meet at the
    recorded time. Before its record begins, the lead is steady. Near-crashes are left out, and so
    are the crashes in which the lead had not slowed: CISS stands for those.
    """
    crashes = incidents[incidents.Type == "Crash"]
    between = crashes.v_c - crashes.a_1 * crashes.tau_1
    first = (between - crashes.a_2 * crashes.tau_2).clip(lower=0)
    highest = np.maximum(first, between)
    hardest = np.maximum(crashes.a_1.abs(), crashes.a_2.abs()) / 9.81
    cases = pd.DataFrame(
        {
            "ego_speed_kph": highest * 3.6,
            "target_speed_kph": first * 3.6,
            "change_time": PRE_CRASH_TIME - crashes.tau_2 - crashes.tau_1 - crashes.tau_s,
            "first_acceleration": crashes.a_2,
            "first_duration": crashes.tau_2,
            "second_acceleration": crashes.a_1,
            "second_duration": crashes.tau_1,
            # A lead that braked at more than 1 g had a road that allowed it.
            "friction": (np.ceil(hardest * 20) / 20).where(hardest > 1),
            "weight": crashes.weight,
        }
    )[highest > crashes.v_c + 1e-6]
    # Assumed: the light, which is not recorded, has no bearing on how a lead brakes.
    shares = {"day": 1 - dark_share, "night": dark_share}
    return pd.concat(
        cases.assign(light=light, weight=cases.weight * share) for light, share in shares.items()
    )


def table(data: Path) -> pd.DataFrame:
    """Return all cases, one a row. The column `weight` is in crashes a year in the USA."""
    crashes = pd.read_csv(data / "ciss/rear-end-closing-speeds.csv")
    incidents = pd.read_csv(data / "quadris/Combined_incidents.csv")
    frequencies = pd.read_csv(data / "ciss/frequencies.csv", index_col="crash_group")
    parts = []
    for scenario, group in GROUPS.items():
        if scenario == "lead-braking":
            cases = from_lead_profiles(incidents, frequencies.dark_share[group])
        else:
            cases = from_closing_speeds(crashes, scenario)
        # Assumed: the three kinds are as frequent as in CISS, which has only crashes with a towed
        # car. QUADRIS also has minor ones, so the braking leads are the milder part.
        weight = cases.weight / cases.weight.sum() * frequencies.per_year[group]
        parts.append(cases.assign(scenario=scenario, weight=weight.round(1)))
    whole = pd.concat(parts, ignore_index=True).assign(pre_crash_time=PRE_CRASH_TIME)
    first = ["scenario", "light", "weight"]
    return whole[[*first, *whole.columns.drop(first)]].round(3)


def as_text(cases: pd.DataFrame) -> str:
    return cases.to_csv(index=False, float_format="%.10g", lineterminator="\n")


if __name__ == "__main__":
    OUTPUT.write_text(as_text(table(Path(sys.argv[1]))), "utf-8", newline="\n")
