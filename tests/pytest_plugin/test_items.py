"""Items: their ids, their outcomes, and every way to select them."""

import shlex

import pytest

from scenario_protocol import load_results
from support import CONFTEST, SMALL, assert_same_table, text_of

FAST = "small::aeb::fast[constant-v30ms]"
BUNDLED = "un-r152::ref-none::moving-car[constant-v030]"


def test_a_collision_is_neither_red_nor_a_pass(project):
    result = project("-rx")
    result.assert_outcomes(passed=2, xfailed=2)
    assert result.ret == 0
    text = text_of(result)
    assert f"XFAIL {FAST} - mitigated, impact at 57.1 km/h" in text


def test_collection_simulates_nothing_and_ids_are_stable(project, pytester):
    pytester.makeconftest(CONFTEST.replace("braking = False", "def __init__(self): os._exit(3)"))
    result = project(
        "--collect-only",
        "-q",
        "--scenario-protocol=critical-traffic",
        "--scenario-gate=crash_ratio<0",
    )
    assert result.ret == 0
    assert "critical-traffic::aeb::CCRm[constant-v055-o010-day]" in result.outlines
    assert result.outlines[:4] == [
        f"small::aeb::{step}[constant-v{speed}ms]"
        for step, speed in (("slow", 10), ("slow", 20), ("fast", 30), ("fast", 40))
    ]


@pytest.mark.parametrize(
    ("arguments", "outcomes"),
    [
        ([], {"passed": 3, "xfailed": 2}),
        (["tests/"], {"passed": 3, "xfailed": 2}),
        (["-k", "v30ms"], {"xfailed": 1}),
        (["-k", "town"], {"passed": 2}),
        (["-m", "scenario"], {"passed": 2, "xfailed": 2}),
        (["-m", "not scenario"], {"passed": 1}),
        (["--deselect", "small::aeb::fast"], {"passed": 3}),
        (["-x", "--scenario-strict"], {"passed": 3, "failed": 1}),
        ([FAST], {"xfailed": 1}),
        (["small::aeb::slow", "tests"], {"passed": 3}),
        ([BUNDLED], {"failed": 1}),
        (["small.toml"], {"passed": 3, "xfailed": 2}),
    ],
    ids=str,
)
def test_selection(project, pytester, arguments, outcomes):
    pytester.makepyfile(**{"tests/test_ordinary": "def test_it(): pass"})
    project(*arguments).assert_outcomes(**outcomes)


def test_last_failed(project):
    project("--scenario-strict").assert_outcomes(passed=2, failed=2)
    project("--scenario-strict", "--lf").assert_outcomes(failed=2)


def test_a_failure_tells_the_story_and_its_rerun_command_works(project, pytester):
    result = project("--scenario-strict", "--scenario-seed=3")
    assert result.ret == 1
    result.stdout.fnmatch_lines(
        [
            "*requires no contact: mitigated, impact at 57.1 km/h.",
            "  0.00 s  target first detected (TTC 4.00 s)",
            "  2.80 s  braking: up to 9.0 m/s² asked, 9.0 delivered (TTC 1.20 s)",
            "  4.37 s  hit 'target' at 57.1 km/h",
        ]
    )
    rerun = shlex.split(result.outlines[result.outlines.index("Rerun this step with:") + 1])
    assert rerun[-2:] == ["--scenario-seed=3", FAST]
    pytester.runpytest(*rerun[1:]).assert_outcomes(failed=1)


def test_an_id_finds_a_sut_that_a_deep_conftest_registers(pytester):
    pytester.makepyfile(
        **{"src/aeb/checks/conftest": CONFTEST, "src/aeb/checks/test_it": "def test_it(): pass"}
    )
    pytester.makefile(".toml", small=SMALL)
    pytester.runpytest("--scenario-protocol=small.toml", FAST).assert_outcomes(xfailed=1)


def test_reverse_order_gives_the_same_table(project, pytester):
    options = (
        "--scenario-protocol=critical-traffic",
        "--scenario-time-step=0.1",
        "-k",
        "Tire or CCFtap",
    )
    project(*options, "--scenario-results=forward", "--scenario-sut=ref-assist")
    pytester.makeconftest("def pytest_collection_modifyitems(items): items.reverse()")
    result = project(*options, "--scenario-results=backward", "--scenario-sut=ref-assist", "-rs")
    assert "judged: no response in Tire[constant-v045-day-pretest]" in text_of(result)
    assert_same_table(load_results("forward").cases, load_results("backward").cases)


def test_a_judged_step_that_misses_a_requirement_fails_instead_of_skipping(project, pytester):
    laddered = SMALL + 'ladder = "ego_speed"\n'
    pytester.makefile(".toml", small=laddered)
    result = project("--scenario-sut=ref-none", "-v")
    result.assert_outcomes(xfailed=3, skipped=1)
    assert "small ref-none constant 4 3 1 0 100%" in text_of(result)
    pytester.makefile(
        ".toml", small=laddered + 'require = [{ clause = "§ 7", max_impact_speed_kph = 120 }]'
    )
    result = project("--scenario-sut=ref-none")
    result.assert_outcomes(xfailed=3, failed=1)
    assert (
        "Missed requirement: § 7: required an impact speed of at most 120 km/h, but hit at 144.0"
        in text_of(result)
    )


def test_an_exhaustive_run_lists_what_the_procedure_would_have_got_wrong(project, pytester):
    pytester.makefile(".toml", small=SMALL + 'ladder = "ego_speed"\n')
    pytester.makeconftest(
        CONFTEST.replace("if self.braking", "if self.braking and observation.ego.speed != 30")
    )
    text = text_of(project("--scenario-exhaustive"))
    assert "would have judged 1 step wrongly: small::aeb::fast[constant-v40ms]: mitigated" in text


