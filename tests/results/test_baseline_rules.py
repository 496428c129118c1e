"""What a baseline compares, refuses and keeps, on results that are written by hand."""

import tomllib
from dataclasses import replace

import pytest

from hand_built import control, item, record, result
from scenario_protocol import ScenarioError
from scenario_protocol.options import Options
from scenario_protocol.results.baseline import Entry, compare, load_baseline, update_baseline
from scenario_protocol.results.rules import Gate, Rules

BEFORE = {"outcome": "mitigated", "crashes": 2, "max_kph": 30.1, "mean_kph": 10.1}
BEFORE |= {"false_activations": 1, "crash_ratio": 0.5, "points": 1.0, "colour_share": 0.5}


@pytest.mark.parametrize(
    ("change", "worse"),
    [
        ({}, None),
        ({"crashes": 3}, True),
        ({"crashes": 1}, False),
        ({"max_kph": 31.1}, None),
        ({"max_kph": 31.11}, True),
        ({"max_kph": 29.0}, False),
        ({"mean_kph": 11.1}, None),
        ({"mean_kph": 11.11}, True),
        ({"mean_kph": 11.11, "max_kph": 20.0}, True),
        ({"mean_kph": 9.0}, False),
        ({"false_activations": 2}, True),
        ({"false_activations": 0}, False),
        ({"crash_ratio": 0.500000001}, None),
        ({"crash_ratio": 0.500001}, True),
        ({"points": 0.999999999}, None),
        ({"points": 0.999999}, True),
        ({"points": 1.5}, False),
        ({"points": None}, None),
        ({"colour_share": 0.25}, True),
    ],
)
def test_what_is_worse_better_or_the_same(change, worse):
    found = compare("a1", Entry(**BEFORE), Entry(**BEFORE | change), 1.0)
    assert (found and found.worse) == worse


@pytest.mark.parametrize("mean", [None, 0.0])
def test_a_mean_that_is_left_out_is_zero(mean):
    nothing, slight = (Entry(outcome="avoided", mean_kph=each) for each in (mean, 0.6))
    assert [
        compare("a1", nothing, slight, 0.5).worse,
        compare("a1", slight, nothing, 0.5).worse,
    ] == [True, False]
    assert compare("a1", nothing, nothing, 0) is None
    crash = Entry(outcome="mitigated", crashes=1, max_kph=5.0)
    assert compare("a1", crash, crash, 0) is None


RATED = {"colours": {"red": 1, "green": 2}, "colour_share": 2 / 3, "weighted_crash_ratio": 1 / 7}
ALARMS = {"points": 1 / 9, "harmless": True, "intervened": True}


@pytest.mark.parametrize(
    ("found", "line", "words"),
    [
        (result("a1"), {"outcome": "avoided"}, "avoided"),
        (
            result("a1", [10.126], outcome="no_response"),
            {"outcome": "no_response", "crashes": 1, "max_kph": 10.13},
            "no response, hit at 10.1 km/h",
        ),
        (
            result("a1", colours={"red": 1}, colour_share=0.0),
            {"outcome": "avoided", "colour": "red", "colour_share": 0, "points": 0},
            "avoided, red, 0 points",
        ),
        (
            result("a1", [4, 0], colours={"red": 2}),
            {"outcome": "mitigated", "crashes": 1, "max_kph": 4, "mean_kph": 2}
            | {"colour": "2 red", "points": 0},
            "1 crashes, mean 2.0 km/h, max 4.0 km/h, 2 red, 0 points",
        ),
        (
            result("a1", [10, 0, 0], ALARMS, **RATED),
            {"outcome": "mitigated", "crashes": 1, "max_kph": 10, "mean_kph": 3.33}
            | {"false_activations": 3, "crash_ratio": 0.142857143, "colour": "2 green, 1 red"}
            | {"colour_share": 0.666666667, "points": 0.333333333},
            "1 crashes, mean 3.3 km/h, max 10.0 km/h, crash ratio 0.143 by weight, 2 green, 1 red, "
            "0.333 points, false activations: 3",
        ),
    ],
)
def test_an_items_line(found, line, words):
    entry = Entry.of(found.summary)
    assert (entry.model_dump(exclude_defaults=True), str(entry)) == (line, words)


@pytest.fixture
def path(tmp_path):
    update_baseline(path := tmp_path / "baseline.toml", record(result("a1"), result("a2", [9])))
    return path


