"""A gate passes only on full evidence, in one process and in several."""

import json
from xml.etree import ElementTree

import pytest

from scenario_protocol import load_results
from support import CONFTEST, SMALL, assert_same_table, text_of

LAX = "--scenario-gate=crash_ratio <= 1"


@pytest.fixture(params=[[], ["-n2"]], ids=["alone", "xdist"])
def gated(request, project):
    return lambda *arguments: project(*request.param, *arguments)


@pytest.fixture
def standing_gate(pytester, project):
    pytester.makeini(
        "[pytest]\nscenario_protocols = small.toml\nscenario_gates = crash_ratio <= 0.5"
    )


def test_one_verdict_reaches_the_terminal_the_files_and_the_status(gated, pytester, monkeypatch):
    monkeypatch.setenv(
        "GITHUB_STEP_SUMMARY", str(summary := pytester.makefile(".md", step="Earlier.\n"))
    )
    gates = (
        "--scenario-gate=Small.town.day.constant.frequency_score >= 1",
        "--scenario-gate=crash_ratio <= 40%",
    )
    result = gated(
        *gates, "--junitxml=junit.xml", "--scenario-markdown=pr.md", "--scenario-results=out"
    )
    assert result.ret == 1
    result.assert_outcomes(passed=3, xfailed=2, failed=1)
    assert "FAILED crash_ratio <= 40% fails: 0.500" in text_of(result)
    assert "Scenario verdict FAILED: 1 gate failed" in text_of(result)
    suite = ElementTree.parse("junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("6", "1")
    (failed,) = suite.findall("testcase[failure]")
    assert failed.get("name") == "crash_ratio <= 40%"
    assert "crash_ratio is 0.500, threshold <= 0.4, margin -0.1" in failed.find("failure").text
    markdown = (pytester.path / "pr.md").read_text("utf-8")
    assert markdown.startswith("## Scenario verdict FAILED: 1 gate failed")
    assert "| small aeb constant | **0.500** | &lt;= 0.4 | **-0.1** |" in markdown
    assert summary.read_text("utf-8") == "Earlier." + markdown
    assert json.loads((pytester.path / "out/summary.json").read_text())["verdict"] == "failed"


def test_gates_that_hold_pass_also_on_the_threshold(gated, standing_gate):
    result = gated("--scenario-gate=fast.max_impact_speed_kph < 98")
    assert result.ret == 0
    result.assert_outcomes(passed=4, xfailed=2)


@pytest.mark.thorough("xdist")
def test_suts_are_never_pooled(gated):
    result = gated(
        "--scenario-sut=aeb", "--scenario-sut=ref-none", "--scenario-gate=crash_ratio <= 0.8"
    )
    assert result.ret == 1
    assert "small / ref-none / constant: crash_ratio is 1.000" in text_of(result)


def test_missing_evidence_fails_a_gate_and_one_whose_own_scope_is_complete_is_evaluated(gated):
    failing = {
        "crash_ratio <= 1": "2 of 4 items not selected",
        "fast.crash_ratio <= 1": "2 of 2 items not selected",
        "moterway.crash_ratio <= 1": "unknown scope 'moterway'. Did you mean 'motorway'?",
        "town.fast.crash_ratio <= 1": "matches nothing: no scored step",
        "town.points >= 0": "no points, since the protocol rates nothing here",
    }
    gates = (f"--scenario-gate={gate}" for gate in (*failing, "town.crash_ratio <= 0"))
    result = gated("-k", "slow", "--junitxml=junit.xml", *gates)
    assert result.ret == 1
    result.assert_outcomes(passed=3, failed=5)
    assert "Partial run: 2 of 4 items" in text_of(result)
    for case in ElementTree.parse("junit.xml").findall(".//testcase[failure]"):
        assert failing[case.get("name")] in case.find("failure").text


def test_a_partial_run_passes_on_a_gate_of_its_part_and_an_empty_one_never(project):
    assert project("-k", "slow", "--scenario-gate=town.crash_ratio <= 0").ret == 0
    empty = project(LAX, "-k", "nothing")
    assert (empty.ret, "4 of 4 items not selected" in text_of(empty)) == (1, True)


@pytest.mark.thorough
def test_an_empty_selection_fails_a_gate_under_xdist_too(project):
    empty = project("-n2", LAX, "-k", "nothing")
    assert (empty.ret, "4 of 4 items not selected" in text_of(empty)) == (1, True)


@pytest.mark.thorough("xdist")
def test_a_rerun_is_told_that_the_standing_gates_were_not_evaluated(gated, standing_gate):
    result = gated("small::aeb::slow[constant-v10ms]")
    assert result.ret == 0
    result.assert_outcomes(passed=1, skipped=1)
    assert "NOT EVALUATED crash_ratio <= 0.5" in text_of(result)


@pytest.mark.parametrize("variable", ["CI", "__TOX_ENVIRONMENT_VARIABLE_ORIGINAL_CI"])
@pytest.mark.thorough("xdist-__TOX")
def test_in_ci_that_is_fatal(gated, standing_gate, monkeypatch, variable):
    monkeypatch.setenv(variable, "true")
    assert gated("-k", "slow").ret == 1


def test_the_option_decides_either_way(project, standing_gate, monkeypatch):
    assert project("--scenario-require-gates", "-k", "slow").ret == 1
    monkeypatch.setenv("CI", "true")
    assert project("--scenario-require-gates=no", "-k", "slow").ret == 0


@pytest.mark.thorough("xdist")
def test_last_failed_narrows_a_gate(gated, project):
    project("--scenario-strict")
    result = gated("--lf", LAX)
    assert result.ret == 1
    assert "2 of 4 items not selected" in text_of(result)


@pytest.mark.thorough("xdist")
def test_stopping_at_the_first_failure_loses_evidence(gated, pytester):
    many = SMALL.replace("[30, 40]", "{ from = 30, to = 60, count = 150 }")
    pytester.makefile(".toml", small=many)
    pytester.makeconftest(
        CONFTEST + "\ndef pytest_runtest_teardown(): import time; time.sleep(0.02)"
    )
    result = gated("-x", "--scenario-strict", LAX)
    assert result.ret != 0
    assert "items did not finish" in text_of(result)
    assert "FAILED crash_ratio <= 1" in text_of(result)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise ValueError", "1 of 4 items ended in an error"),
        ("raise KeyboardInterrupt", "items did not finish"),
    ],
    ids=["error", "interrupt"],
)
def test_lost_cases_fail_even_a_standing_gate(gated, standing_gate, pytester, fault, message):
    pytester.makeconftest(
        CONFTEST.replace(
            "        threshold =",
            f"        if observation.ego.speed == 30: {fault}\n        threshold =",
        )
    )
    try:
        result = gated()
    except KeyboardInterrupt:
        result = pytester.runpytest_subprocess("--scenario-protocol")
    assert result.ret != 0
    assert message in text_of(result)
    assert "FAILED crash_ratio <= 0.5" in text_of(result)


