"""Points against Euro NCAP's calculator, euroncap-rating-2026 5.4.9.

For each grid, the same measurements went through the calculator's own colour bands, test matrices
and `compute_predicted_score`. Day and night are added up.
"""

import csv
from pathlib import Path

import pytest
from pytest import approx

from scenario_protocol import load_results, run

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


def measured(row, slope, start, lean):
    speed, name = float(row["ego_speed_kph"]), row["scenario"]
    harm = slope * (speed - start) + lean * (float(row["impact_location_percent"] or 50) - 50) / 100
    if name.endswith(("tap", "scp")):
        harm += 0.21 * (float(row["target_speed_kph"]) - 40)
    if "TA" in name:
        harm += 3 * slope * (speed - 12) + 6
    if name == "CCFhos":
        return {"contact": "yes", "ego_impact_speed_kph": speed - min(max(29 - harm, 0), 29)}
    found = {"contact": "no", "warning_time": 1, "warning_ttc": max(2.5 - harm / 25, 0)}
    if harm > 0:
        found |= {"contact": "yes", "ego_impact_speed_kph": 5, "relative_impact_speed_kph": harm}
    return found


@pytest.fixture
def points(command):
    def score(*grid):
        command("score", "blank.csv", "--protocol=euroncap-2026", "--blank", "car")
        with Path("blank.csv").open() as blank, Path("runs.csv").open("w", newline="") as runs:
            reader = csv.DictReader(blank)
            more = ["relative_impact_speed_kph", "warning_time", "warning_ttc"]
            writer = csv.DictWriter(runs, [*reader.fieldnames, *more])
            writer.writeheader()
            writer.writerows(row | measured(row, *grid) for row in reader)
        status, output = command("score", "runs.csv", "--protocol=euroncap-2026", "--results=out")
        assert status == 0, output
        return load_results("out").scores("scenario").points.to_dict(), output

    return score


@pytest.mark.parametrize("grid", CALCULATED, ids=str)
def test_points_equal_the_calculators(points, grid):
    assert points(*grid)[0] == approx(CALCULATED[grid], abs=1e-5)


def test_a_missed_prerequisite_forfeits_all_points(points):
    found, output = points(0.1, 15, 0)
    assert set(found.values()) == {0}
    assert "No points at all: the prerequisite CCRs[constant-v020-at000] is missed" in output


def test_a_passive_car_is_red_in_every_cell():
    results = run("euroncap-2026", "ref-none", time_step=0.05)
    assert set(results.cases.colour) == {"red"}
    assert set(results.cases.collided_with) == {"target"}
    assert results.scores().max_points.item() == 45