def check(path, run, selected=None):
    selected = selected or {info.id for info in run.manifest.items}
    load_baseline(path).check_comparable(run.manifest, selected, path)


def lines(path):
    return {
        key: line.get("max_kph", 0)
        for key, line in tomllib.loads(path.read_text())["items"].items()
    }


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"made_with": {"seed": 1}}, "seed: was 0, now 1"),
        ({"made_with": {"exhaustive": True}}, "exhaustive: was false, now true"),
        ({"made_with": {"backend": {"name": "carla", "town": None}}}, "backend name"),
        ({"weights": {"groups": {"all": 2}}}, "weights: was"),
        ({"made_with": {"protocol": {"hash": "new"}}}, "content: was"),
        ({"made_with": {"protocol": {"hash": "new", "earlier_hashes": ["abc"]}}}, "content: was"),
        ({"made_with": {"protocol": {"time_step": 0.1}}}, "time step: was"),
        ({"made_with": {"protocol": {"parametrizations": ["adaptive"]}}}, "parametrizations: was"),
        ({"made_with": {"protocol": {"perception": "realistic"}}}, "perception: was absent"),
    ],
)
def test_other_settings_do_not_compare_and_keep_no_old_line(path, options, difference):
    run = record(result("a1"), **options)
    with pytest.raises(ScenarioError, match=f"(?s)cannot be compared with this run.*{difference}"):
        check(path, run)
    update_baseline(path, run)
    assert lines(path) == {"p::aeb::a1": 0}


def test_an_option_that_is_not_set_is_left_out_of_the_file(path, monkeypatch):
    monkeypatch.setattr(Options, "recorded", lambda options: {"seed": options.seed, "new": None})
    update_baseline(path, run := record(result("a1")))
    assert "new" not in load_baseline(path).settings
    check(path, run)


def test_every_selected_item_and_protocol_needs_its_line(path):
    run = record(result("a1"), result("b1"), result("c1"))
    check(path, run, {"p::aeb::a1"})
    with pytest.raises(
        ScenarioError, match="no entry for 2 of this run's items, such as p::aeb::b1"
    ):
        check(path, run)
    for other in "oq":
        with pytest.raises(ScenarioError, match=f"protocol '{other}': was absent"):
            check(path, record(result(item("a1", protocol=other))))


def test_a_file_in_other_letter_case_or_without_a_later_option_still_compares(path):
    text = path.read_text().replace("exhaustive = false\n", "").replace("aeb", "AEB")
    path.write_text(text.replace("constant", "Constant").replace("outcome", "Outcome"))
    check(path, record(result("a1")))
    assert load_baseline(path).absent_from(record(result("a1")).manifest) == ["p::aeb::a2"]
    assert not load_baseline(path).absent_from(record(result(item("a1", protocol="q"))).manifest)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 2", "format = 3", "format 3 is newer"),
        ("p::aeb::a2", "P::aeb::a1", "an item is listed twice"),
        ("crashes = 1", "crashes = -1", "crashes: must be greater than or equal to 0"),
        ("crashes = 1", "false_activations = -1", "must be greater than or equal to 0"),
    ],
)
def test_a_damaged_baseline_is_refused(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=message):
        load_baseline(path)
    with pytest.raises(ScenarioError, match="does not exist"):
        load_baseline(path.with_name("other.toml"))


def test_an_update_replaces_only_its_own_lines(path):
    for other in "oq":
        update_baseline(path, record(result(item("a1", protocol=other), [3])))
    update_baseline(path, record(result("a1", [5]), deselected=[item("a2")]))
    assert lines(path) == {"o::aeb::a1": 3, "p::aeb::a1": 5, "p::aeb::a2": 9, "q::aeb::a1": 3}
    check(path, record(result("a1"), result(item("a1", protocol="q"))))
    update_baseline(path, record(result("a1"), made_with={"protocol": {"hash": "new"}}))
    assert lines(path) == {"o::aeb::a1": 3, "p::aeb::a1": 0, "q::aeb::a1": 3}


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (record(result("a1"), result("a2", error="x")), "some items ended in an error"),
        (record(result("a1"), deselected=[item("b1")]), "1 items have no result"),
    ],
)
def test_a_run_with_gaps_leaves_the_file_alone(path, run, message):
    before = path.read_text()
    with pytest.raises(ScenarioError, match=message):
        update_baseline(path, run)
    assert path.read_text() == before


