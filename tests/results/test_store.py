"""The results directory: resuming, refusing, and leaving other files alone."""

import signal

import pytest

from scenario_protocol import ScenarioError, load_results
from support import CONFTEST, assert_same_table, text_of

RESUME = "--scenario-results=out", "--scenario-resume"
KILLABLE = CONFTEST.replace(
    "        threshold =",
    "        if observation.time == 0 and any(each.y == 0 for each in observation.objects):\n"
    "            with open('run.log', 'a') as log: log.write(f'{observation.ego.speed:g} ')\n"
    "        threshold =",
) + (
    "\ndef pytest_runtest_setup(item):\n"
    "    if 'KILL' in os.environ and 'fast' in item.name: os.kill(os.getpid(), 9)\n"
)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs kill -9")
@pytest.mark.parametrize("processes", [[], ["-n2"]], ids=["alone", "xdist"])
@pytest.mark.thorough("xdist")
def test_after_kill_9_resume_runs_only_what_is_missing(project, pytester, monkeypatch, processes):
    pytester.makeconftest(KILLABLE)
    project("--scenario-results=whole")
    with monkeypatch.context() as killing:
        killing.setenv("KILL", "1")
        assert pytester.runpytest_subprocess("--scenario-protocol", *RESUME).ret == -signal.SIGKILL
    assert (len(load_results("out").cases), load_results("out").complete) == (2, False)
    (log := pytester.path / "run.log").unlink()
    result = project(*RESUME, *processes, "--scenario-gate=crash_ratio <= 0.5")
    result.assert_outcomes(passed=3, xfailed=2)
    # Each process runs the two reused cases to confirm them. The two new ones are run twice.
    confirmed = ["10", "20"] * (2 if processes else 1)
    assert sorted(log.read_text().split()) == sorted([*confirmed, "30", "30", "40", "40"])
    assert "Resumed: 2 of 4 items reused from an earlier run." in text_of(result)
    assert_same_table(load_results("out").cases, load_results("whole").cases)


@pytest.mark.parametrize(
    ("file", "old", "new", "argument", "message"),
    [
        ("conftest.py", "-9.0", "-8.0", "-q", "suts aeb source hash: was"),
        ("tuning.py", "1", "22", "-q", "suts aeb source hash: was"),
        ("conftest.py", "", "", "--scenario-seed=1", "seed: was 0, now 1"),
        ("conftest.py", "", "", "--scenario-exhaustive", "exhaustive: was false, now true"),
        ("small.toml", "40", "41", "-q", "protocols small hash: was"),
        ("version.txt", "1", "2", "-q", 'suts aeb version: was "1", now "2"'),
    ],
)
def test_resume_refuses_other_settings_and_loses_nothing(
    project, pytester, file, old, new, argument, message
):
    pytester.makefile(".txt", version="1")
    pytester.makepyfile(tuning="GAIN = 1")
    pytester.makeconftest(
        "import tuning, pathlib"
        + CONFTEST.replace("Aeb)]", "Aeb, version=pathlib.Path('version.txt').read_text())]")
    )
    project(*RESUME)
    (path := pytester.path / file).write_text(path.read_text().replace(old, new))
    result = project(*RESUME, argument)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in text_of(result)
    assert load_results("out").complete


@pytest.mark.parametrize(
    "controller",
    [
        "from tuning.limits import DEMAND\ndef brake(observation): return DEMAND",
        "def brake(observation):\n    from tuning import limits\n    return limits.DEMAND",
        "from tuning.relay import DEMAND\ndef brake(observation): return DEMAND",
    ],
    ids=["constant", "late import", "relative import"],
)
def test_resume_notices_a_change_in_any_imported_module(project, pytester, controller):
    registration = "def pytest_scenario_suts(): return [Sut('aeb', brake)]"
    pytester.makeconftest(f"from scenario_protocol import Sut\n{controller}\n{registration}")
    package = pytester.mkpydir("tuning")
    (package / "relay.py").write_text("from .limits import DEMAND")
    (package / "limits.py").write_text("DEMAND = -9.0")
    assert [project(*RESUME).ret for _ in range(2)] == [0, 0]
    (package / "limits.py").write_text("DEMAND = -0.01")
    assert "source hash: was" in text_of(project(*RESUME))


def test_resume_tries_errors_again(project, monkeypatch):
    monkeypatch.setenv("AEB_TTC", "broken")
    project(*RESUME).assert_outcomes(failed=4)
    monkeypatch.delenv("AEB_TTC")
    project(*RESUME).assert_outcomes(passed=2, xfailed=2)


def test_a_new_run_replaces_its_own_files_and_no_others(project, pytester):
    project("--scenario-results=out")
    foreign = [
        pytester.path / "out" / name
        for name in ("notes.txt", "cases/mine.parquet", "traces/0123456789abcdef0123.parquet")
    ]
    for path in foreign:
        path.write_text("mine")
    project("--scenario-results=out", "--scenario-sut=ref-none", "-k", "slow")
    assert load_results("out").cases.sut.tolist() == ["ref-none"] * 2
    assert len(list(pytester.path.glob("out/cases/*"))) == 3
    assert [path.read_text() for path in foreign] == ["mine"] * 3


def test_someone_elses_summary_is_not_overwritten(project, pytester):
    summary = pytester.makefile(".json", **{"out/summary": '{"format": 1}'})
    assert project("--scenario-results=out").ret == pytest.ExitCode.USAGE_ERROR
    assert summary.read_text() == '{"format": 1}'


def test_damage_and_newer_formats_are_named(project, pytester):
    project("--scenario-results=out")
    next(pytester.path.glob("out/cases/*")).write_bytes(b"PAR1")
    with pytest.raises(ScenarioError, match="parquet: is missing or damaged"):
        load_results("out")
    (summary := pytester.path / "out/summary.json").write_text(
        summary.read_text().replace('"format": 3', '"format": 4', 1)
    )
    with pytest.raises(ScenarioError, match="format 4 is newer"):
        load_results("out")


def test_the_table_has_the_promised_columns_and_provenance(project):
    project("--scenario-results=out")
    results = load_results("out")
    promised = """protocol sut group scenario parametrization light pretest outcome
        collided intervened
        collision_time impact_speed ego_impact_speed target_impact_speed relative_impact_speed
        impact_energy brake_time warning_time min_distance min_ttc pet ego_speed"""
    assert set(promised.split()) <= set(results.cases)
    assert results.provenance["suts"]["aeb"]["sensors"]["small"][0]["name"] == "ideal"
    trace = results.trace("v30ms")
    assert trace.time.iloc[-1] == results.cases.collision_time[2]
    assert trace.time[trace.command.notna()].iloc[0] == pytest.approx(2.8)
