"""Searching between the steps, and the strategy and fixture for tests written by hand."""

import re

import hypothesis
import pytest

from scenario_protocol import load_results, run
from support import not_on_windows, text_of

CONFTEST = """
import math
from scenario_protocol import BatchCommand, Sensor, Sut

class Earliest:
    def step_batch(self, observation):
        braking = observation.state("braking", False)
        braking |= self.threats(observation).any(axis=1)
        return BatchCommand(-20, where=braking)

    def threats(self, observation):
        return observation.objects.ttc < math.inf

class BlindSpot(Earliest):
    def threats(self, observation):
        closing_kph = (observation.ego.speed[:, None] - observation.objects.vx) * 3.6
        return super().threats(observation) & ~((closing_kph > 68.5) & (closing_kph < 70.5))

def pytest_scenario_suts():
    blind = Sut("blind", Earliest, sensors=[])
    return [Sut("earliest", Earliest), Sut("blind-spot", BlindSpot), blind]
"""
PROTOCOL = 'extend = "critical-traffic"\nonly = {}\ntime_step = 0.05\n'


LATE = """
time_step = 0.05
sensors = "ideal"
vehicle = "ideal"
[[scenario]]
name = "late"
layout = "longitudinal"
fixed = { pre_crash_time = 1.1 }
steps = { ego_speed_kph = [90, 100] }
"""


@pytest.fixture
def falsify(pytester):
    pytester.makeconftest(CONFTEST)
    pytester.makefile(".toml", own=PROTOCOL.format('"CCRm"'))
    hypothesis.settings.register_profile("previous", hypothesis.settings())
    hypothesis.settings.register_profile("forgetful", database=None)
    hypothesis.settings.load_profile("forgetful")
    yield lambda *more: pytester.runpytest(
        "--scenario-protocol=own.toml", "--scenario-falsify", *more
    )
    hypothesis.settings.load_profile("previous")


def pasted(result):
    lines = result.outlines
    return "\n".join(lines[lines.index("[[scenario]]") : lines.index("Rerun this step with:")])


def test_a_blind_spot_that_the_grid_misses_is_found_and_the_pasted_step_fails(falsify, pytester):
    grid = pytester.runpytest(
        "--scenario-protocol=own.toml", "--scenario-sut=blind-spot", "--scenario-strict"
    )
    assert grid.ret == 0
    found = [falsify("--scenario-sut=blind-spot", f"--scenario-seed={seed}") for seed in range(10)]
    caught = [result for result in found if result.ret == 1]
    assert len(caught) >= 9
    assert all("ego_speed_kph = 90" in pasted(result) for result in caught)
    assert pasted(falsify("--scenario-sut=blind-spot", "--scenario-seed=9")) == pasted(found[9])
    pytester.makefile(".toml", own=PROTOCOL.format('"CCRm"') + pasted(caught[0]))
    again = pytester.runpytest("--scenario-protocol=own.toml", "--scenario-sut=blind-spot")
    assert again.parseoutcomes()["failed"] == 1
    assert "no avoidable crash: required no contact, but hit at 70.0 km/h" in text_of(again)


def test_the_earliest_braking_yields_no_counterexample_and_its_crashes_are_counted_apart(
    falsify, pytester
):
    pytester.makefile(".toml", own=PROTOCOL.format('["Tire", "CPNCO", "CCFtap"]'))
    result = falsify("--scenario-sut=earliest", "--scenario-falsify-budget=100")
    result.assert_outcomes(passed=3)
    result.stdout.re_match_lines([r"earliest Tire constant +100 +0 +[1-9]\d +held"])


def test_being_blind_is_no_excuse_and_the_counterexample_is_stored(falsify, pytester):
    result = falsify(
        "--scenario-sut=blind",
        "--scenario-results=out",
        "--scenario-html=page.html",
        "--scenario-realism",
    )
    result.assert_outcomes(failed=1)
    assert "ego_speed_kph = 55\ntarget_speed_kph = 20" in pasted(result)
    assert "Realism of the target: everyday" in text_of(result)
    assert load_results("out").trace("CCRm").time.iloc[-1] == pytest.approx(4)
    assert '"replays": "' in (pytester.path / "page.html").read_text("utf-8")
    (stored,) = pytester.path.glob("out/counterexamples/*.toml")
    assert run(stored, "ref-none").cases[
        ["ego_speed_kph", "missed_requirement"]
    ].values.tolist() == [[55, True]]


def test_a_counterexample_is_remembered(falsify, pytester):
    database = hypothesis.database.DirectoryBasedExampleDatabase(pytester.path / "examples")
    hypothesis.settings.register_profile("remembering", database=database, derandomize=False)
    hypothesis.settings.load_profile("remembering")
    meagre = "--scenario-sut=blind-spot", "--scenario-falsify-budget=1"
    assert falsify(*meagre).ret == 0
    first = falsify("--scenario-sut=blind-spot")
    assert pasted(falsify(*meagre)) == pasted(first)


