"""Baselines: what they hold, what fails against them, and what they refuse."""

import pytest

from support import SMALL, text_of

BASELINE = "--scenario-baseline=baseline.toml"


@pytest.fixture
def baseline(project, pytester):
    assert project(BASELINE, "--scenario-update-baseline").ret == 0
    return pytester.path / "baseline.toml"


def test_the_file_is_small_sorted_and_stable(project, baseline):
    written = baseline.read_text()
    assert written.splitlines()[-4:] == [
        '"small::aeb::fast[constant-v30ms]" = { outcome = "mitigated", crashes = 1, max_kph = '
        "57.15 }",
        '"small::aeb::fast[constant-v40ms]" = { outcome = "mitigated", crashes = 1, max_kph = '
        "97.67 }",
        '"small::aeb::slow[constant-v10ms]" = { outcome = "avoided" }',
        '"small::aeb::slow[constant-v20ms]" = { outcome = "avoided" }',
    ]
    project(BASELINE, "--scenario-update-baseline", "-n2")
    assert baseline.read_text() == written
    project(BASELINE).assert_outcomes(passed=2, xfailed=2)


def test_a_worse_step_fails_with_before_and_after(project, baseline, monkeypatch):
    monkeypatch.setenv("AEB_TTC", "1.1")
    result = project(BASELINE)
    assert result.ret == 1
    result.assert_outcomes(passed=1, failed=3)
    assert "before: avoided; after: mitigated, hit at 7.2 km/h" in text_of(result)
    assert "before: mitigated, hit at 57.1 km/h; after: mitigated, hit at 63.0 km/h" in text_of(
        result
    )
    # No tolerance excuses a new crash.
    project(BASELINE, "--scenario-baseline-tolerance=10").assert_outcomes(
        passed=1, xfailed=2, failed=1
    )


def test_improvements_are_listed(project, baseline, monkeypatch):
    monkeypatch.setenv("AEB_TTC", "1.7")
    result = project(BASELINE)
    assert result.ret == 0
    assert (
        "improved: small::aeb::fast[constant-v30ms]: before: mitigated, hit at 57.1 km/h; "
        "after: avoided" in text_of(result)
    )


def test_a_step_that_is_now_judged_fails_instead_of_skipping(project, pytester, monkeypatch):
    pytester.makefile(".toml", small=SMALL + 'ladder = "ego_speed"')
    project(BASELINE, "--scenario-update-baseline")
    monkeypatch.setenv("AEB_TTC", "0")
    project(BASELINE).assert_outcomes(failed=4)


@pytest.mark.parametrize(
    ("old", "new", "argument", "message"),
    [
        ("", "", "--scenario-time-step=0.1", "time step: was 0.05, now 0.1"),
        ("", "", "--scenario-weights=own.toml", 'weights: was "uniform'),
        ("", "", "--scenario-sut=ref-aeb", "has no entry for 4 of this run's items"),
        ("", "", "--scenario-protocol=un-r152", "protocol 'un-r152': was absent"),
        ('content = "', 'content = "0', "-q", "protocol 'small' content: was"),
        (
            '["constant"]',
            '["adaptive"]',
            "-q",
            'parametrizations: was ["adaptive"], now ["constant"]',
        ),
        ("kinematic", "carla", "-q", 'backend name: was "carla", now "kinematic"'),
        ("format = 2", "format = 3", "-q", "format 3 is newer"),
        ("57.15", "nan", "-q", "max_kph: must be a finite number"),
    ],
)
def test_a_baseline_that_does_not_compare_is_refused(
    project, pytester, baseline, old, new, argument, message
):
    pytester.makefile(".toml", own="groups = { town = 2, motorway = 1 }")
    baseline.write_text(baseline.read_text().replace(old, new))
    result = project(BASELINE, argument)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in text_of(result)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_baseline_saved_another_way_still_catches_a_regression(
    project, baseline, monkeypatch, encoding
):
    text = (
        baseline.read_text()
        .replace("aeb", "AEB")
        .replace("outcome", "Outcome")
        .replace("avoided", "Avoided")
    )
    baseline.write_text(text, encoding, newline="\r\n")
    monkeypatch.setenv("AEB_TTC", "1.1")
    project(BASELINE).assert_outcomes(passed=1, failed=3)