def test_a_sweep_is_one_item_with_its_crash_ratio(project, pytester):
    pytester.makefile(
        ".toml", small=SMALL.replace("steps", "sweep").replace("[30, 40]", "[20, 30, 40, 15]")
    )
    result = project("-rx")
    result.assert_outcomes(passed=1, xfailed=1)
    assert "crash ratio 0.500 (2 of 4 cases)" in text_of(result)


def test_the_summary_ranks_suts_and_warns_of_blind_braking_and_of_no_time_to_react(
    project, pytester
):
    pytester.makefile(".toml", small=SMALL + "fixed = { pre_crash_time = 1.8 }")
    pytester.makepyfile(
        others="from scenario_protocol import *\nblind = Sut('[bold]blind', lambda now: -0.9, "
        "sensors=[])"
    )
    text = text_of(
        project("--scenario-sut=aeb", "--scenario-sut=others:blind", "--scenario-repeat=2", "-v")
    )
    assert "#1 aeb 0.500 0% inf #2 [bold]blind 0.000 -100% 0%" in text
    assert "[bold]blind brought its own sensors." in text
    assert "[bold]blind (small, constant) intervened in 8 of 8 control runs" in text
    assert "in 4 of 8 cases of small fast, the pre-crash time leaves no time to react" in text
    assert "aeb constant overall 0.500 to 0.500" in text


@pytest.mark.parametrize("processes", [[], ["-n2"]], ids=["alone", "xdist"])
def test_without_a_sut_the_error_shows_the_lines_to_paste(project, pytester, processes):
    pytester.makeconftest("")
    result = project(*processes)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert 'def pytest_scenario_suts(): return [Sut("my-aeb", MyAeb)]' in text_of(result)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--scenario-protocol=critical-trafic", "Did you mean 'critical-traffic'?"),
        ("--scenario-protocol=smal.toml", "Did you mean 'small.toml'?"),
        ("--scenario-sut=aebb", "Did you mean 'aeb'?"),
        ("--scenario-sut=nowhere:sut", "No module named 'nowhere'"),
        ("--scenario-backend=kinematik", "Did you mean 'kinematic'?"),
        ("--scenario-weights=eur", "Did you mean 'eu'?"),
        ("--scenario-weights=eu", "no entry for scenario 'slow'"),
        ("--scenario-gate=crash_rate<1", "Did you mean 'crash_ratio'?"),
        ("--scenario-gate=crash_ratio<=40", "did you mean 40%?"),
        ("--scenario-gate=__import__('os').getcwd()", "write it as [scope.]metric OP number"),
        ("--scenario-time-step=0", "the time step must be from"),
        ("--scenario-time-step=nan", "must be a number"),
        ("--scenario-repeat=0", "must be at least 1"),
        ("--scenario-repeat=100000000", "raise --scenario-max-cases"),
        ("--scenario-max-items=3", "expands to 4 items"),
        ("--scenario-resume", "needs --scenario-results"),
        ("--scenario-parametrization=adaptive", "no scenario has the crossing paths"),
        ("small::aeb::fast[constant-v31ms]", f"Did you mean '{FAST}'?"),
    ],
)
def test_bad_input_is_a_usage_error_without_a_traceback(project, argument, message):
    result = project(argument)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in text_of(result)
    assert "Traceback" not in text_of(result)


def test_an_option_without_the_flag_is_refused_rather_than_ignored(pytester):
    result = pytester.runpytest("--scenario-gate=crash_ratio<=0")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "does nothing without --scenario-protocol" in text_of(result)


def test_a_value_that_would_hide_the_ini_file_is_refused(project, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    (elsewhere / "pytest.ini").touch()
    result = project("--scenario-results", elsewhere)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert f"write --scenario-results={elsewhere}" in text_of(result)


def test_ini_twins_apply_and_the_command_line_overrides_them(project, pytester):
    pytester.path.joinpath("tox.ini").unlink()
    pytester.makepyprojecttoml("""
        [tool.pytest.ini_options]
        scenario_protocols = ["small.toml"]
        scenario_strict = true
        scenario_seed = 4
        scenario_time_step = 0.1
    """)
    result = project("--scenario-seed=0")
    result.assert_outcomes(passed=2, failed=2)
    assert "time step 0.1 s, seed 0" in text_of(result)


def test_with_the_flag_absent_nothing_else_is_imported(pytester):
    pytester.makepyfile(
        check="""
        import sys, pytest
        from importlib.metadata import distribution
        entries = distribution("pytest-scenario-protocol").entry_points.select(group="pytest11")
        before = set(sys.modules)
        plugins = [f"-p{entry.module}" for entry in entries]
        assert pytest.main([*plugins, "--disable-plugin-autoload"]) == 0
        new = {name.partition(".")[0] for name in set(sys.modules) - before}
        ours = ("scenario_protocol", "_pytest", "test_", "colorama")
        print("imported", [n for n in new - sys.stdlib_module_names if not n.startswith(ours)])
    """,
        test_it="def test_it(): pass",
    )
    pytester.runpython("check.py").stdout.fnmatch_lines(["imported [[][]]"])


@pytest.mark.parametrize("testpaths", [".", "./", "{folder}"])
def test_an_id_runs_whatever_the_testpaths_are(project, pytester, testpaths):
    paths = testpaths.format(folder=pytester.path.as_posix())
    pytester.makeini(f"[pytest]\nscenario_protocols = small.toml\ntestpaths = {paths}\n")
    project(FAST).assert_outcomes(xfailed=1)