def of_release(path, release):
    new = f', corrected_in = "{release}"' if release else ""
    path.write_text(path.read_text().replace(', corrected_in = "0.3.0"', new))
    return load_baseline(path)


def test_an_older_baseline_compares_with_the_corrected_protocol(path):
    corrected = {"hash": "new", "earlier_hashes": ["abc"], "added_scenarios": ["b"]}
    with pytest.raises(ScenarioError, match="has no entry"):
        check(path, record(result("b1"), made_with={"protocol": {"added_scenarios": ["b"]}}))
    of_release(path, "0.2.0")
    check(path, record(result("a1"), result("b1"), made_with={"protocol": corrected}))
    with pytest.raises(ScenarioError, match="has no entry"):
        check(path, record(result("c1"), made_with={"protocol": corrected}))
    with pytest.raises(ScenarioError, match="content: was"):
        check(path, record(result("a1"), made_with={"protocol": {"hash": "new"}}))
    for renewed, later in ((["a1"], ("0.3.0",)), (["a1", "a2"], ())):
        update_baseline(path, record(*map(result, renewed)))
        assert load_baseline(path).later_corrections("p") == later


ON_A_LADDER = item("a1", ladder="x")
EVERY_SPEED = "corrected in 0.3.0: control runs cover every speed"
WARNINGS = "corrected in 0.2.0: warnings and a second control run count as false activations"


@pytest.mark.parametrize(
    ("release", "found", "marked"),
    [
        ("0.3.0", result("a1", [9], corrections=["x"]), ""),
        ("0.2.0", result("a1", [9], overtime=1, controls=[control()]), ""),
        ("0.2.0", result("a1", [9], corrections=["x", "y"]), "corrected in 0.3.0: x; y"),
        (None, result(ON_A_LADDER, [9], controls=[control(target="beside")]), ""),
        (None, result("a1", [9, 9]), ""),
        (None, result(ON_A_LADDER, [9, 9]), "corrected in 0.2.0: each case climbs its own ladder"),
        (
            None,
            result("a1", [9], overtime=1),
            "corrected in 0.2.0: a case on a collision course is run on",
        ),
        (
            None,
            result(item("a1", scenario="h"), [9]),
            "corrected in 0.2.0: the target is now hidden",
        ),
        (None, result("a1", [9], controls=[control(intervened=True)]), EVERY_SPEED),
        (None, result("a1", [9], controls=[control(warning_time=1)]), f"{WARNINGS}; {EVERY_SPEED}"),
        (
            None,
            result("a1", [9], controls=[control(target="beside", intervened=True)]),
            f"{WARNINGS}; {EVERY_SPEED}",
        ),
    ],
)
def test_a_change_is_marked_with_the_corrections_that_can_have_caused_it(
    path, release, found, marked
):
    rules = Rules(baseline=of_release(path, release), corrected_scenarios={"p": ["h"]})
    change = replace(rules, corrected_in="0.3.0").change(found)
    assert (change.worse, change.correction) == (True, marked)
    assert str(change).endswith(f"({marked})" if marked else "km/h")
    assert "0.3.0" not in rules.change(found).correction, "a run of 0.2.0 lacks those corrections"
    assert not replace(rules, corrected_scenarios={}).change(found).correction


@pytest.mark.parametrize(
    ("line", "marked"),
    [
        ('outcome = "judged"', True),
        ('outcome = "judged", crashes = 1', False),
        ('outcome = "mitigated"', False),
    ],
)
def test_a_step_that_was_judged_without_a_crash_is_marked(path, line, marked):
    path.write_text(path.read_text().replace('outcome = "avoided"', line))
    rules = Rules(baseline=of_release(path, None), corrected_scenarios={"p": []})
    assert bool(rules.change(result("a1", [9])).correction) == marked


def test_rules_compare_only_items_with_a_line_and_a_result_and_survive_storing(path):
    rules = Rules(baseline=load_baseline(path), gates=[Gate("x < 1", "", "x", "<", 1)])
    assert Rules.from_json(rules.to_json()) == rules
    assert not rules.gates[0].standing
    assert Rules.from_json({}) == Rules(require_gates=False, by_id=False, strict=False)
    unchanged = result("b1", [9]), result("a1", [9], error="x"), result("a2", [10])
    assert list(map(rules.change, unchanged)) == [None] * 3
    assert rules.change(result("a2", [10.1])).worse