def test_a_partial_update_keeps_the_other_steps(project, baseline, monkeypatch):
    monkeypatch.setenv("AEB_TTC", "3")
    assert project(BASELINE, "--scenario-update-baseline", "-k", "v30ms").ret == 0
    assert (baseline.read_text().count("avoided"), "97.67" in baseline.read_text()) == (3, True)


def test_no_update_loses_anything(project, pytester, baseline, monkeypatch):
    written = baseline.read_text()
    assert (
        project(BASELINE, "--scenario-update-baseline", "-k", "slow", "--scenario-seed=1").ret == 1
    )
    assert project("--scenario-baseline=small.toml", "--scenario-update-baseline").ret == 1
    monkeypatch.setenv("AEB_TTC", "broken")
    assert "was not updated: some items ended in an error" in text_of(
        project(BASELINE, "--scenario-update-baseline")
    )
    assert (baseline.read_text(), (pytester.path / "small.toml").read_text()) == (
        written,
        SMALL.strip(),
    )


def test_a_missing_baseline_is_no_pass(project):
    assert project(BASELINE).ret == pytest.ExitCode.USAGE_ERROR


def test_a_baseline_that_was_not_checked_is_no_pass_in_ci(project, baseline, monkeypatch):
    assert project(BASELINE, "-k", "slow").ret == 0
    monkeypatch.setenv("CI", "true")
    assert project(BASELINE, "-k", "slow").ret == 1
    assert project("--scenario-baseline=").ret == pytest.ExitCode.USAGE_ERROR


def test_the_default_file_is_read_without_being_named(project, monkeypatch):
    project("--scenario-update-baseline")
    monkeypatch.setenv("AEB_TTC", "1.1")
    project().assert_outcomes(passed=1, failed=3)
    assert project("-o", "scenario_baseline=").ret == 0


def test_a_default_file_that_does_not_compare_is_named_and_in_ci_refused(project, monkeypatch):
    project("--scenario-update-baseline")
    assert "PASSED: the baseline was not checked" in text_of(project("--scenario-seed=1"))
    monkeypatch.setenv("CI", "true")
    assert project("--scenario-seed=1").ret == pytest.ExitCode.USAGE_ERROR


def test_a_sut_that_no_longer_registers_is_missed(project, pytester, monkeypatch):
    project(BASELINE, "--scenario-update-baseline", "--scenario-sut=aeb", "--scenario-sut=ref-aeb")
    assert "PASSED: 4 baseline items not run" in text_of(project(BASELINE))
    monkeypatch.setenv("CI", "true")
    result = project(BASELINE)
    assert result.ret == 1
    assert "4 items of the baseline did not run, such as small::ref-aeb::" in text_of(result)


RATED = """
[rating]
colours = { green = 1, yellow = 0.5, red = 0 }
%s

[rating.scales]
margin = [
  { colour = "green", column = "min_distance", at_least = 6 },
  { colour = "yellow", no_contact = true },
]
"""


@pytest.mark.parametrize(
    ("points", "left"),
    [("points = { slow = 2 }", 0.5), ("points = {}\nextended_points = { slow = 2 }", 1)],
)
def test_a_worse_colour_fails_without_any_crash(project, pytester, monkeypatch, points, left):
    scaled = SMALL.replace('group = "town"', 'group = "town"\nscale = "margin"')
    pytester.makefile(".toml", small=scaled + RATED % points)
    assert project(BASELINE, "--scenario-update-baseline").ret == 0
    # From 10 m/s it stops in 5.6 m, so braking at 11.5 m instead of 12 leaves less than 6.
    monkeypatch.setenv("AEB_TTC", "1.15")
    result = project(BASELINE, "-k", "v10")
    result.assert_outcomes(failed=1)
    assert f"green, 1 points; after: avoided, yellow, {left} points" in text_of(result)
