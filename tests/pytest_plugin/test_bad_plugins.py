"""A mistake in a hook is named, shown with the user's own frames, and loses no result."""

import os

import pytest

from scenario_protocol import load_results
from support import CONFTEST, SMALL, text_of

HOOKS = {
    "layouts": "return [sp.Layout('own', {}, [sp.Parameter('ego_speed')])]",
    "parametrizations": "return [sp.Parametrization('own', {})]",
    "measures": "return [sp.Measure({})]",
    "impact_energy": "return {}",
    "backends": "{}",
}


@pytest.mark.parametrize(
    ("hook", "code", "message"),
    [
        ("backends", "import lost", "pytest_scenario_backends raised ModuleNotFoundError"),
        ("layouts", "lambda values, cast: values['gap']", "layout 'own' raised KeyError: 'gap'"),
        ("layouts", "lambda values, cast: None", "returned None where a Scene belongs"),
        ("parametrizations", "lambda now: None", "parametrization 'own' raised AttributeError"),
        ("parametrizations", "lambda now: sp.Reaction(float('nan'), 1)", "not a number"),
        ("parametrizations", "lambda now: sp.Reaction(1, float('nan'))", "not a number"),
        ("measures", "'x', lambda world: world.x", "measure 'x' must give one number a case"),
        ("measures", "'x', len, 'mean'", "keep is min, max or integral, not 'mean'"),
        ("measures", "'ego_speed', len", "cannot be called 'ego_speed'"),
        ("impact_energy", "lambda impact: 1 / 0", "energy model raised ZeroDivisionError"),
    ],
)
def test_the_culprit_is_named(project, pytester, hook, code, message):
    definition = f"def pytest_scenario_{hook}():\n    {HOOKS[hook].format(code)}"
    pytester.makeconftest(f"import scenario_protocol as sp\n{CONFTEST}\n{definition}")
    if hook == "layouts":
        pytester.makefile(".toml", small=SMALL.replace("longitudinal", "own"))
    if hook == "parametrizations":
        pytester.makefile(".toml", small='parametrizations = "own"' + SMALL)
    result = project()
    assert result.ret in (pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.USAGE_ERROR)
    assert message in text_of(result)
    assert f"pluggy{os.sep}" not in text_of(result)


def test_a_fault_in_the_results_hook_fails_the_run_and_loses_nothing(project, pytester):
    pytester.makeconftest(CONFTEST + "def pytest_scenario_results(results): raise KeyError('x')")
    result = project("--scenario-results=out", "--scenario-markdown=verdict.md")
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    assert "FAILED: pytest_scenario_results raised KeyError" in (
        pytester.path / "verdict.md"
    ).read_text("utf-8")
    assert load_results("out").complete