def test_a_requirement_can_be_the_property(falsify, pytester):
    pytester.makefile(".toml", own='extend = "un-r152"\nonly = "moving-car"\ntime_step = 0.05')
    assert falsify("--scenario-sut=earliest", "--scenario-falsify-clause=impact speed").ret == 0
    result = falsify("--scenario-sut=earliest", "--scenario-falsify-clause=warning")
    assert result.ret == 1
    assert "min_warning_lead = 0.8" in pasted(result)
    assert falsify("--scenario-falsify-clause=nonsense").ret == pytest.ExitCode.USAGE_ERROR


@pytest.mark.parametrize(
    ("condition", "status"),
    [("no_contact = true", 0), ("warning = true", 1), ("max_impact_speed_kph = 75", 1)],
)
def test_an_unavoidable_crash_excuses_only_what_full_braking_misses_too(
    falsify, pytester, condition, status
):
    # With 1.1 s to go, full braking hits at 33 km/h from 90, and at 47 km/h from 100.
    pytester.makefile(".toml", own=LATE + f"require = [{{ {condition} }}]")
    assert falsify("--scenario-sut=ref-none", "--scenario-falsify-clause=all").ret == status


def test_resuming_notices_other_ranges_and_a_gate_is_refused(falsify, pytester):
    arguments = "--scenario-sut=earliest", "--scenario-results=out", "--scenario-resume"
    pytester.makefile(".toml", own=LATE + "search = { ego_speed_kph = [30, 50] }")
    assert falsify(*arguments).ret == 0
    pytester.makefile(".toml", own=LATE + "search = { ego_speed_kph = [30, 70] }")
    assert "cannot resume" in text_of(falsify(*arguments))
    assert "takes no --scenario-gate" in text_of(falsify("--scenario-gate=crash_ratio <= 0"))


def test_a_controllers_fault_in_the_search_is_a_failure(falsify, pytester):
    pytester.makeconftest("""
        from scenario_protocol import Sut

        def fragile(observation):
            assert not (observation.time == 0 and 27 < observation.ego.speed < 28)
            return -9

        def pytest_scenario_suts():
            return [Sut("fragile", fragile)]
    """)
    result = falsify()
    result.assert_outcomes(failed=1)
    assert "raised AssertionError" in text_of(result)


def test_the_fixture_and_the_strategy_work_without_the_flag(falsify, pytester):
    pytester.makepyfile("""
        import pytest
        from hypothesis import Phase, given, settings
        from scenario_protocol import scenario_cases

        @settings(max_examples=5, derandomize=True)
        @given(case=scenario_cases("CCRm", protocol="own.toml"))
        def test_holds(simulate, case):
            assert 55 <= case.values["ego_speed_kph"] <= 125
            assert not simulate("earliest", case).collided

        @settings(max_examples=5, derandomize=True, phases=[Phase.generate, Phase.shrink])
        @given(case=scenario_cases("CCRm", protocol="own.toml"))
        def test_fails(simulate, case):
            result = simulate("blind", case)
            assert not (result.collided and result.avoidable)

        def test_one_case(simulate):
            result = simulate("ref-none", "CCRm", ego_speed=25, light="night")
            assert result.impact_speed == pytest.approx(25 - 20 / 3.6)
            assert result.trace.ego_speed.max() == 25
            assert (result.sut, result.light) == ("ref-none", "night")
            with pytest.raises(Exception, match="names 8 SuTs"):
                simulate("reference", "CCRm")
    """)
    result = pytester.runpytest()
    result.assert_outcomes(passed=2, failed=1)
    assert "Case('CCRm', ego_speed_kph=55.0" in text_of(result)


@pytest.mark.thorough
def test_a_corner_that_no_time_limit_settles_is_passed_over(falsify, pytester):
    # At 3 cm/s and 30 m, the contact would come after 1,000 s.
    pytester.makefile(
        ".toml",
        own="""
        time_step = 0.5
        [[scenario]]
        name = "slow"
        layout = "longitudinal"
        fixed = { ego_speed = 10, gap = 30 }
        steps = { target_speed = [0, 11] }
        search = { target_speed = [9.94, 10.04] }
        """,
    )
    result = falsify("--scenario-sut=blind", "--scenario-falsify-budget=20")
    assert "still on a collision course" not in text_of(result)
    assert int(re.search(r"blind slow constant (\d+)", text_of(result))[1]) < 20


@not_on_windows
def test_a_fault_that_takes_a_whole_batch_is_traced_to_its_own_case(pytester):
    pytester.makeconftest(
        """
        import os
        from scenario_protocol import Sut

        def crashes(now):
            return os.abort() if now.time == 0 and 88 < now.ego.speed * 3.6 < 89 else -9

        class Raises:
            def step_batch(self, now):
                assert now.time or not (abs(now.ego.speed * 3.6 - 88.5) < 0.5).any(), "no table"
                return -9

        def pytest_scenario_suts():
            return [Sut("crashes", crashes, isolate=True), Sut("raises", Raises)]
        """
    )
    options = "--scenario-falsify", "--scenario-time-step=0.1", "-k", "CCRm"
    result = pytester.runpytest("--scenario-protocol", *options)
    result.assert_outcomes(failed=2)
    result.stdout.fnmatch_lines(["*SIGABRT*", "ego_speed_kph = 88.*", "*no table*", "*kph = 88.*"])
