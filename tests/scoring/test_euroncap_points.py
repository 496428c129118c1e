"""Points against Euro NCAP's calculator, euroncap-rating-2026 5.4.9.

For each grid, the same measurements went through the calculator's own colour bands, test matrices
and `compute_predicted_score`. Day and night are added up.
"""

import csv
from pathlib import Path

import pytest
from pytest import approx

from scenario_protocol import Sut, load_results, run
from support import TtcAeb, protocol

CALCULATED = {
    (0.53, 33, 0): {
        "CCRs": 0.825,
        "CCRm": 0.763636,
        "CCRb": 0.933333,
        "CCFhos": 1.0,
        "CCFtap": 4.0,
        "CCCscp": 2.16,
        "CMRs": 0.825,
        "CMRb": 0.933333,
        "CMFtap": 4.0,
        "CMCscp": 2.16,
        "CPLA": 1.55,
        "CBLA": 1.5,
        "CPTA-same": 0.5,
        "CPTA-opposite": 0.5,
        "CBTA-opposite": 0.5,
        "CPNA": 0.791666,
        "CPFA": 0.791666,
        "CPNCO": 1.583334,
        "CBNA": 0.791667,
        "CBFA": 0.791667,
        "CBNAO": 1.583333,
    },
    (0.91, 23, 3.1): {
        "CCRs": 0.4125,
        "CCRm": 0.163636,
        "CCRb": 0.2,
        "CCFhos": 0.5,
        "CCFtap": 3.555556,
        "CCCscp": 0.96,
        "CMRs": 0.4125,
        "CMRb": 0.2,
        "CMFtap": 3.555556,
        "CMCscp": 0.96,
        "CPLA": 0.55,
        "CBLA": 0.388889,
        "CPTA-same": 0.5,
        "CPTA-opposite": 0.5,
        "CBTA-opposite": 0.5,
        "CPNA": 0.458334,
        "CPFA": 0.458334,
        "CPNCO": 0.916666,
        "CBNA": 0.458333,
        "CBFA": 0.458333,
        "CBNAO": 0.916667,
    },
    (0.37, 32, -7.3): {
        "CCRs": 0.8325,
        "CCRm": 0.949091,
        "CCRb": 0.946667,
        "CCFhos": 1.5,
        "CCFtap": 4.0,
        "CCCscp": 2.16,
        "CMRs": 0.8375,
        "CMRb": 0.955556,
        "CMFtap": 4.0,
        "CMCscp": 2.16,
        "CPLA": 1.75,
        "CBLA": 1.722222,
        "CPTA-same": 0.5,
        "CPTA-opposite": 0.5,
        "CBTA-opposite": 0.5,
        "CPNA": 0.763888,
        "CPFA": 0.791666,
        "CPNCO": 1.583334,
        "CBNA": 0.8125,
        "CBFA": 0.729167,
        "CBNAO": 1.625,
    },
}
EXTENDED_GRIDS = [(0.53, 33, 0), (0.37, 32, -7.3), (0.21, 47, 9.1), (0.06, 160, 6.3)]
ADDED_TO_THE_STANDARD_RANGE = {
    "CCFhol": [1.0, 1.5, 1.944444, 2.0],
    "CBTA-same": [0.5, 0.5, 0.5, 1.0],
}
EXTENDED_RANGE = {
    "CCRs": [0.15, 0.1125, 0.1125, 0.15],
    "CCRm": [0.15, 0.225, 0.3, 0.3],
    "CCRb": [0, 0.1, 0.2, 0.2],
    "CCFhos": [0, 0.125, 0.25, 0.25],
    "CCFhol": [0, 0.125, 0.25, 0.25],
    "CCFtap": [0.25, 0, 0, 0.375],
    "CCCscp": [0, 0, 0, 0.5625],
    "CMRs": [0.15, 0.15, 0.15, 0.15],
    "CMRb": [0, 0.1, 0.2, 0.2],
    "CMFtap": [0.25, 0, 0, 0.375],
    "CMCscp": [0, 0, 0, 0.5625],
    "CPLA": [0.1875, 0.1875, 0.25, 0.25],
    "CBLA": [0.1875, 0.1875, 0.25, 0.25],
    "CPTA-same": [0, 0, 0, 0.0625],
    "CPTA-opposite": [0, 0, 0, 0.0625],
    "CBTA-same": [0, 0, 0, 0.0625],
    "CBTA-opposite": [0, 0, 0, 0.0625],
    "CPNA": [0.125, 0.125, 0.125, 0.125],
    "CPFA": [0.125, 0.125, 0.125, 0.125],
    "CPNCO": [0.25, 0.25, 0.25, 0.25],
    "CBNA": [0.125, 0.125, 0.125, 0.125],
    "CBNAO": [0.25, 0.25, 0.25, 0.25],
    "CBFA": [0.125, 0.125, 0.125, 0.125],
}


