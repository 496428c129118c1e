"""Gates, on results that are written by hand."""

import math

import pytest
from pytest import approx

from hand_built import control, item, record, result
from scenario_protocol import ScenarioError
from scenario_protocol.scoring.gates import check_metrics, items_in_scope, parse_gate, shown
from scenario_protocol.scoring.verdict import Verdict

NAN = math.nan
ONE_OF_FOUR = result("a1", [8, 0, 0, 0])


def held(gate, *results, standing=False, beside=(), **options):
    gates = [parse_gate(gate, standing) if isinstance(gate, str) else gate]
    return Verdict(record(*results, gates=gates + list(map(parse_gate, beside)), **options)).gates[
        0
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("crash_ratio<=0.4", ("", "crash_ratio", "<=", 0.4, None)),
        ("C2C.night.Frequency Score ≥ 50 %", ("C2C.night", "frequency_score", ">=", 0.5, None)),
        ("crash_ratio ≤ 2", ("", "crash_ratio", "<=", 2, None)),
        ("points > 30", ("", "points", ">", 30, None)),
        pytest.param("a" * 495 + " <= 1", ("", "a" * 495, "<=", 1, "each"), id="the longest"),
        ("min_distance >= 3", ("", "min_distance", ">=", 3, "each")),
        ("a.MEAN( my_ratio ) < 5", ("a", "my_ratio", "<", 5, "mean")),
        ("injury_risk < 10%", ("", "injury_risk", "<", 0.1, "each")),
        ("injury_risk < 10", ("", "injury_risk", "<", 10, "each")),
    ],
)
def test_reading_a_gate(text, expected):
    gate = parse_gate(text)
    assert (gate.scope, gate.metric, gate.operator, gate.threshold, gate.over_cases) == expected
    assert not gate.standing


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("crash_ratio = 0.4", "write it as"),
        ("a" * 496 + " <= 1", "write it as"),
        ("crash_ratio <= 2.5", r"at most 1; did you mean 2\.5%"),
        ("points >= 50%", "needs a plain, finite number"),
        ("mean(min_distance) >= 50%", "needs a plain, finite number"),
        ("points >= 1e999", "needs a plain, finite number"),
        ("crash_rate <= 5%", "unknown metric 'crash_rate'"),
        ("min_distance <= 5%", "unknown metric 'min_distance'"),
        ("mean_crash_speed_kph <= 5%", "unknown metric 'mean_crash_speed_kph'"),
    ],
)
def test_a_gate_that_cannot_be_meant_is_refused(text, message):
    with pytest.raises(ScenarioError, match=f"^gate '.*{message}"):
        parse_gate(text)


def test_a_gate_may_name_a_column_a_measure_or_a_key():
    def check(*texts):
        check_metrics(map(parse_gate, texts), [item("a1", values={"gap": 1}, swept=["x"])], ["own"])

    check("crash_ratio < 1", "min_distance > 0", "mean(own) > 0", "gap > 0", "x > 0")
    with pytest.raises(ScenarioError, match=r"unknown metric 'crash_rate'.*mean 'crash_ratio'"):
        check("crash_rate < 1")
    for function in ("mean", "min"):
        with pytest.raises(ScenarioError, match="unknown column 'crash_ratio'"):
            check(f"{function}(crash_ratio) < 1")


@pytest.mark.parametrize(
    ("limit", "status", "margin"),
    [
        ("<= 0.25", "passed", 0),
        ("< 0.25", "failed", 0),
        ("< 0.3", "passed", 0.05),
        ("<= 0.2", "failed", -0.05),
        (">= 0.25", "passed", 0),
        ("> 0.25", "failed", 0),
        ("> 0.2", "passed", 0.05),
        (">= 0.3", "failed", -0.05),
        ("== 0.25", "passed", 0),
        ("== 0.3", "failed", -0.05),
        ("== 0.2", "failed", -0.05),
        ("<= 0.249999999999", "failed", 0),
        ("== 0.2500000000001", "passed", 0),
    ],
)
def test_each_operator(limit, status, margin):
    found = held(f"crash_ratio {limit}", ONE_OF_FOUR)
    assert (found.status, found.readings[0].value) == (status, 0.25)
    assert found.readings[0].margin == approx(margin, abs=1e-9)


def test_a_gate_holds_for_each_series_by_itself_and_explains_those_that_fail():
    found = held("crash_ratio <= 0.2", ONE_OF_FOUR, result(item("a1", sut="good"), [0] * 99))
    assert (found.status, [each.status for each in found.readings]) == (
        "failed",
        ["failed", "passed"],
    )
    assert found.explain() == [
        "p / aeb / constant: crash_ratio is 0.250, threshold <= 0.2, margin -0.05"
    ]


