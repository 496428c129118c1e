"""The first screen, and the detail behind -v."""

import pytest

from support import CONFTEST, SMALL, text_of

THREE_SUTS = CONFTEST.replace(
    '[Sut("aeb", Aeb)]',
    '[Sut("aeb", Aeb), Sut("passive", lambda now: None), Sut("stops", lambda now: -9)]',
)


def summary_of(result):
    start = next(at for at, line in enumerate(result.outlines) if " scenario protocol " in line)
    return result.outlines[start:]


def test_a_first_run_fits_in_50_lines_of_80_columns(pytester, command):
    assert command("init")[0] == 0
    result = pytester.runpytest("--scenario-protocol", "--scenario-time-step=0.05")
    assert sum(max(-(-len(line) // 80), 1) for line in result.outlines) <= 50
    assert max(map(len, summary_of(result))) <= 80
    assert "295 items = 257 scored + 38 unscored steps" in text_of(result)
    assert "Next: --scenario-html" in text_of(result)
    assert not any("night" in line for line in summary_of(result))


def test_the_scores_by_group_and_the_weakest_scenario(project):
    text = text_of(project())
    # 252 and 736 are left of the squared speeds 900 and 1600.
    assert "overall 0.500 38.7 0.500 0.802 town 0.000 0.0 1.000 1.000" in text
    assert "motorway 1.000 77.4 0.000 0.605" in text
    assert "up to impact fast none 97.7 Scenario verdict" in text
    assert "\x1b" not in text


def test_v_gives_every_table(project):
    result = project("-v")
    assert "fast 2 1.000 77.4 77.4 97.7 0.000 0.605" in text_of(result)
    assert "overall 4 0.500 38.7 77.4 97.7 0.500 0.802" in text_of(result)
    assert max(map(len, summary_of(result))) <= 80
    assert "'constant target': the target follows its plan" in text_of(result)


def test_suts_stand_side_by_side_and_a_failing_value_is_marked_without_colour(project, pytester):
    pytester.makeconftest(THREE_SUTS)
    result = project("--scenario-gate=crash_ratio <= 0.5")
    result.stdout.fnmatch_lines(["*- aeb -*- passive -*- stops -*"])
    assert max(map(len, summary_of(result)[:-4])) <= 80
    assert "FAILED crash_ratio <= 0.5 0.500 fails: 1.000 void: 0.000" in text_of(result)
    assert "intervened in 8 of 8 control runs" in text_of(result)


def test_a_speed_counts_as_avoided_only_if_no_slower_one_crashes(project, pytester):
    pytester.makefile(".toml", small=SMALL.replace("[10, 20]", "[5, 10, 15, 20]"))
    pytester.makeconftest(
        CONFTEST.replace(
            "        threshold =",
            "        if observation.ego.speed == 15: return\n        threshold =",
        )
    )
    assert "slow 36 54.0" in text_of(project())
    assert "slow 36* 54.0" in text_of(project("-k", "not v5ms and not v05ms"))


def test_an_error_leaves_no_number_on_the_first_screen(project, pytester):
    pytester.makeconftest(
        CONFTEST.replace(
            "        threshold =", "        assert observation.ego.speed != 10\n        threshold ="
        )
    )
    text = text_of(project())
    assert "overall error town error motorway 1.000" in text
    assert "Failed items: 1 in slow." in text
    assert "Next: start with the first failure" in text


def test_with_a_page_the_last_line_links_to_the_worst_avoidable_crash(project, pytester):
    result = project("--scenario-html=page.html")
    page = (pytester.path / "page.html").resolve().as_uri()
    link = f"{page}#item=small::aeb::fast%5Bconstant-v40ms%5D"
    assert result.outlines[-3:-1] == [
        "Next: watch aeb crash in fast at 144 km/h: seen but braked late.",
        link,
    ]


@pytest.mark.parametrize(("suts", "shown"), [(CONFTEST, []), (THREE_SUTS, ["4 of 12"])], ids="13")
def test_progress_counts_a_batch_as_soon_as_it_is_simulated(
    project, pytester, monkeypatch, suts, shown
):
    monkeypatch.setattr("scenario_protocol.pytest_plugin.progress.FIRST_AFTER", 0)
    monkeypatch.setattr("scenario_protocol.pytest_plugin.progress.EVERY", 1e6)
    pytester.makeconftest(suts)
    lines = [line for line in project().outlines if "cases done" in line]
    assert [line.partition(" cases")[0] for line in lines] == shown


def test_a_gate_of_one_protocol_among_several_says_which(project, pytester):
    pytester.makefile(".toml", other='gates = "crash_ratio <= 1"' + SMALL.replace("small", "other"))
    text = text_of(project("--scenario-protocol=other.toml"))
    assert "PASSED crash_ratio <= 1 other constant 0.500" in text


def test_after_a_failed_gate_the_advice_stays_within_its_scope(project, pytester):
    pytester.makefile(".toml", small=SMALL.replace("[10, 20]", "[10, 25]"))
    text = text_of(project("--scenario-html=page.html", "--scenario-gate=town.crash_ratio <= 0"))
    assert "Next: watch aeb crash in slow at 90 km/h" in text
    text = text_of(project("--scenario-html=page.html", "--scenario-gate=min_ttc >= 0.1"))
    assert "Next: the gate min_ttc >= 0.1 failed" in text


def test_a_car_that_always_brakes_is_not_told_that_nothing_crashed(project, pytester, monkeypatch):
    pytester.makeconftest(THREE_SUTS)
    assert "Gate on false_activation_ratio" in text_of(project("--scenario-sut=stops"))
    accepted = project("--scenario-sut=stops", "--scenario-gate=false_activation_ratio <= 1")
    assert "Next: nothing crashed" in text_of(accepted)
    monkeypatch.setenv("AEB_TTC", "3")
    assert "Next: nothing crashed" in text_of(project("--scenario-sut=aeb"))


@pytest.mark.parametrize("columns", [40, 60, 120])
def test_no_number_is_cut_at_any_width(project, pytester, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    pytester.makeconftest(CONFTEST.replace('"aeb"', f'"{"long-" * 14}name"'))
    words = " ".join(summary_of(project())).split()
    assert {"motorway", "38.7", "0.802", "77.4", "0.605", "97.7"} <= set(words)
