"""Equations 3 to 9 on results whose speeds and energies are known in closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sensor, Sut, run
from scenario_protocol.scoring.scores import relative_scores
from support import TtcAeb, brakes_from, protocol

# Braking at 5 m/s² over 40 m takes 400 off the square of the speed, and so of the energy.
BRAKES = Sut("brakes", brakes_from(0, 5))
CAR, ADULT = 1500 * 1300 / 2800, 1500 * 75 / 1575


def table(name, group, speeds, target="car", **more):
    return {
        "name": name,
        "group": group,
        "target": target,
        "fixed": {"gap": 40},
        "steps": {"ego_speed": speeds},
    } | more


@pytest.fixture(scope="module")
def results():
    tables = (
        table("a", "G", [10, 15, 30]),
        table("b", "G", [10, 40], "adult"),
        table("c", "H", [25]),
    )
    return run(protocol(*tables, time_step=0.05), BRAKES)


FREQUENCY = {"a": 2 / 3, "b": 1 / 2, "c": 0}
POWER = {"a": 1 - 500 / 1225, "b": 1 - 1200 / 1700, "c": 1 - 225 / 625}
ENERGY = {"a": CAR * 1225 / 3, "b": ADULT * 1700 / 2}


def test_scenario_scores_and_plain_metrics(results):
    scores = results.scores(["scenario"])
    assert scores.frequency_score.to_dict() == approx(FREQUENCY)
    assert scores.mitigation_power_score.to_dict() == approx(POWER, abs=1e-4)
    speeds = scores.loc[
        "a", ["mean_impact_speed_kph", "mean_crash_speed_kph", "max_impact_speed_kph"]
    ]
    assert speeds.tolist() == approx(3.6 * math.sqrt(500) * np.array([1 / 3, 1, 1]), abs=0.01)
    assert scores.crash_ratio["a"] == approx(1 / 3)


@pytest.mark.parametrize(("a", "b", "g", "h"), [(1, 1, 1, 1), (1, 3, 2, 5)])
def test_groups_weigh_power_by_energy_and_the_overall_score_does_not(results, tmp_path, a, b, g, h):
    listed = "".join(
        f'{{ name = "{name}", weight = {weight} }},'
        for name, weight in {"A": a, "b": b, "c": 1}.items()
    )
    (path := tmp_path / "w.toml").write_text(
        f"groups = {{ g = {g}, H = {h} }}\nscenario = [{listed}]", "utf-16"
    )
    frequency = (a * FREQUENCY["a"] + b * FREQUENCY["b"]) / (a + b)
    power = (a * ENERGY["a"] * POWER["a"] + b * ENERGY["b"] * POWER["b"]) / (
        a * ENERGY["a"] + b * ENERGY["b"]
    )
    both = ["frequency_score", "mitigation_power_score"]
    assert results.scores("group", weights=path).loc["G", both].tolist() == approx(
        [frequency, power], abs=1e-4
    )
    overall = [g * frequency / (g + h), (g * power + h * POWER["c"]) / (g + h)]
    assert results.scores([], weights=path).loc[0, both].tolist() == approx(overall, abs=1e-4)


def test_a_distribution_of_speeds_weighs_the_cases(results, tmp_path):
    (path := tmp_path / "w.toml").write_text(
        'scenario = [{ name = "a", weight = 1, speeds_kph = [36, 108], shares = [5, 1] },'
        '{ name = "b", weight = 1, shared_with = ["c"] }]'
    )
    assert results.scores("scenario", weights=path).frequency_score["a"] == approx(
        (5 + 4) / (5 + 4 + 1)
    )


def test_weights_that_miss_a_scenario_are_refused(results):
    with pytest.raises(ScenarioError, match="no entry for scenario 'a' by day"):
        results.scores(weights="eu")


def test_scores_by_any_column(results):
    assert results.scores(["ego_speed"]).crash_ratio.to_dict() == {
        10: 0,
        15: 0,
        30: 1,
        40: 1,
        25: 1,
    }
    assert results.scores(["collided"]).cases.to_dict() == {False: 3, True: 3}


def test_collisions_that_the_sut_causes_count_against_it():
    steps = {"ego_speed": 10, "target_speed": 10, "priority_level": [0.5, 1.2]}
    results = run(
        protocol({"layout": "crossing", "steps": steps}), Sut("lifts", brakes_from(0, 0.3))
    )
    assert results.cases[["passive_collided", "collided"]].values.tolist() == [
        [True, True],
        [False, True],
    ]
    assert results.scores().frequency_score.item() == -1
    assert math.isnan(results.scores("priority_level").frequency_score[1.2])


def test_an_error_leaves_no_score():
    def fails_when_fast(observation):
        return math.nan if observation.ego.speed > 20 else -9

    results = run(
        protocol(table("a", "G", [10, 30]), table("b", "G", [10])), Sut("s", fails_when_fast)
    )
    assert results.scores("scenario").frequency_score.tolist() == approx([math.nan, 1], nan_ok=True)
    assert results.scores().drop(columns=["cases", "errors", "max_points"]).isna().all(axis=None)
    assert not results.complete


@pytest.mark.parametrize(
    ("speeds", "spread"),
    [([45, 55, 65, 75, 85], 0.5 / 5), ([60, 65, 70, 75], 1 / 4), ([45, 55], 0), ([75, 85], 0)],
    ids=["half a step", "a whole step", "never fails", "fails at once"],
)
def test_the_spread_moves_the_first_failure_by_five_kph(speeds, spread):
    ladder = {"ladder": "ego_speed_kph", "fixed": {"gap": 40}, "steps": {"ego_speed_kph": speeds}}
    assert run(
        protocol(ladder, time_step=0.05), BRAKES
    ).scores().frequency_score_spread.item() == approx(spread)


def test_the_confidence_interval_is_the_binomial_one():
    noisy = Sut("noisy", TtcAeb, sensors=[Sensor(position_noise=1, cycle_time=0.1)])
    row = (
        run(protocol({"fixed": {"ego_speed": 20.7}}, time_step=0.05), noisy, repeat=200)
        .scores()
        .iloc[0]
    )
    error = 1.96 * math.sqrt(row.frequency_score * (1 - row.frequency_score) / 200)
    assert 0.1 < row.frequency_score < 0.9
    bounds = [row.frequency_score - error, row.frequency_score + error]
    assert [row.frequency_score_low, row.frequency_score_high] == approx(bounds, abs=0.015)


def test_relative_scores():
    assert relative_scores([0.6, 0.3, 0, 0]).tolist() == [
        [0, 1, math.inf, math.inf],
        [-0.5, 0, math.inf, math.inf],
        [-1, -1, 0, 0],
        [-1, -1, 0, 0],
    ]
    suts = [BRAKES, Sut("harder", brakes_from(0, 9))]
    matrix = run(protocol(table("a", "G", [10, 25]), time_step=0.05), suts).relative_scores(
        group="g"
    )
    assert matrix.to_dict("index") == {
        "harder": {"harder": 0, "brakes": 1},
        "brakes": {"harder": -0.5, "brakes": 0},
    }
