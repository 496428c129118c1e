"""Files that release 0.1.0 wrote for scenarios which have since been corrected."""

import re
import shutil
from pathlib import Path

import pytest

from scenario_protocol import load_results
from scenario_protocol.cli import main
from scenario_protocol.registry import FIRST_SUT
from support import text_of

BASELINE = "--scenario-baseline=baseline.toml"


@pytest.fixture(autouse=True)
def released_project(pytester):
    shutil.copytree(Path(__file__).parent / "released/0.1.0", pytester.path, dirs_exist_ok=True)
    pytester.makeconftest(FIRST_SUT)


def test_the_first_controller_changes_only_in_the_corrected_scenarios(pytester, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    result = pytester.runpytest("--scenario-protocol", BASELINE, "--scenario-baseline-tolerance=0")
    changes = [line for line in result.outlines if re.match("worse: |improved: ", line)]
    assert changes
    assert all("::Scooter[" in line for line in changes)
    assert all(line.endswith("(corrected in 0.2.0: the target is now hidden)") for line in changes)
    assert "corrected: 5 items of critical-traffic CPNCO-group" in text_of(result)


def test_a_protocol_that_extends_a_corrected_one_is_still_compared(pytester):
    pytester.makeconftest(FIRST_SUT.replace("1.2", "0.3"))
    result = pytester.runpytest("--scenario-protocol=town.toml", BASELINE, "-k", "CPLA")
    result.assert_outcomes(failed=1)
    assert "before: avoided; after: no response" in text_of(result)
    assert "corrected in 0.2.0" not in text_of(result)


def test_another_change_to_the_protocol_is_still_refused(pytester):
    Path("town.toml").write_text("friction = 0.9\n" + Path("town.toml").read_text())
    result = pytester.runpytest("--scenario-protocol=town.toml", BASELINE)
    assert result.ret == pytest.ExitCode.USAGE_ERROR


def test_a_baseline_is_renewed_step_by_step_and_loses_no_line(pytester):
    def run_town(*arguments):
        return pytester.runpytest("--scenario-protocol=town.toml", BASELINE, *arguments)

    lines = Path("baseline.toml").read_text().count("::")
    assert run_town("--scenario-update-baseline", "-k", "Scooter").ret == 0
    partly = run_town()
    assert (partly.ret, "predates the corrections" in text_of(partly)) == (0, True)
    assert run_town("--scenario-update-baseline").ret == 0
    assert "predates the corrections" not in text_of(run_town())
    assert Path("baseline.toml").read_text().count("::") == lines


def test_its_results_open_in_every_command(pytester, capsys):
    results = load_results("results")
    assert (len(results.cases), results.controls.target.tolist()) == (3, ["absent"] * 2)
    assert results.scores().late_contact_ratio.isna().all()
    pytester.runpytest("--scenario-protocol=town.toml", "--scenario-results=new")
    capsys.readouterr()
    assert main(["report", "results"]) == main(["compare", "results", "new"]) == 0
    assert main(["score", "runs.csv", "--protocol=town.toml", "--export=results"]) == 0
    assert (
        "These results predate the corrections of release 0.2.0 and 0.3.0"
        in capsys.readouterr().out
    )
