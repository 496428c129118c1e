"""The verdict of an item and of a run, on results that are written by hand."""

import json
import math

import pytest

from hand_built import KPH, item, record, result
from scenario_protocol.results.baseline import Baseline, Entry
from scenario_protocol.results.rules import Rules
from scenario_protocol.scoring.gates import parse_gate
from scenario_protocol.scoring.verdict import Verdict, judge_item


def baseline(*steps, **entry):
    items = {f"p::aeb::{step}": Entry(**{"outcome": "avoided"} | entry) for step in steps}
    return Baseline(format=2, settings={}, protocols={}, items=items)


LATE = result("a1", columns={"late_contact_time": 9.0}, late_contact_speed=7 * KPH)
JUDGED = result("a2", [30], outcome="judged", judged_by="a1")
FOUND = {"counterexample": "at 50", "report": "A crash"}
STRICT, AVOIDED_BEFORE = {"strict": True}, {"baseline": baseline("a1")}


@pytest.mark.parametrize(
    ("found", "rules", "status", "reason"),
    [
        (result("a1"), STRICT | AVOIDED_BEFORE, "passed", ""),
        (result("a1", error="It raised"), {}, "failed", "It raised"),
        (result("a1", search=FOUND), {}, "failed", "A crash"),
        (result("a1", [9], search={"counterexample": None}), STRICT, "passed", ""),
        (result("a1", [9]), {}, "xfailed", "mitigated, impact at 9.0 km/h"),
        (
            result("a1", [9, 0]),
            {},
            "xfailed",
            "crash ratio 0.500 (1 of 2 cases), impact at up to 9.0 km/h",
        ),
        (
            result("a1", [9, 0], weighted_crash_ratio=0.1, aggravated=1),
            {},
            "xfailed",
            "crash ratio 0.100 by weight (1 of 2 cases), impact at up to 9.0 km/h, 1 aggravated",
        ),
        (result("a1", shortfalls=["x"], story=["y"]), {}, "failed", "Missed requirement: x.\ny"),
        (LATE, {}, "passed", ""),
        (JUDGED, {}, "skipped", "judged: no response in a1"),
        (
            result("a1", [9]),
            {"baseline": baseline("a1", crashes=1, max_kph=20)},
            "xfailed",
            "mitigated, impact at 9.0 km/h",
        ),
    ],
)
def test_the_verdict_of_an_item(found, rules, status, reason):
    assert judge_item(found, Rules(**rules)) == (status, reason)


@pytest.mark.parametrize(
    ("found", "rules", "ending"),
    [
        (result("a1", [9]), STRICT, "requires no contact: mitigated, impact at 9.0 km/h."),
        (LATE, STRICT, "drove on and hit at 7.0 km/h."),
        (JUDGED, STRICT, "\njudged: no response in a1"),
        (result("a1", [9]), AVOIDED_BEFORE, "before: avoided; after: mitigated, hit at 9.0 km/h."),
        (result("a1", [9], unrepeatable="dice"), AVOIDED_BEFORE, "do not repeat: dice."),
    ],
)
def test_rules_fail_an_item(found, rules, ending):
    status, reason = judge_item(found, Rules(**rules))
    assert (status, reason[-len(ending) :]) == ("failed", ending)


def headline(*results, gates=(), **options):
    verdict = Verdict(record(*results, gates=[parse_gate(text, True) for text in gates], **options))
    stored = json.loads(json.dumps(verdict.to_json(), allow_nan=False))
    assert verdict.passed == verdict.headline.startswith("PASSED")
    assert stored["verdict"] == verdict.headline.partition(":")[0].lower()
    assert stored["complete"] == (not options.get("lost") and not options.get("deselected"))
    return verdict.headline


A1, A2 = result("a1"), item("a2")
PARTIAL = {"deselected": [A2]}
IN_CI = PARTIAL | {"require_gates": True}
SEARCH = {"made_with": {"falsify": {"budget": 1}}}
CLAUSE = {"deselected": [item("a2", has_requirements=True)], "require_gates": True}
NO_GATE = "PASSED: no item failed, and no gate is set"
NOT_SELECTED = "FAILED: 1 item not selected, and so not"


@pytest.mark.parametrize(
    ("results", "options", "expected"),
    [
        ([A1], {"require_gates": True}, NO_GATE),
        ([A1], {"gates": ["crash_ratio <= 0"]}, "PASSED: 1 gate held"),
        ([A1], {"gates": ["crash_ratio > 0", "crash_ratio <= 0"]}, "FAILED: 1 gate failed"),
        (
            [A1, result("b1")],
            PARTIAL | {"gates": ["b.crash_ratio <= 0", "crash_ratio <= 0", "crash_ratio < 1"]},
            "PASSED: 1 gate held; 2 gates not evaluated; only 2 of 3 items ran",
        ),
        ([result("a1", error="x"), result("a2", [9])], {}, "FAILED: 1 item failed"),
        ([result("a1", shared_state="x")], {}, "FAILED: the cases of aeb influence each other"),
        ([A1], {"lost": [A2]}, "FAILED: 1 selected item did not finish"),
        (
            [A1],
            {"lost": [A2], "made_with": {"backend": {"name": "track"}}},
            "FAILED: 1 run missing",
        ),
        ([A1], {"made_with": {"backend": {"name": "track"}}}, NO_GATE),
        ([A1], PARTIAL | STRICT, "PASSED: only 1 of 2 items ran"),
        ([A1], IN_CI, "PASSED: only 1 of 2 items ran"),
        ([A1], IN_CI | STRICT, f"{NOT_SELECTED} held to --scenario-strict"),
        ([A1], IN_CI | AVOIDED_BEFORE, f"{NOT_SELECTED} held against the baseline"),
        ([A1], CLAUSE, f"{NOT_SELECTED} held to their requirements"),
        ([A1], CLAUSE | SEARCH, f"{NOT_SELECTED} searched"),
        ([], PARTIAL, "NOT RUN: none of 1 item was selected"),
        ([], IN_CI, "FAILED: no item was selected"),
        ([], IN_CI | STRICT, f"{NOT_SELECTED} held to --scenario-strict"),
        ([A1], {"baseline": baseline("a1", "z1")}, "PASSED: 1 baseline item not run"),
        (
            [A1],
            {"baseline": baseline("y1", "z1"), "require_gates": True},
            "FAILED: 2 items of the baseline did not run, such as p::aeb::y1. If they are gone for "
            "good, delete their lines",
        ),
        ([A1], {"baseline_passed_over": "other seed"}, "PASSED: the baseline was not checked"),
    ],
)
def test_the_verdict_of_a_run(results, options, expected):
    assert headline(*results, **options) == expected


def test_an_item_that_the_user_expects_to_fail_is_excused_and_a_problem_is_not():
    run = record(result("a1", error="x"))
    run.manifest.excused = ["p::aeb::a1"]
    assert Verdict(run).passed
    run.problems.append("the disk is full")
    assert Verdict(run).headline == "FAILED: the disk is full"


def test_the_stored_verdict_has_scores_at_three_levels_and_no_nan():
    verdict = Verdict(record(result("a1", [9, 0]), baseline=baseline("a1")))
    scores = verdict.to_json()["scores"]
    assert [(row["crash_ratio"], row["points"]) for row in scores] == [(0.5, None)] * 3
    assert math.isnan(verdict.board.rows()[()]["points"])
    assert [change.worse for change in verdict.changes] == [True]