def test_a_crashed_worker_fails_the_gate(project, standing_gate, pytester):
    pytester.makeconftest(
        CONFTEST.replace(
            "        threshold =",
            "        if observation.ego.speed == 30: os._exit(1)\n        threshold =",
        )
    )
    result = project("-n2", "--max-worker-restart=2")
    assert result.ret == 1
    assert "FAILED crash_ratio <= 0.5" in text_of(result)
    assert "did not finish" in text_of(result)
    assert result.parseoutcomes()["passed"] == 2


def test_an_early_exit_with_status_zero_is_not_green(project, pytester):
    pytester.makeconftest(
        CONFTEST + "\ndef pytest_runtest_call(): import pytest; pytest.exit('enough', 0)"
    )
    result = project()
    assert result.ret == 1
    assert "4 selected items did not finish" in text_of(result)


def test_a_protocols_gates_hold_for_it_alone(project, pytester):
    pytester.makefile(
        ".toml", town='extend = "small.toml"\nonly = "town"\ngates = ["crash_ratio <= 0"]'
    )
    project("--scenario-protocol=town.toml").assert_outcomes(passed=5, xfailed=2)


def test_a_report_that_cannot_be_written_fails_the_run(project):
    result = project("--scenario-markdown=small.toml/pr.md")
    assert result.ret == 1
    assert "cannot be written" in text_of(result)


