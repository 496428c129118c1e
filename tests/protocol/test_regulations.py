"""Requirements, the regulations, and controllers that cheat."""

import pytest

from scenario_protocol import Command, Sut, run
from support import brakes_from, one_case, staged_aeb


def staged(warn_at, brake_at, deceleration):
    def step(now):
        return Command(
            -deceleration if now.time > brake_at - 1e-9 else None, now.time > warn_at - 1e-9
        )

    return step


# From 20 m/s and 80 m. Braking at 5 m/s² from 3 s leaves √200 m/s, 50.9 km/h.
@pytest.mark.parametrize(
    ("requirement", "controller", "missed"),
    [
        ({"no_contact": True}, staged(0, 3, 5), True),
        ({"no_contact": True}, staged(0, 1, 5), False),
        ({"max_impact_speed_kph": 51}, staged(0, 3, 5), False),
        ({"max_impact_speed_kph": 50}, staged(0, 3, 5), True),
        ({"max_impact_speed_kph": [[72, 51], [80, 0]]}, staged(0, 3, 5), False),
        ({"max_impact_speed_kph": [[71, 51], [80, 0]]}, staged(0, 3, 5), True),
        ({"impact_speed_below_kph": 72}, staged(0, 99, 5), True),
        ({"impact_speed_below_kph": 72.1}, staged(0, 99, 5), False),
        ({"min_speed_reduction_kph": 21}, staged(0, 3, 5), False),
        ({"min_speed_reduction_kph": 22}, staged(0, 3, 5), True),
        ({"min_warning_lead": 0.8}, staged(2.2, 3, 5), False),
        ({"min_warning_lead": 0.8}, staged(2.21, 3, 5), True),
        ({"min_warning_lead": 0}, staged(99, 3, 5), True),
        ({"min_warning_ttc": 1.7}, staged(2.29, 3, 5), False),
        ({"min_warning_ttc": 1.7}, staged(2.31, 3, 5), True),
        ({"warning": True}, staged(99, 1, 5), True),
        ({"min_brake_demand": 5}, staged(0, 1, 5), False),
        ({"min_brake_demand": 5}, staged(0, 1, 4.9), True),
        ({"max_deceleration": 2.45}, staged(0, 1, 2.45), False),
        ({"max_deceleration": 2.45}, staged(0, 1, 2.46), True),
        ({"no_intervention": True}, staged(0, 99, 5), False),
        ({"no_intervention": True}, staged(0, 3, 5), True),
    ],
)
def test_each_kind_of_requirement_at_its_boundary(requirement, controller, missed):
    case = one_case(controller, {"ego_speed": 20}, scenario={"require": [requirement]})
    assert case.missed_requirement == missed


def missed_by(controller, *protocols):
    results = run(protocols, controller if controller == "ref-none" else Sut("sut", controller))
    assert results.complete
    return results.cases


def test_the_example_passes_both_regulations_and_false_activation():
    results = run(["un-r152", "fmvss-127", "false-activation"], Sut("staged", staged_aeb()))
    assert results.complete
    assert not results.cases.missed_requirement.any()
    assert (results.scores().false_activation_ratio == 0).all()


def test_always_braking_hard_fails_false_activation_and_fmvss():
    cases = missed_by(staged(0, 0, 9), "false-activation", "fmvss-127")
    assert cases[cases.harmless].missed_requirement.all()
    assert set(cases[cases.harmless].protocol) == {"false-activation", "fmvss-127"}


def test_never_braking_passes_false_activation_and_fails_every_collision_step():
    cases = missed_by("ref-none", "false-activation", "un-r152", "fmvss-127")
    assert (cases.missed_requirement == ~cases.harmless).all()
    assert (cases.collided == ~cases.harmless).all()


def test_gentle_blind_braking_flatters_the_scores_and_is_caught_by_the_control_runs():
    results = run("critical-traffic", Sut("creeps", brakes_from(0, 0.9)), time_step=0.05)
    assert results.scores("scenario").frequency_score["CCscp-left"] > 0
    assert results.scores().false_activation_ratio.item() == 1
    speeds = ["scenario", "light", "initial_speed"]
    assert (
        results.controls.groupby(speeds)
        .size()
        .index.equals(results.cases[~results.cases.pretest].groupby(speeds).size().index)
    )