def test_a_value_is_shown_with_the_decimals_that_tell_it_from_its_threshold():
    assert [shown(value, 0.4) for value in (0.4, 0.41, 0.4004)] == ["0.400", "0.410", "0.4004"]


def test_pretests_and_other_protocols_are_out_of_scope():
    crashes = result(item("a0", pretest=True), [9]), result(item("a1", protocol="q"), [9])
    assert (
        held(parse_gate("crash_ratio <= 0", protocol="p"), result("a1"), *crashes).status
        == "passed"
    )


SCOPED = [
    item("a1", group="cars"),
    item("a2", group="cars", light="night"),
    item("b1", group="cars", scenario="v1.2"),
    item("c1", group="c"),
    item("d1", group="c"),
]


@pytest.mark.parametrize(
    ("scope", "steps"),
    [
        ("", "a1 a2 b1 c1 d1"),
        ("CARS", "a1 a2 b1"),
        ("cars.day", "a1 b1"),
        ("night.p.a", "a2"),
        ("cars.v1.2", "b1"),
        ("v1.2.day", "b1"),
        ("c.c", "c1"),
        ("p.cars.a.night.constant", "a2"),
    ],
)
def test_scopes(scope, steps):
    assert [each.step for each in items_in_scope(scope, SCOPED)] == steps.split()


@pytest.mark.parametrize(
    ("scope", "message"),
    [
        ("cars.nite.a", "unknown scope 'nite'"),
        ("d.night", "no scored step is in its scope"),
        ("c", "'c' names a group and a scenario"),
    ],
)
def test_a_scope_with_no_meaning_or_two_is_refused(scope, message):
    with pytest.raises(ScenarioError, match=message):
        items_in_scope(scope, SCOPED)


def test_a_name_has_one_meaning_in_each_protocol():
    group, scenario = item("a1", group="c"), item("c1", parametrization="adaptive")
    with pytest.raises(ScenarioError, match="'c' names a group and a scenario"):
        items_in_scope("c", [group, scenario])
    assert len(items_in_scope("c", [group, item("c1", protocol="q")])) == 2


@pytest.mark.parametrize("standing", [True, False])
@pytest.mark.parametrize("required", [True, False])
@pytest.mark.parametrize("by_id", [True, False])
def test_only_a_standing_gate_at_ones_desk_may_go_unevaluated(standing, required, by_id):
    options = {"standing": standing, "require_gates": required, "by_id": by_id}
    partial = held("crash_ratio <= 1", ONE_OF_FOUR, deselected=[item("a2")], **options)
    assert partial.status == ("not evaluated" if standing and not required else "failed")
    assert partial.explain() == ["p / aeb / constant: not evaluated: 1 of 2 items not selected"]
    elsewhere = held("q.crash_ratio <= 1", ONE_OF_FOUR, **options)
    assert elsewhere.status == (
        "not evaluated" if standing and not required and by_id else "failed"
    )
    assert "unknown scope 'q'" in elsewhere.explain()[0]


@pytest.mark.parametrize(
    ("results", "options", "reason"),
    [
        ([result("a2", error="raised")], {}, "1 of 2 items ended in an error"),
        ([], {"lost": [item("a2")], "deselected": [item("a3")]}, "1 of 3 items did not finish"),
        ([], {}, "no points, since the protocol rates nothing here"),
    ],
)
def test_no_gate_passes_on_missing_evidence(results, options, reason):
    found = held("points >= 0", ONE_OF_FOUR, *results, standing=True, **options)
    assert (found.status, found.readings[0].reason) == ("failed", f"not evaluated: {reason}")


def test_points_need_the_prerequisites_of_their_own_series_even_out_of_scope():
    rated = result("a1", columns={"points": 1.0, "max_points": 1.0, "min_distance": 1.0})
    own, others = (item("b1", sut=sut, prerequisite=True) for sut in ("aeb", "other"))
    assert held("a.points >= 1", rated, lost=[own]).status == "failed"
    assert held("a.points >= 1", rated, lost=[others, item("c1")]).status == "passed"
    for gate in ("a.crash_ratio <= 0", "a.min(points) >= 1"):
        assert held(gate, rated, lost=[own]).status == "passed"
    twin = result(item("a1", sut="other"), columns={"points": 1.0, "max_points": 1.0})
    for lost, statuses in ((own, ["failed", "passed"]), (others, ["passed", "failed"])):
        found = held("a.points >= 1", rated, twin, lost=[lost])
        assert [each.status for each in found.readings] == statuses