def test_workers_share_the_work_and_give_the_same_table(project, pytester):
    logging = (
        "def __init__(self):\n        with open('made.log', 'a') as log: "
        "log.write(os.environ.get('PYTEST_XDIST_WORKER', '') + '\\n')\n    braking = "
        "False"
    )
    pytester.makeconftest(CONFTEST.replace("braking = False", logging))
    pytester.makefile(
        ".toml",
        small='extend = "critical-traffic"\nonly = ["CCRs", "CPNCO", "CCFtap", '
        '"Tire"]\ntime_step = 0.05',
    )
    alone = project("--scenario-results=alone", LAX)
    made = (log := pytester.path / "made.log").read_text().splitlines()
    log.unlink()
    shared = project("-n2", "--scenario-results=shared", LAX)
    # Each worker makes its own reruns and shared control runs, but no step is run on both.
    assert len(made) <= len(log.read_text().splitlines()) < 1.25 * len(made)
    assert set(log.read_text().splitlines()) == {"gw0", "gw1"}
    assert shared.parseoutcomes() == alone.parseoutcomes()
    first, second = load_results("alone"), load_results("shared")
    assert_same_table(first.cases, second.cases)
    assert first.scores().equals(second.scores())
    assert first.trace("CPNCO[constant-v075-day]").equals(second.trace("CPNCO[constant-v075-day]"))


def test_a_scenario_cannot_hide_behind_a_protocol_of_its_name(project, pytester):
    pytester.makefile(".toml", small=SMALL.replace('"fast"', '"small"'))
    pooled = project("--scenario-gate=small.crash_ratio <= 0.5")
    assert (pooled.ret, "names a protocol and a scenario" in text_of(pooled)) == (1, True)
    assert "crash_ratio is 1.000" in text_of(
        project("--scenario-gate=small.small.crash_ratio <= 0.5")
    )


def test_a_time_limit_that_cuts_the_test_off_is_a_usage_error(gated, pytester):
    pytester.makefile(".toml", small="time_limit = 1\n" + SMALL)
    result = gated()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "time_limit of 1 s ends before a car that never reacts collides" in text_of(result)


def test_driving_into_the_target_after_the_end_is_said_and_can_fail_the_run(project, pytester):
    pytester.makeconftest(CONFTEST.replace("=-9.0", "=-9.0 if observation.time < 8 else 2"))
    result = project("-k", "slow")
    assert result.ret == 0
    assert "in 2 of 2 cases of small slow, the ego waited until its case had ended" in text_of(
        result
    )
    strict = project("-k", "slow", "--scenario-strict")
    strict.assert_outcomes(failed=2)
    # From 10 m/s it stops 12 - 100/18 m short, and gains √(2 × 2 × 6.44) m/s.
    assert "after that it drove on, and hit at 18.3 km/h" in text_of(strict)
    assert project("--scenario-gate=late_contact_ratio <= 0").ret == 1


def test_a_crash_made_harder_is_not_called_mitigated(project, pytester):
    pytester.makeconftest(CONFTEST.replace("=-9.0", "=2.0"))
    files = "--scenario-html=page.html", "--scenario-markdown=pr.md", "--junitxml=junit.xml"
    result = project("-rx", "--scenario-update-baseline", *files)
    # √(100 + 2 × 2 × 12) m/s.
    assert "slow[constant-v10ms] - aggravated, impact at 43.8 km/h" in text_of(result)
    for name in ("page.html", "pr.md", "junit.xml", "scenario-baseline.toml"):
        assert "mitigated" not in (pytester.path / name).read_text("utf-8")


def test_runxfail_makes_a_collision_a_failure(project):
    project("--runxfail").assert_outcomes(passed=2, failed=2)