def measured(row, slope, start, lean):
    speed, name = float(row["ego_speed_kph"]), row["scenario"].removesuffix("-extended")
    harm = slope * (speed - start) + lean * (float(row["impact_location_percent"] or 50) - 50) / 100
    if name.endswith(("tap", "scp")):
        harm += 0.21 * (float(row["target_speed_kph"]) - 40)
    if "TA" in name:
        harm += 3 * slope * (speed - 12) + 6
    if name.startswith("CCFho"):
        return {"contact": "yes", "ego_impact_speed_kph": speed - min(max(29 - harm, 0), 29)}
    found = {"contact": "no", "warning_time": 1, "warning_ttc": max(2.5 - harm / 25, 0)}
    if harm > 0:
        # Faster ones may not be possible in that test, and from 30 km/h all are red anyway.
        found |= {"contact": "yes", "relative_impact_speed_kph": min(harm, speed, 35)}
    return found


@pytest.fixture
def points(command):
    def score(*grid, protocol="euroncap-2026"):
        command("score", "blank.csv", f"--protocol={protocol}", "--blank", "car")
        with Path("blank.csv").open() as blank, Path("runs.csv").open("w", newline="") as runs:
            reader = csv.DictReader(blank)
            more = ["relative_impact_speed_kph", "warning_time", "warning_ttc"]
            writer = csv.DictWriter(runs, [*reader.fieldnames, *more])
            writer.writeheader()
            writer.writerows(row | measured(row, *grid) for row in reader)
        status, output = command("score", "runs.csv", f"--protocol={protocol}", "--results=out")
        assert status == 0, output
        return load_results("out").scores("scenario").points.to_dict(), output

    return score


@pytest.mark.parametrize("grid", CALCULATED, ids=str)
@pytest.mark.thorough("0.91", "0.37")
def test_points_equal_the_calculators(points, grid):
    assert points(*grid)[0] == approx(CALCULATED[grid], abs=1e-5)


def test_a_missed_prerequisite_forfeits_all_points(points):
    found, output = points(0.1, 15, 0)
    assert set(found.values()) == {0}
    assert "No points at all: the prerequisite CCRs[constant-v020-at000] is missed" in output


@pytest.mark.parametrize("number", range(len(EXTENDED_GRIDS)))
@pytest.mark.thorough("1", "2", "3")
def test_extended_points_equal_the_calculators(points, number):
    found, _ = points(*EXTENDED_GRIDS[number], protocol="euroncap-2026-extended")
    wanted = {f"{name}-extended": each[number] for name, each in EXTENDED_RANGE.items()}
    wanted |= {name: each[number] for name, each in ADDED_TO_THE_STANDARD_RANGE.items()}
    wanted |= CALCULATED.get(EXTENDED_GRIDS[number], {})
    assert {name: found[name] for name in wanted} == approx(wanted, abs=1e-5)


def test_a_passive_car_is_red_in_every_cell():
    results = run("euroncap-2026-extended", "ref-none", time_step=0.05)
    assert set(results.cases.colour) == {"red"}
    assert set(results.cases.collided_with) == {"target"}
    assert results.scores().max_points.item() == 54
    released = results.scores("scenario").max_points[list(CALCULATED[0.53, 33, 0])]
    assert released.sum() == approx(45)
    # The calculator's 412 and 500 cells. Those of crossing vehicles are run from both sides.
    extended = results.cases.scenario.str.endswith("-extended")
    assert extended.value_counts().to_dict() == {False: 412 + 50, True: 500 + 16}


def test_steps_that_were_left_out_earn_no_extended_points():
    rating = {
        "colours": {"green": 1, "red": 0},
        "scales": {"all": [{"colour": "green", "no_contact": True}]},
        "points": {},
        "extended_points": {"s": 2},
    }
    rated = protocol({"scale": "all", "steps": {"ego_speed": [5, 6, 7, 15]}}, rating=rating)
    for select, points in ((["v5"], 0), (["v5", "v6"], 1), (["v5", "v6", "v7"], 1.5), ([], 2)):
        results = run(rated, Sut("aeb", TtcAeb), select=select, time_step=0.1)
        assert results.scores().points.item() == approx(points)