def of_own(values, weights=None):
    halves = slice(0, 2), slice(2, None)
    columns = {"own": values} | ({"case_weight": weights} if weights else {})
    return [
        result(step, [0] * len(values[half]), {name: each[half] for name, each in columns.items()})
        for step, half in zip(("a1", "a2"), halves, strict=True)
    ]


@pytest.mark.parametrize(
    ("gate", "value"),
    [
        ("own >= 0", 1),
        ("own <= 0", 7),
        ("own == 2", 7),
        ("own == 5", 1),
        ("min(own) <= 0", 1),
        ("max(own) >= 0", 7),
        ("mean(own) >= 0", (0.5 * 2 + 0 * 7 + 2 * 1) / 2.5),
    ],
)
def test_a_gate_on_a_column(gate, value):
    assert held(gate, *of_own([2.0, 7.0, 1.0], [0.5, 0, 2])).readings[0].value == value


def test_a_columns_value_is_rounded_so_that_it_meets_a_gate_at_that_value():
    for gate in ("own <= 0.3", "mean(own) <= 0.3"):
        assert held(gate, *of_own([0.1 + 0.2] * 3)).status == "passed"
        assert held(gate, *of_own([0.3 + 1e-12] * 3)).status == "failed"
    assert held("mean(own) > 0", *of_own([math.inf, 2.0, 4.0], [0, 1, 1])).readings[0].value == 3


@pytest.mark.parametrize(
    ("gate", "values", "weights", "reason"),
    [
        ("own > 0", [1, NAN, NAN], None, "it has no value in 2 of 3 cases"),
        ("own > 0", [math.inf] * 3, None, "it does not occur in any case"),
        ("mean(own) > 0", [1, 1, math.inf], None, "it does not occur in some case"),
        ("mean(own) > 0", [1, 1, 1], [0, 0, 0], "all weights are zero"),
    ],
)
def test_a_column_without_a_value_holds_no_gate(gate, values, weights, reason):
    found = held(gate, *of_own(values, weights))
    assert (found.status, reason in found.readings[0].reason) == ("failed", True)


def test_a_limit_on_each_case_holds_where_some_are_infinite():
    for gate in ("own > 0", "min(own) > 0"):
        assert held(gate, *of_own([1, 1, math.inf])).status == "passed"


def blind(step, what="stopped"):
    return result(step, controls=[control(), control(blind_activation=what)])


@pytest.mark.parametrize(
    ("gate", "what", "beside", "status"),
    [
        ("crash_ratio <= 0", "stopped", [], "failed"),
        ("collided <= 0", "braked hard", [], "failed"),
        ("crash_ratio <= 0", "slowed", [], "passed"),
        ("crash_ratio <= 0", "stopped", ["false_activation_ratio <= 1"], "passed"),
        ("crash_ratio <= 0", "stopped", ["a.false_activation_ratio <= 1"], "passed"),
        ("crash_ratio <= 0", "stopped", ["b.false_activation_ratio <= 1"], "failed"),
        ("crash_ratio <= 0", "stopped", ["nowhere.false_activation_ratio <= 1"], "failed"),
        ("crash_ratio <= 0", "stopped", ["false_activation_ratio >= 0"], "failed"),
        ("crash_ratio <= 0", "stopped", ["late_contact_ratio <= 1"], "failed"),
        ("b.ego_realism <= 1", "stopped", [], "passed"),
        ("b.false_activation_ratio <= 1", "stopped", [], "passed"),
    ],
)
def test_braking_for_nothing_voids_a_gate_unless_a_gate_limits_it(gate, what, beside, status):
    other = result("b1", columns={"ego_realism": 0.5, "harmless": True})
    assert held(gate, blind("a1", what), other, beside=beside).status == status


def test_only_the_passes_of_the_sut_that_braked_are_void_and_its_first_step_is_named():
    results = blind("a1"), blind("a2"), result(item("a1", sut="sober"))
    void, sober = held("crash_ratio <= 0", *results).readings
    assert (void.status, sober.status) == ("failed", "passed")
    assert "it stopped in a control run at 50 km/h" in void.reason
    assert "(a1)" in void.reason
    assert not held("crash_ratio > 0", *results).readings[0].reason
    partial = held("crash_ratio <= 0", *results, deselected=[item("a3")], standing=True)
    assert partial.status == "not evaluated"
