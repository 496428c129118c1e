"""Compares `ref-r157` with the verdicts of the JRC's program, ec-jrc/JRC-FSM.

Usage: python scripts/r157_agreement.py FOLDER [turning]
The folder holds r157_cut_in.csv, r157_cut_out.csv and r157_deceleration.csv. The optional word is
the lane changes' key `body`, which is otherwise `parallel`.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import pandas as pd

from scenario_protocol import Protocol, run

TIME_STEP = 0.01
BODIES = {
    "ego": {"length": 4.3, "width": 1.9},
    "car": {"length": 4.3, "width": 1.9},
    "stopped": {"like": "car", "length": 5.0},
}
SWERVE = 15.0
"""The lead's sideways acceleration in m/s². It is high, since the JRC's lead swerves at once."""


def cut_in(row: Any, body: str) -> dict[str, Any]:
    values = {"ego_speed_kph": row.ego_kph, "target_speed_kph": row.other_kph, "gap": row.gap_m}
    values |= {"lateral_speed": row.lateral_speed_mps, "lane_change_time": 0, "body": body}
    return {"layout": "cut-in", "fixed": values}


def cut_out(row: Any, body: str) -> dict[str, Any]:
    speed, sideways = row.speed_kph / 3.6, row.lateral_speed_mps
    # The JRC's distance assumes two cars of 4.3 m, but the stopped car reaches 0.35 m further back
    # from its centre. The JRC's lead also starts one time step ahead.
    room = row.front_distance_m - 0.35 - TIME_STEP * speed
    values = {
        "ego_speed": speed,
        # The table rounds the gap, and a gap that is any smaller would start the reaction.
        "gap": row.fsm_gap_m + 0.001,
        "target_gap": room + speed * sideways / (2 * SWERVE),
        "lateral_speed": sideways,
        "lateral_acceleration": SWERVE,
        "lateral_offset": 4,
        "lane_change_time": 0,
        "body": body,
    }
    return {"layout": "cut-out", "target": "stopped", "fixed": values}


def deceleration(row: Any, body: str) -> dict[str, Any]:
    values = {"ego_speed_kph": row.speed_kph, "target_speed_kph": row.speed_kph}
    values |= {"gap": row.fsm_gap_m, "target_deceleration": row.lead_deceleration_g * 9.81}
    return {"layout": "longitudinal", "fixed": values | {"target_brake_time": 0}}


SCENARIOS = {"cut_in": cut_in, "cut_out": cut_out, "deceleration": deceleration}


def settled_rows(folder: Path, name: str) -> pd.DataFrame:
    """Return the JRC's rows of one scenario whose verdict is the same at 10 Hz and at 100 Hz."""
    rows = pd.read_csv(folder / f"r157_{name}.csv")
    return rows[rows.fsm_crash == rows.fsm_100hz]


def protocol_of(
    name: str, rows: pd.DataFrame, body: str = "parallel", time_limit: float = 60
) -> Protocol:
    tables = [SCENARIOS[name](row, body) | {"name": f"row{row.Index}"} for row in rows.itertuples()]
    settings = {"time_step": TIME_STEP, "time_limit": time_limit, "road_users": BODIES}
    return Protocol.from_mapping({"name": name, "scenario": tables} | settings)


def main() -> None:
    for name in SCENARIOS:
        rows = settled_rows(Path(sys.argv[1]), name)
        results = run(protocol_of(name, rows, *sys.argv[2:]), "ref-r157")
        assert results.complete, results.errors
        agrees = results.cases.collided.to_numpy() == rows.fsm_crash
        for crash, group in agrees.groupby(rows.fsm_crash):
            print(f"{name}: {group.sum()} of {len(group)} {'crashes' if crash else 'others'}")


if __name__ == "__main__":
    main()
