"""No file shows a pass that is not this run's, and other tools are told the truth."""

import json
import shutil
import signal
from pathlib import Path

import pytest

from scenario_protocol import ScenarioError, load_results, run
from scenario_protocol.cli import main
from scenario_protocol.results.store import Store
from support import CONFTEST, SMALL, assert_same_table, not_on_windows, text_of

FILES = "--scenario-results=out", "--scenario-html=page.html", "--scenario-markdown=pr.md"
GATED = "[pytest]\nscenario_protocols = small.toml\nscenario_gates = crash_ratio <= {}"


@pytest.mark.parametrize(
    ("conftest", "argument"),
    [
        (CONFTEST, "--scenario-gate=nonsense"),
        (CONFTEST, "--scenario-sut=nobody"),
        (CONFTEST, "--no-such-option"),
        ("import the_controller_that_failed_to_build", "-q"),
        (CONFTEST + "def pytest_runtest_call(): os.kill(os.getpid(), 9)", "-q"),
        ("import os; os.kill(os.getpid(), 9)", "-q"),
    ],
    ids=["bad gate", "bad SuT", "bad option", "bad import", "killed", "killed at once"],
)
@pytest.mark.thorough("bad SuT", "bad import", "killed at once")
def test_a_refused_or_killed_run_leaves_no_pass_behind(
    project, pytester, capsys, conftest, argument
):
    if "kill" in conftest and not hasattr(signal, "SIGKILL"):
        pytest.skip("needs kill -9")
    assert project(*FILES, "--junitxml=junit.xml").ret == main(["report", "out"]) == 0
    pytester.makeconftest(conftest)
    arguments = "--scenario-protocol", *FILES, "--junitxml=junit.xml", argument
    assert pytester.runpytest_subprocess(*arguments).ret != 0
    for name in ("page.html", "pr.md", "out/report.html", "out/summary.json"):
        assert "PASSED" not in Path(name).read_text("utf-8")
    assert not Path("junit.xml").exists() or 'tests="0"' in Path("junit.xml").read_text()
    capsys.readouterr()
    main(["report", "out"])
    assert "Scenario verdict FAILED" in capsys.readouterr().out


def test_a_run_that_is_not_meant_to_run_a_step_leaves_the_stored_verdict(project):
    project("--scenario-results=out")
    summary = Path("out/summary.json").read_text()
    project("--scenario-results=out", "--collect-only")
    project("--scenario-results=out", "-m", "not scenario")
    assert Path("out/summary.json").read_text() == summary


def test_two_runs_cannot_share_a_directory(project):
    project("--scenario-results=out")
    with Store(Path("out")).locked():
        result = project("--scenario-results=out")
        with pytest.raises(ScenarioError, match="another run is writing"):
            run("small.toml", "ref-aeb", results="out")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "another run is writing its results there" in text_of(result)
    assert load_results("out").complete


def test_files_of_another_run_are_not_taken_for_ones_own(project):
    project("--scenario-results=first")
    project("--scenario-results=second")
    shutil.copytree("second/cases", "first/cases", dirs_exist_ok=True)
    with pytest.raises(ScenarioError, match="was written by another run"):
        load_results("first")


def test_a_directory_that_cannot_be_written_is_a_usage_error(project, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    project("--scenario-results=out")
    # Permissions do not bind root, who runs many a CI planned.
    monkeypatch.setattr(Path, "unlink", refuse)
    result = project("--scenario-results=out", "-p", "no:cacheprovider")
    monkeypatch.undo()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "cannot be written: Permission denied" in text_of(result)


@pytest.mark.parametrize("processes", [[], ["-n2"]], ids=["alone", "xdist"])
def test_other_plugins_see_a_failed_gate(project, pytester, processes):
    pytester.makeconftest(
        CONFTEST + "def pytest_sessionfinish(exitstatus): print('told', exitstatus)"
    )
    result = project("--scenario-gate=crash_ratio <= 0", "--json-report", *processes)
    report = json.loads(Path(".report.json").read_text())
    assert (report["exitcode"], report["summary"]["failed"]) == (1, 1)
    assert "told 1" in text_of(result)


@not_on_windows
def test_pytest_timeout_gives_a_batch_the_time_of_its_items_and_blames_no_controller(
    project, pytester
):
    pytester.makeconftest(
        CONFTEST.replace(
            "        threshold =", "        os.read(os.pipe()[0], 1)\n        threshold ="
        )
    )
    result = pytester.runpytest_subprocess("--scenario-protocol", "--timeout=0.5")
    result.assert_outcomes(failed=4)
    assert "pytest-timeout stopped the simulation of 4 steps, which run together" in text_of(result)
    assert "controller raised" not in text_of(result)


@pytest.fixture
def shards(project, pytester, monkeypatch):
    monkeypatch.setenv("CI", "true")
    pytester.makeini(GATED.format(0.5))

    def run_shard(number):
        split = "--splits=2", f"--group={number}", "--scenario-require-gates=no"
        assert project(*split, f"--scenario-results=shard{number}").ret == 0

    run_shard(1)
    run_shard(2)
    return run_shard


def test_shards_are_merged_and_gated(project, shards, capsys):
    project("--scenario-results=whole")
    assert main(["merge", "shard1", "shard2", "--output=merged"]) == 0
    assert "PASSED: 1 gate held" in capsys.readouterr().out
    assert_same_table(load_results("merged").cases, load_results("whole").cases)
    assert main(["merge", "shard1", "shard2", "--gate=crash_ratio <= 0.4"]) == 1
    assert main(["merge", "shard1"]) == 1
    assert "2 selected items did not finish" in capsys.readouterr().out


@pytest.mark.parametrize("change", ["variable", "source", "protocol", "gate"])
def test_shards_of_different_runs_are_not_merged(pytester, shards, monkeypatch, change):
    {
        "variable": lambda: monkeypatch.setenv("AEB_TTC", "3"),
        "source": lambda: pytester.makeconftest(CONFTEST.replace("1.2", "3")),
        "protocol": lambda: pytester.makefile(".toml", small="friction = 2\n" + SMALL),
        "gate": lambda: pytester.makeini(GATED.format(1)),
    }[change]()
    shards(2)
    assert main(["merge", "shard1", "shard2"]) == 2
