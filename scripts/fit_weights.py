"""Fit the `eu` and `us` weights, write them to protocols/weights/, and print the fit's errors.

The weights of Di Lillo et al. are proprietary. These are estimates: the weights under which
equation 7 best turns the published scenario scores (Tables 11 to 14) into the published relative
scores (Tables 3, 4, 7 and 8). The scenario scores are in protocols/production-cars/, and the
relative scores in scripts/published/.

The fit has a ridge of 0.1 toward equal weights, and a floor of a tenth of an equal share. A
scenario that the tables omit shares the weight of its nearest sibling. Since the weights are fitted
to these very tables, the error with one vehicle left out is the fair measure.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from scenario_protocol.arrays import Array
from scenario_protocol.results.weights import ScenarioWeight, Weights, weights_text

HERE = Path(__file__).parent
SCENARIO_SCORES = HERE.parent / "protocols/production-cars/critical-traffic.csv"
BEST = "6"
"""The paper's number of the best vehicle, against which the relative scores are taken."""
RIDGE = 0.1
FLOOR = 0.1
"""The least weight, as a fraction of an equal share, so that no scenario counts for nothing."""

# Each key is a published scenario and its light. It shares its weight with the listed scenarios,
# which the tables omit.
SIBLINGS = {
    ("CBNA", "day"): ["CBFA"],
    ("CBNAO", "day"): ["Scooter"],
    ("CPLA", "day"): ["CBLA"],
    ("CPNAO", "day"): ["CPNA", "CPFA"],
    ("CPNAO", "night"): ["CPNA", "CPFA"],
    ("CPNCO", "day"): ["Bobbycar"],
    ("CPTA-farside-same", "day"): ["CPTA-farside-opposite"],
    ("CPTA-farside-same", "night"): ["CPTA-farside-opposite"],
    ("CPTA-nearside-same", "night"): ["CPTA-nearside-opposite"],
    ("CPTC-farside-same", "day"): ["CPTC-farside-opposite"],
    ("CPTC-nearside-same", "day"): ["CPTC-nearside-opposite"],
}


def group_of(scenario: str) -> str:
    return {"CC": "C2C", "CP": "C2VRU", "CB": "C2VRU"}.get(scenario[:2], "C2O")


def published(region: str, group: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the paper's figures for one region and one group of scenarios.

    The table holds frequency scores, (vehicles, scenarios). The series holds each vehicle's total
    score divided by that of the best vehicle.
    """
    wanted = f"metric == 'frequency_score' and region == '{region}'"
    scores = pd.read_csv(SCENARIO_SCORES, dtype={"vehicle": str}).query(wanted)
    scores = scores[scores["scenario"].map(group_of) == group]
    table = scores.pivot(index="vehicle", columns=["scenario", "light"], values="mean")
    relative = pd.read_csv(
        HERE / "published/relative-scores.csv", dtype={"vehicle": str, "against": str}
    )
    relative = relative.query(f"{wanted} and group == '{group}' and against == '{BEST}'")
    ratios = 1 + relative.set_index("vehicle")["relative_percent"] / 100
    return table.dropna(axis="columns").sort_index(axis="columns"), ratios[table.index]


def fit(scores: pd.DataFrame, best: pd.Series, ratios: pd.Series) -> Array:
    """Return the weights, (scenarios,), that best give `score = ratio * best score` per vehicle.

    The fit is by least squares, and is pulled toward equal weights. The weights sum to 1.
    """
    count = scores.shape[1]
    rows = [
        scores.to_numpy() - np.outer(ratios, best),
        RIDGE * np.eye(count),
        np.full((1, count), 1e3),
    ]
    wanted = [np.zeros(len(scores)), np.full(count, RIDGE / count), [1e3]]
    found = lsq_linear(
        np.vstack(rows), np.concatenate(wanted), (FLOOR / count, np.inf), method="bvls"
    )
    return np.asarray(found.x / found.x.sum())


def errors(scores: pd.DataFrame, ratios: pd.Series, weights: Array) -> pd.Series:
    """Return how far each vehicle's ratio under these weights is from the published one."""
    totals = scores @ weights
    return (totals / totals[BEST] - ratios).drop(BEST).abs()


def fit_region(region: str) -> Weights:
    entries = []
    for group in ("C2C", "C2VRU"):
        scores, ratios = published(region, group)
        best = scores.loc[BEST]
        weights = fit(scores, best, ratios).round(5)
        left_out = [
            errors(scores, ratios, fit(scores.drop(vehicle), best, ratios.drop(vehicle)))[vehicle]
            for vehicle in scores.index.drop(BEST)
        ]
        equal = errors(scores, ratios, np.ones(len(weights)))
        print(
            f"{region} {group}: largest error {errors(scores, ratios, weights).max():.3f}; "
            f"left out: mean {np.mean(left_out):.3f}, largest {max(left_out):.3f}; "
            f"equal weights: mean {equal.mean():.3f}"
        )
        entries += [
            ScenarioWeight(
                name=name, light=light, weight=weight, shared_with=SIBLINGS.get((name, light), [])
            )
            for (name, light), weight in zip(scores.columns, weights.tolist(), strict=True)
        ]
    entries += [ScenarioWeight(name=name, weight=0.25) for name in ("Pallets", "Tire")]
    description = (
        "Fitted to the tables of Di Lillo et al. by scripts/fit_weights.py; not the paper's own "
        "weights. Groups count equally, and so do the scenarios of C2O."
    )
    return Weights(name=region, description=description, estimate=True, scenario=entries)


if __name__ == "__main__":
    for region in ("eu", "us"):
        path = HERE.parent / "protocols" / "weights" / f"{region}.toml"
        path.write_text(weights_text(fit_region(region)), encoding="utf-8")
