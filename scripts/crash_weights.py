"""Write protocols/weights/us-crashes.toml from NHTSA's public counts of crashes.

    python scripts/crash_weights.py DATA

DATA holds ciss/frequencies.csv, from the Crash Investigation Sampling System of 2017 to 2023, and
crss-vru/crash-types.csv, from the Crash Report Sampling System of 2021 to 2023. CISS has only
crashes with a towed car, and so hardly any with pedestrians or cyclists: those come from CRSS.
The two systems have no measure of severity in common, so each crash counts the same.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import pandas as pd

from scenario_protocol.results.weights import weights_text
from scenario_protocol_accidents import coverage
from scenario_protocol_accidents.crash_counts import count_crashes

OUTPUT = Path(__file__).parents[1] / "protocols/weights/us-crashes.toml"
DESCRIPTION = (
    "Crashes a year in the United States: those with a towed car from NHTSA's CISS, and those with "
    "pedestrians and cyclists from its CRSS. Written by scripts/crash_weights.py"
)
# These map NHTSA's codes to our finer types, in a grouping of our own. A crash whose type code is
# in BY_TYPE takes that entry, and any other takes the entry for its group code in BY_GROUP.
BY_GROUP = {
    "pedestrian": {750: "crossing", 910: "crossing", 790: "turning", 400: "along", 600: "along"},
    "cyclist": {
        **dict.fromkeys((140, 145, 150, 158, 190, 310, 320), "crossing"),
        210: "turning",
        215: "turning",
        230: "along",
    },
}
BY_TYPE = {
    "pedestrian": {741: "crossing", 742: "hidden", 710: "hidden", 313: "other"},
    "cyclist": {},
}


def vulnerable_road_users(data: Path) -> pd.Series:
    """Return the pedestrians and cyclists in crashes a year, indexed by our finer crash types."""
    table = pd.read_csv(data / "crss-vru/crash-types.csv").query("road_user in @BY_GROUP")
    types = [
        f"{user}_{BY_TYPE[user].get(code) or BY_GROUP[user].get(group, 'other')}"
        for user, group, code in zip(
            table.road_user, table.group_code, table.type_code, strict=True
        )
    ]
    return table.crss_people_per_year.groupby(types).sum()


def coded_table(data: Path) -> pd.DataFrame:
    cars = pd.read_csv(data / "ciss/frequencies.csv", index_col="crash_group").drop(list(BY_GROUP))
    parts = {
        "day": cars.per_year * (1 - cars.dark_share),
        "night": cars.per_year * cars.dark_share,
        "": vulnerable_road_users(data),
    }
    return pd.concat(parts, names=["light", "crash_type"]).round().rename("frequency").reset_index()


def text(data: Path) -> str:
    """Return the text of the weights file, made as `weights` makes it from a user's table."""
    with tempfile.TemporaryDirectory() as folder:
        coded_table(data).to_csv(path := Path(folder) / "crashes.csv", index=False)
        weights = coverage.weights_of(count_crashes(path).ranked, OUTPUT.stem)
    return weights_text(weights.model_copy(update={"description": DESCRIPTION}))


if __name__ == "__main__":
    OUTPUT.write_text(text(Path(sys.argv[1])), "utf-8", newline="\n")
