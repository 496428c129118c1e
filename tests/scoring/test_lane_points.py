"""Points against Euro NCAP's calculator, euroncap-rating-2026 5.4.9, as in test_euroncap_points."""

import pandas as pd
import pytest
from pytest import approx

from scenario_protocol import load_results

GRIDS = [(0.51, 0.0021), (0.62, 0.0013), (0.83, 0.0031), (0.47, -0.0009), (1.5, 0)]
CALCULATED = {
    "road-edge": [2.4, 4.0, 4.0, 4.0, 4.0],
    "road-edge-extended": [0, 0.25, 0.375, 0.25, 0.5],
    "car-oncoming": [0.5, 1.5, 2.0, 1.5, 2.0],
    "car-oncoming-extended": [0, 0.125, 0.1875, 0.1875, 0.25],
    "car-overtaking": [0.25, 0.75, 1.0, 0.75, 1.0],
    "car-overtaking-extended": [0, 0.0625, 0.0625, 0.0625, 0.125],
    "car-overtaking-intended": [0.0, 0.333333, 0.666667, 0.333333, 1.0],
    "car-overtaking-intended-extended": [0, 0, 0.0625, 0, 0.125],
    "motorcycle-oncoming": [0.5, 1.5, 2.0, 1.5, 2.0],
    "motorcycle-oncoming-extended": [0, 0.125, 0.1875, 0.1875, 0.25],
    "motorcycle-overtaking": [0.333333, 0.75, 1.0, 0.75, 1.0],
    "motorcycle-overtaking-extended": [0, 0.0625, 0.0625, 0.0625, 0.125],
    "motorcycle-overtaking-intended": [0.0, 0.333333, 0.666667, 0.333333, 1.0],
    "motorcycle-overtaking-intended-extended": [0, 0, 0, 0, 0.125],
}


@pytest.mark.thorough("0.51", "0.62", "0.47", "1.5")
@pytest.mark.parametrize("number", range(len(GRIDS)), ids=map(str, GRIDS))
def test_lane_points_equal_the_calculators(command, number):
    command("score", "runs.csv", "--protocol=euroncap-2026-lane", "--blank", "car")
    runs, (start, slope) = pd.read_csv("runs.csv"), GRIDS[number]
    room = start - slope * runs.ego_speed_kph - runs.lateral_speed
    at_the_edge = runs.scenario.str.startswith("road-edge")
    contact = ~at_the_edge & (room <= 0)
    runs.assign(
        contact=contact.map({True: "yes", False: "no"}),
        intervened="yes",
        ego_impact_speed_kph=runs.ego_speed_kph.where(contact),
        min_line_distance=room.where(at_the_edge),
        min_distance=(0.31 + room).where(~at_the_edge & ~contact),
    ).to_csv("runs.csv", index=False)
    status, output = command("score", "runs.csv", "--protocol=euroncap-2026-lane", "--results=out")
    assert status == 0, output
    wanted = {name: each[number] for name, each in CALCULATED.items()}
    assert load_results("out").scores("scenario").points.to_dict() == approx(wanted, abs=1e-5)
