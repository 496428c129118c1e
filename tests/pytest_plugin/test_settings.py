"""What the user has set is applied, or the run is refused."""

import pytest

from scenario_protocol import ScenarioError, run
from scenario_protocol.cli import main
from support import CONFTEST, SMALL, text_of

INI = "[pytest]\nscenario_protocols = small.toml\n"
GATE = 'scenario_gates = ["crash_ratio <= 0"]'


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({"tox.ini": INI + "scenario_gate = x"}, [], "Did you mean 'scenario_gates'?"),
        ({"tox.ini": INI + "scenario-strict = true"}, [], "Did you mean 'scenario_strict'?"),
        ({"tox.ini": INI + "Scenario_Strict = true"}, [], "Did you mean 'scenario_strict'?"),
        ({"tox.ini": INI + "senario_gates = x"}, [], "Did you mean 'scenario_gates'?"),
        ({"tox.ini": INI + "scenario_falsify = true"}, [], "give --scenario-falsify on the"),
        ({}, ["-o", "scenario_stric=true"], "Did you mean 'scenario_strict'?"),
        ({"tox.ini": INI + "[tool:pytest]\nscenario_strict = 1"}, [], "ignores scenario_strict"),
        ({"setup.cfg": "[tool:pytest]\naddopts = --scenario-strict"}, [], "ignores addopts"),
        ({"pyproject.toml": f"[tool.scenario]\n{GATE}"}, [], "ignores scenario_gates"),
        (
            {"pytest.ini": INI, "pyproject.toml": f"[tool.pytest.ini_options]\n{GATE}"},
            [],
            "pyproject.toml: pytest ignores scenario_gates",
        ),
        ({"tests/pytest.ini": "[pytest]"}, ["tests"], "tox.ini: pytest ignores scenario_protocols"),
        ({"un-r152/notes": ""}, ["un-r152"], "could be a protocol or a test path"),
        ({"suite/a.xosc": ""}, ["suite"], "could be a protocol or a test path"),
        ({"un-r152": SMALL}, ["--scenario-protocol=un-r152"], "is both a bundled protocol and"),
        ({}, ["--scenario-falsify-clause=all"], "does nothing without --scenario-falsify"),
        ({}, ["--scenario-falsify", "--scenario-falsify-budget=5000001"], "10,000,002 cases"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_setting_that_would_not_apply_is_refused(project, pytester, files, arguments, message):
    for name, text in files.items():
        (pytester.path / name).parent.mkdir(exist_ok=True)
        (pytester.path / name).write_text(text)
    result = project(*arguments)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in text_of(result)


def test_what_only_looks_like_such_a_setting_is_let_through(project, pytester):
    pytester.mkdir("un-r152")
    pytester.makeconftest(
        CONFTEST + "def pytest_addoption(parser): parser.addini('scenario_x', '')"
    )
    pytester.makeini(INI + "scenario_x = 1")
    pytester.makefile(".cfg", setup="[tool:pytest]\nscenario_protocols = small.toml")
    assert project("--scenario-protocol=un-r152", "-k", "small").ret == 0
    pytester.makefile(".ini", chosen=INI.replace("small.toml", "false-activation"))
    assert project("-c", "chosen.ini", "-k", "parked").ret == 0


def test_a_misspelt_hook_is_refused_outside_pytest_too():
    class Plugin:
        def pytest_scenario_measure(self):
            return []

    with pytest.raises(ScenarioError, match="Did you mean 'pytest_scenario_measures'"):
        run("un-r152", "ref-none", plugins=[Plugin()])


@pytest.mark.parametrize("scope", ["session", "module", "function"])
@pytest.mark.parametrize(
    ("folder", "arguments"),
    [(".", []), ("tests", []), ("tests", ["small::aeb"]), ("tests", ["--ignore=tests"])],
    ids=["root", "tests", "by id", "not collected"],
)
def test_autouse_fixtures_apply(project, pytester, scope, folder, arguments):
    fixture = f"""
import pytest

@pytest.fixture(autouse=True, scope="{scope}")
def release_calibration():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AEB_TTC", "0")
        yield
"""
    (pytester.path / "conftest.py").unlink()
    pytester.makepyfile(**{f"{folder}/conftest": CONFTEST + fixture})
    project(*arguments).assert_outcomes(xfailed=4)


def test_an_editors_absolute_id_is_accepted(project, pytester):
    project(f"{pytester.path}/small::aeb::slow[constant-v10ms]").assert_outcomes(passed=1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pytest.ini", "[pytest]\npythonpath = src"),
        ("pyproject.toml", '[tool.pytest]\npythonpath = ["src"]'),
    ],
)
def test_commands_honour_pythonpath(pytester, capsys, name, text):
    pytester.makepyfile(**{"src/own_aeb": CONFTEST})
    pytester.makeconftest("from own_aeb import pytest_scenario_suts")
    (pytester.path / name).write_text(text)
    assert main(["list"]) == 0
    assert "Registered SuTs: aeb" in capsys.readouterr().out


def test_the_gates_that_init_writes_fit_any_protocol(pytester):
    main(["init"])
    pytester.makefile(".toml", small=SMALL)
    assert "PASSED: 2 gates held" in text_of(pytester.runpytest("--scenario-protocol=small.toml"))
