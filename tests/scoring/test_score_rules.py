"""Every metric, on results that are written by hand."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

from hand_built import KPH, control, item, record, result
from scenario_protocol.results import codec, tally
from scenario_protocol.scoring.metrics import METRICS
from scenario_protocol.scoring.scoreboard import Scoreboard
from scenario_protocol.scoring.scores import Grouping, relative_scores

NAN = math.nan


def overall(*results, **options):
    return Scoreboard(record(*results, **options)).rows()[()]


def assert_has(row, **expected):
    assert {name: row[name] for name in expected} == approx(expected, nan_ok=True, abs=1e-9)


def weights_of(**scenarios):
    return {"scenario": [{"name": name, "weight": weight} for name, weight in scenarios.items()]}


def test_the_plain_metrics():
    late = {"late_contact_time": [NAN, NAN, 0.0, NAN, 9.0]}
    assert_has(
        overall(result("a1", [2, 8, 0, 0, 0], late)),
        cases=5,
        errors=0,
        crash_ratio=0.4,
        mean_impact_speed_kph=2,
        mean_crash_speed_kph=5,
        max_impact_speed_kph=8,
        late_contact_ratio=0.4,
        frequency_score=0.6,
        mitigation_power_score=1 - 68 / 500,
        injury_reduction=NAN,
        false_activation_ratio=NAN,
        points=NAN,
        target_realism=NAN,
        ego_realism=NAN,
        implausible_ratio=NAN,
    )
    assert_has(overall(result("a1")), max_impact_speed_kph=0, mean_crash_speed_kph=NAN)


def test_the_frequency_score_weighs_scenarios_by_weight_and_the_others_by_harm_too():
    # The passive car collides in one of four cases of a, and in the only case of b.
    rare = {"passive_collided": [True, False, False, False], "injury_risk": [0.1, 0, 0, 0]}
    rare |= {"passive_impact_energy": [200, 0, 0, 0], "passive_injury_risk": [0.4, 0, 0, 0]}
    results = result("a1", [10, 0, 0, 0], rare), result("b1", [0], {"passive_injury_risk": 0.3})
    assert_has(
        overall(*results, weights=weights_of(a=3, b=1)),
        frequency_score=(3 * 0 + 1 * 1) / 4,
        mitigation_power_score=(3 * 50 * 0.5 + 1 * 100 * 1) / (3 * 50 + 100),
        injury_reduction=(3 * 0.1 * 0.75 + 0.3 * 1) / (3 * 0.1 + 0.3),
    )


def test_groups_count_by_their_weights_and_not_by_their_size_or_harm():
    cars = [result(item(step, group="cars"), [10]) for step in ("a1", "b1")]
    people = result(item("c1", group="people"), [0], {"passive_impact_energy": 1.0})
    assert_has(overall(*cars, people), frequency_score=0.5, mitigation_power_score=0.5)
    assert_has(
        overall(*cars, people, weights={"groups": {"cars": 1, "people": 4}}), frequency_score=0.8
    )


def test_a_scenario_without_a_passive_crash_has_no_score_and_a_caused_crash_counts_against():
    harmless = result("b1", [5], {"passive_collided": False, "passive_impact_energy": 0.0})
    assert_has(overall(harmless), frequency_score=NAN, crash_ratio=1)
    caused = result("a1", [5, 5, 5], {"passive_collided": [True, True, False]})
    assert_has(overall(caused, harmless), frequency_score=-0.5)


def test_speeds_count_by_their_shares():
    shares = {"name": "a", "weight": 1, "speeds_kph": [36, 72], "shares": [3, 1]}
    both = result("a1", [0, 5], {"initial_speed": [10.0, 20.0]})
    other = {"name": "b", "weight": 1}
    scored = overall(both, result("b1", [5]), weights={"scenario": [shares, other]})
    assert_has(scored, frequency_score=0.75 / 2, crash_ratio=2 / 3)


def test_the_runs_of_a_step_on_a_track_share_its_weight():
    thrice = result("a1", [5, 0, 0], {"run_share": 1 / 3})
    assert_has(overall(thrice, result("a2", [5])), frequency_score=1 - (4 / 3) / 2)


def test_cases_from_tables_count_by_weight_within_and_between_scenarios():
    first = result("a1", [4, 0, 0], {"case_weight": [0.5, 0.25, 0.25]})
    second = result("b1", [0], {"case_weight": 3.0})
    assert_has(
        overall(first, second),
        cases=4,
        crash_ratio=0.5 / 4,
        mean_impact_speed_kph=2 / 4,
        max_impact_speed_kph=4,
        frequency_score=1 - 0.5 / 4,
    )
    # The two tables together count as two scenarios beside one that has no table.
    assert_has(overall(first, second, result("c1", [4])), frequency_score=2 * 0.875 / 3)
    assert_has(overall(first, second, weights=weights_of(a=1, b=1)), frequency_score=0.75)


def test_a_case_without_a_weight_counts_once_beside_those_of_a_table():
    assert_has(
        overall(result("a1", [4]), result("b1", [0], {"case_weight": 3.0})), crash_ratio=0.25
    )


def test_results_from_before_weights_and_injuries_count_once_and_have_no_injury():
    old = result("a1", [4, 0], {"case": 0})
    for name in ("weight", "from_a_table", "injury", "passive_injury"):
        del old.summary.tallies[name]
    read = codec.decode_summary(codec.encode_cases(old))
    assert read.summary.tallies == result("a1", [4, 0]).summary.tallies


@pytest.mark.filterwarnings("error")
def test_a_table_of_no_weight_has_no_score_but_its_crash_is_the_hardest():
    weightless = result("a1", [9], {"case_weight": 0.0})
    named = overall(weightless, result("b1"), weights=weights_of(a=1, b=1))
    assert_has(named, frequency_score=1)
    assert_has(overall(weightless, result("b1")), frequency_score=1, max_impact_speed_kph=9)


def test_one_error_leaves_no_metric_even_at_a_weight_of_zero():
    row = overall(result("a1"), result("a2", columns={"case_weight": 0.0}, error="raised"))
    assert all(math.isnan(row[name]) for name in METRICS)
    assert (row["cases"], row["errors"]) == (2, 1)


def test_a_score_is_rounded_so_that_it_meets_a_gate_at_its_value():
    assert overall(result("a1", [1] * 7 + [0] * 3))["frequency_score"] == 0.3
    assert overall(result("a1", [1, 0, 0]))["crash_ratio"] == approx(1 / 3, abs=1e-12)


def test_false_activations_are_interventions_and_warnings_of_nothing_in_harmless_cases():
    columns = {
        "harmless": [True, True, True, True, False],
        "intervened": [True, False, False, False, True],
        "warning_time": [1.0, 0.0, 1.0, NAN, 1.0],
        "warning_ttc": [NAN, NAN, 0.0, NAN, NAN],
    }
    assert_has(overall(result("a1", [0] * 5, columns)), false_activation_ratio=2 / 4)
    assert tally.case_tallies(result("a1", [0] * 5, columns).cases)[
        "false_activations"
    ].tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("changes", "counted"),
    [
        ({}, {}),
        ({"intervened": True}, {"false_activations": 1}),
        ({"warning_time": 0.0}, {"false_activations": 1}),
        ({"end_reason": "error"}, {"errors": 1}),
        ({"end_reason": "contact"}, {}),
    ],
)
def test_a_control_run_counts_only_toward_false_activations(changes, counted):
    found = {name: value[0] for name, value in tally.control_tally(control(**changes)).items()}
    expected = {"weight": 1, "harmless": 1} | dict.fromkeys(tally.MAXIMA, -1) | counted
    assert {name: value for name, value in found.items() if value} == expected


def test_a_control_run_leaves_its_steps_scores_alone():
    step = result("a1", [5, 0])
    for name, value in tally.control_tally(control(intervened=True)).items():
        step.summary.tallies[name] += value.tolist()
    assert_has(overall(step), frequency_score=0.5, crash_ratio=0.5, false_activation_ratio=1)


def test_realism_is_the_worst_and_the_share_of_the_rated():
    columns = {"target_realism": [0.2, 0.7, NAN, 0.1], "ego_realism": [0.0, NAN, NAN, NAN]}
    rated = result("a1", [0] * 4, columns | {"plausible": [1, 0, NAN, 1]})
    assert_has(
        overall(rated, result("a2")), target_realism=0.7, ego_realism=0, implausible_ratio=1 / 3
    )


def rated(step, points, forfeits=0.0, **changes):
    columns = {"points": points, "max_points": 0.5, "forfeits": forfeits, "case_weight": 2.0}
    return result(item(step, **changes), columns=columns)


def test_a_forfeit_counts_even_in_a_case_of_no_weight():
    forfeit = result("b1", columns={"forfeits": 1.0, "case_weight": 0.0})
    assert_has(overall(rated("a1", 0.5), forfeit), points=0)


def test_points_add_up_and_a_forfeit_costs_its_sut_all_of_them():
    assert_has(overall(rated("a1", 0.5)), points=0.5, max_points=0.5)
    results = rated("a1", 0.5), rated("b1", 0.25, 1.0), rated("a1", 0.25, sut="other")
    rows = Scoreboard(record(*results)).rows("sut")
    assert_has(rows["aeb",], points=0, max_points=1)
    assert_has(rows["other",], points=0.25)


@pytest.mark.parametrize(
    ("earned", "kept"), [(0, 0), (1.9, 0), (2, 2), (2.9, 2), (3 - 1e-12, 3), (3.5, 3), (4, 4)]
)
def test_extended_points_are_rounded_down_to_a_share_of_the_most(earned, kept):
    rating = {"extended_points": [["constant", "b", "day", 4]], "extended_shares": [0.5, 0.75, 1]}
    results = rated("a1", 0.125), rated("b1", earned), rated("c1", 0.25)
    assert_has(overall(*results, made_with={"protocol": rating}), points=0.375 + kept)


def test_which_way_is_better_and_which_gates_a_crash_explains():
    scores = {"frequency_score", "mitigation_power_score", "injury_reduction"}
    crashes = {"crash_ratio", "mean_impact_speed_kph", "max_impact_speed_kph"}
    assert {name for name in METRICS if METRICS[name].higher_is_better} == scores | {"points"}
    assert {name for name in METRICS if METRICS[name].is_about_crashes} == scores | crashes


def test_relative_scores():
    expected = [[0, 1, np.inf], [-0.5, 0, np.inf], [-1, -1, 0]]
    assert relative_scores([0.5, 0.25, 0]).tolist() == expected
    assert relative_scores([0.5, -0.0, -0.5]).tolist()[::2] == [[0, np.inf, -2], [-2, -np.inf, 0]]


def test_missing_values_are_one_group():
    grouping = Grouping({"cases": np.ones(4), "x": np.array([2, 2, NAN, NAN])}, ["x"])
    assert (grouping.keys, grouping.of_row.tolist()) == ([(2,), (None,)], [0, 0, 1, 1])
    assert grouping.first_row.tolist() == [0, 2]


def test_tallies_are_kept_apart_by_speed_repetition_and_weight():
    columns = {"initial_speed": [10, 10.0004, 10.001, 10, 10], "repetition": [0, 0, 0, 1, 0]}
    columns["case_weight"] = [1, 1, 1, 1, 2]
    tallies = result("a1", [3, 4, 0, 0, 0], columns).summary.tallies
    rows = zip(*(tallies[name] for name in (*tally.KEYS, "cases")), strict=True)
    assert sorted(rows) == [(10, 0, 1, 2), (10, 0, 2, 1), (10, 1, 1, 1), (10.001, 0, 1, 1)]
    assert max(tallies["max_impact_speed"]) == approx(4 * KPH)


def test_no_two_combinations_of_speed_repetition_and_weight_are_added_up():
    keys = list(itertools.product([10.0, 11.0], [0, 1], [0.0, 1.0, 2.0]))
    columns = dict(
        zip(("initial_speed", "repetition", "case_weight"), np.array(keys).T, strict=True)
    )
    tallies = result("a1", [0] * len(keys), columns).summary.tallies
    assert sorted(zip(*(tallies[name] for name in tally.KEYS), strict=True)) == keys
    assert result("a1", [3, 4]).summary.tallies["cases"] == [2]
