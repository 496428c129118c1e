"""Requirements and gates on any column, and the requirement to be as safe as another SuT."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from scenario_protocol import Measure, ScenarioError, Sut, Vehicle, run
from support import CONFTEST, SMALL, TtcAeb, brakes_from, one_case, protocol, text_of

TOP_SPEED = """
from scenario_protocol import Measure

def pytest_scenario_measures():
    return [Measure("Top_Speed", lambda world: world.speed[0])]
"""


# From 20 m/s and 80 m, braking at 5 m/s² from 1 s stops 20 m short.
@pytest.mark.parametrize(
    ("requirement", "missed"),
    [
        ({"column": "min_distance", "at_least": 20}, False),
        ({"column": "Min Distance", "at_least": 20.01}, True),
        ({"column": "min_distance", "at_least": 0, "at_most": 19.99}, True),
        ({"column": "speed_deviation_kph", "at_most": 72}, False),
        ({"column": "speed_deviation_kph", "at_most": 71}, True),
        ({"column": "impact_speed", "at_most": 0}, False),
        ({"column": "warning_time", "at_most": 99}, True),
        ({"column": "pet", "at_least": 0}, True),
        ({"column": "pet", "at_most": 99}, True),
        ({"column": "moved_off", "at_least": 1}, True),
        ({"column": "passive_impact_speed", "at_least": 20}, False),
    ],
)
def test_a_requirement_on_a_column(requirement, missed):
    scenario = {"require": [requirement]}
    case = one_case(brakes_from(1, 5), {"ego_speed": 20}, scenario=scenario, time_step=0.1)
    assert case.missed_requirement == missed


@pytest.mark.parametrize(
    ("requirement", "message"),
    [
        ({"column": "min_distanse", "at_least": 1}, "Did you mean 'min_distance'"),
        ({"column": "outcome", "at_least": 1}, "unknown column 'outcome'"),
        ({"column": "min_distance"}, "together with at_least or at_most"),
        ({"at_most": 0}, "together with at_least or at_most"),
        ({"as_safe_as": "ref-r175"}, "Did you mean 'ref-r157'"),
        ({"as_safe_as": "reference"}, "names 8 SuTs"),
    ],
)
def test_a_bad_requirement_is_refused_before_the_run(requirement, message):
    with pytest.raises(ScenarioError, match=message):
        one_case("ref-none", {"ego_speed": 20}, scenario={"require": [requirement]})


def test_a_plugins_measure_in_a_requirement_and_a_gate(project, pytester):
    pytester.makeconftest(CONFTEST + TOP_SPEED)
    pytester.makefile(".toml", small=SMALL + 'require = [{ column = "top_speed", at_most = 35 }]')
    result = project("--scenario-gate=town.top_speed <= 20", "--scenario-gate=top_speed < 40")
    result.assert_outcomes(passed=3, xfailed=1, failed=2)
    assert "required top_speed of at most 35, but it was 40" in text_of(result)


def test_a_plugins_measure_may_have_the_name_of_a_newer_column_or_key():
    class Plugin:
        def pytest_scenario_measures(self):
            return [Measure(name, lambda world: 7) for name in ("min_time_gap", "body")]

    table = protocol({"fixed": {"ego_speed": 10}}, time_step=0.1)
    case = run(table, "ref-none", plugins=[Plugin()]).cases.iloc[0]
    assert (case.min_time_gap, case.body) == (7, 7)
    with pytest.raises(ScenarioError, match="needs the built-in column 'min_time_gap'"):
        run("un-r157", "ref-none", plugins=[Plugin()])


# In town the SuT stops from 10 and 20 m/s, 12 - 100/18 and 24 - 400/18 m short.
GATES = {
    "town.min_distance >= 1.77": "passed",
    "town.min_distance >= 1.78": "failed",
    "town.min_distance <= 6.4": "failed",
    "town.max(min_distance) >= 6.4": "passed",
    "town.MEAN(min_distance) < 4.12": "passed",
    "town.mean(min_distance) < 4.1": "failed",
    "min_distance > 0": "failed",
    "town.impact_speed_kph == 0": "passed",
    "impact_speed_kph == 0": "failed",
    "pet >= 0": "failed",
    "warning_time >= 1": "failed",
    "mean(collision_time) >= 1": "failed",
}


@pytest.mark.parametrize("options", [(), ("-n2",)])
def test_gates_on_columns(project, options):
    result = project(*(f"--scenario-gate={each}" for each in GATES), *options)
    assert result.ret == 1
    for gate, status in GATES.items():
        assert f"{status.upper()} {gate} " in text_of(result)
    assert "it has no value in 4 of 4 cases" in text_of(result)


def test_a_gate_on_a_column_of_stored_results(project, command, pytester, monkeypatch):
    monkeypatch.chdir(pytester.path)
    project("--scenario-results=out")
    for limit, status in ((1.77, 0), (1.78, 1)):
        gate = f"--gate=town.min_distance >= {limit}"
        found, output = command("merge", "out", gate)
        assert found == status, output
    assert "Did you mean" in command("merge", "out", "--gate=min_distanse > 1")[1]


def test_a_judged_step_passes_no_gate_on_how_the_sut_drives(project, pytester):
    pytester.makefile(".toml", small=SMALL + 'ladder = "ego_speed"')
    gate = "--scenario-sut=ref-none", "--scenario-gate=mean_deceleration <= 3.5"
    assert "it has no value in 1 of 4 cases" in text_of(project(*gate))
    assert project(*gate, "--scenario-exhaustive").ret == 0


LADDER = {"ladder": "ego_speed", "steps": {"ego_speed": [10, 20, 30]}}


class References:
    def pytest_scenario_suts(self):
        return [
            Sut("careful", TtcAeb),
            Sut("broken", lambda now: 1 / 0),
            Sut("ref-aeb", lambda now: None),
        ]


def compared(sut, reference):
    table = LADDER | {"require": [{"as_safe_as": reference}]}
    return run(protocol(table, time_step=0.05), sut, plugins=[References()])


def test_only_a_crash_that_the_reference_avoids_fails():
    # Braking at 9 m/s² from a TTC of T stops short up to 18 T m/s.
    cases = compared(Sut("late", partial(TtcAeb, 0.8)), "careful").cases
    assert cases.collided.tolist() == [False, True, True]
    assert cases.reference_collided.tolist() == [False, False, True]
    assert cases.missed_requirement.tolist() == [False, True, False]


def test_the_reference_keeps_its_own_brakes():
    cases = compared(Sut("weak", TtcAeb, vehicle=Vehicle(max_deceleration=2)), "careful").cases
    assert cases.missed_requirement.tolist() == [True, True, False]


class Adjustable(TtcAeb):
    setting = 0.3

    def __init__(self):
        super().__init__(self.setting)


def test_results_are_not_resumed_against_a_changed_reference(tmp_path, monkeypatch):
    table = protocol(LADDER | {"require": [{"as_safe_as": "ref"}]}, time_step=0.1)
    plugin = SimpleNamespace(pytest_scenario_suts=lambda: [Sut("ref", Adjustable)])
    resumed = partial(run, table, "ref-none", plugins=[plugin], results=tmp_path, resume=True)
    assert resumed().cases.reference_collided.all()
    assert resumed().reused
    monkeypatch.setattr(Adjustable, "setting", 3)
    assert resumed().cases.missed_requirement.all()


def test_a_reference_that_fails_excuses_nothing():
    errors = compared("ref-none", "broken").errors
    assert len(errors) == 3
    assert all("the reference, broken, of" in each for each in errors.values())


def test_a_namesake_cannot_stand_in_for_a_built_in_reference():
    assert not compared("ref-none", "ref-aeb").cases.missed_requirement.any()
    assert compared("ref-none", "Built-In:REF-AEB").cases.missed_requirement[0]


def test_falsification_finds_a_cut_in_that_the_reference_avoids(project, pytester):
    pytester.makefile(
        ".toml",
        small="""
        time_step = 0.1
        time_limit = 10
        [[scenario]]
        name = "in"
        layout = "cut-in"
        fixed = { ego_speed = 30, target_speed = 5, lateral_speed = 1.5 }
        steps = { gap = [20, 120] }
        other = [{ left = -3.5, relative_speed = 0 }]
        require = [{ clause = "driver", as_safe_as = "ref-r157" }]
        """,
    )
    search = (
        "--scenario-falsify",
        "--scenario-falsify-clause=driver",
        "--scenario-falsify-budget=20",
    )
    found = project(*search, "--scenario-results=out")
    found.assert_outcomes(failed=1)
    (kept,) = pytester.path.glob("out/counterexamples/*.toml")
    again = pytester.runpytest(f"--scenario-protocol={kept}")
    again.assert_outcomes(failed=1)
    assert "since ref-r157 has none" in text_of(again)
    assert "relative_speed = 0" in kept.read_text()


def test_a_sample_without_a_value_adds_nothing_to_an_integral():
    class Plugin:
        def pytest_scenario_measures(self):
            return [
                Measure("gaps", lambda now: np.nan if 1 < now.time <= 2 else 3.0, "integral"),
                Measure("never", lambda now: np.nan, "integral"),
            ]

    built = protocol({"fixed": {"ego_speed": 10, "gap": 40}}, time_step=0.0625)
    case = run(built, "ref-none", plugins=[Plugin()]).cases.iloc[0]
    assert case.gaps == pytest.approx(3 * (4 - 1), abs=3 * 0.0625)
    assert np.isnan(case.never)
