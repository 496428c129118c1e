"""A faulty controller fails its own item, and everything else is kept."""

import os
import sys

import pytest

from scenario_protocol import load_results
from scenario_protocol.simulation.controllers.watching import CallWatcher, Supervision
from support import not_on_windows, text_of

TEMPLATE = """
import sys, time, numpy as np
from scenario_protocol import *

class Controller:
    kept = None

    def {method}(self, observation):
        objects = observation.objects
        aside = [each.y for each in objects] if isinstance(objects, tuple) else objects.y
        seen = (np.array(aside) == 0).any(axis=-1)
        if np.any((observation.ego.speed == 20) & seen) and observation.time > 0.49:
            {fault}

def pytest_scenario_suts():
    return [Sut("aeb", Controller)]
"""
RIGHT_ITEM = "small::aeb::slow[constant-v20ms]"


def faulty(pytester, fault, method="step"):
    pytester.makeconftest(TEMPLATE.format(fault=fault, method=method))


@pytest.mark.parametrize(
    ("method", "fault", "message"),
    [
        ("step", "1 / 0", "raised ZeroDivisionError: division by zero"),
        ("step", "return float('nan')", "returned an acceleration of nan"),
        ("step", "return Command(float('-inf'))", "returned an acceleration of -inf"),
        ("step", "return 'brake'", "returned 'brake' as its acceleration"),
        ("step", "return True", "returned True as its acceleration"),
        ("step", "return np.zeros(2)", "returned array([0., 0.]) as its acceleration"),
        ("step", "return Command(warning='no')", "returned 'no' as its warning"),
        ("step", "observation.ego.speed = 0", "raised AttributeError"),
        ("step", "observation.objects[0].ttc = 9", "raised AttributeError"),
        ("step", "sys.exit(0)", "called sys.exit(0)"),
        ("step", "import pytest; pytest.skip('later')", "raised Skipped: later"),
        ("step", "while True: pass", "did not return within the time limit of 1 s"),
        pytest.param("step", "time.sleep(600)", "time limit of 1 s", marks=not_on_windows),
        ("step_batch", "1 / 0", "raised ZeroDivisionError"),
        (
            "step_batch",
            "return np.where(observation.ego.speed == 20, np.nan, 0)",
            "returned an acceleration of nan",
        ),
        ("step_batch", "return BatchCommand(np.zeros(99))", "in the shape (99,)"),
        ("step_batch", "return BatchCommand(-1, where=observation.ego.speed)", "it takes Booleans"),
        ("step_batch", "observation.ego.speed[:] = 0", "read-only"),
    ],
)
def test_a_fault_fails_its_own_item_and_no_other(project, pytester, method, fault, message):
    faulty(pytester, fault, method)
    result = project("--scenario-results=out", "--scenario-call-timeout=1")
    assert result.ret == 1
    result.assert_outcomes(xfailed=3, failed=1)
    assert message in text_of(result)
    assert "At 0.50 s in slow[constant-v20ms]" in text_of(result)
    assert f"scenario_protocol{os.sep}" not in text_of(result)
    results = load_results("out")
    assert list(results.errors) == [RIGHT_ITEM]
    assert results.cases.impact_speed.tolist() == pytest.approx(
        [10, float("nan"), 30, 40], nan_ok=True
    )


def test_the_failure_shows_the_users_traceback_and_only_its_own_prints(project, pytester):
    pytester.makeconftest(
        TEMPLATE.format(method="step", fault="raise KeyError('gain')").replace(
            "        if np", "        print('speed', observation.ego.speed)\n        if np"
        )
    )
    result = project()
    result.stdout.fnmatch_lines(
        [
            '*conftest.py", line *, in step',
            "*raise KeyError('gain')",
            "*Captured stdout call*",
            "speed 20.0",
        ]
    )
    assert "speed 10.0" not in text_of(result)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ("lambda: 1 / 0", "constructor raised ZeroDivisionError"),
        ("object", "has no step method"),
        ("lambda shared=Controller(): shared", "is shared between cases"),
    ],
)
def test_a_controller_that_cannot_be_made(project, pytester, controller, message):
    pytester.makeconftest(
        TEMPLATE.format(method="step", fault="pass").replace(
            "Controller)]", f"{controller}), Sut('sound', Controller)]"
        )
    )
    result = project()
    assert result.ret == 1
    assert message in text_of(result)
    assert "FAILED small::sound" not in text_of(result)


def test_a_fault_on_an_empty_road_is_found_by_the_control_run(project, pytester):
    pytester.makeconftest(
        TEMPLATE.format(method="step", fault="pass").replace(
            "        if np", "        observation.objects[0]\n        if np"
        )
    )
    result = project()
    result.assert_outcomes(failed=4)
    assert "in the control run, with the target taken away" in text_of(result)


def test_a_kept_observation_stays_as_it_was_and_a_bare_number_brakes(project, pytester):
    pytester.makeconftest("""
        import numpy as np
        from scenario_protocol import Sut

        class Keeper:
            first = None

            def step(self, observation):
                self.first = self.first or observation
                if observation.time > 1 and any(seen.y == 0 for seen in self.first.objects):
                    assert (self.first.time, round(self.first.objects[0].ttc, 9)) == (0, 4)
                    return -9 if observation.time > 2 else np.float32(-9)

        def pytest_scenario_suts():
            return Sut("keeper", Keeper)
    """)
    project().assert_outcomes(passed=4)


def debugged(pytester, typed, *arguments):
    command = [sys.executable, "-m", "pytest", "--scenario-protocol", RIGHT_ITEM, *arguments]
    return pytester.run(*command, stdin=typed.encode(), timeout=120)


def test_a_breakpoint_works_and_stops_the_clock(project, pytester):
    faulty(pytester, "self.kept = self.kept or breakpoint() or True")
    result = debugged(
        pytester,
        "p observation.ego.speed * 2\n!time.sleep(1.5)\nc\n",
        "--scenario-call-timeout=0.5",
    )
    assert "(Pdb) 40.0" in text_of(result)
    assert result.ret == 0


def test_pdb_opens_where_the_controller_raised(project, pytester):
    faulty(pytester, "gain = 7; 1 / 0")
    result = debugged(pytester, "p gain * 6\nc\n", "--pdb")
    assert "(Pdb) 42" in text_of(result)
    assert result.ret == 1


def test_one_suts_hangs_do_not_shorten_the_limit_of_another():
    supervision = Supervision(call_timeout=8)
    for _ in range(3):
        CallWatcher(supervision, "hangs").note_hang()
    assert CallWatcher(supervision, "hangs").time_allowed() == pytest.approx(0.8)
    assert CallWatcher(supervision, "innocent").time_allowed() == 8
