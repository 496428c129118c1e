"""The parametrization study, against its definitions and an independent model of them."""

import pytest
from pytest import approx

from scenario_protocol import run
from support import one_case


@pytest.fixture(scope="module")
def cases():
    return run("parametrization-study", ["ref-none", "ref-aeb"]).cases


def test_the_counts_are_the_papers(cases):
    counts = cases[cases.sut == "ref-none"].parametrization.value_counts().to_dict()
    assert counts == {"constant": 6804, "synchronized": 20412, "adaptive": 27216}


def test_a_passive_car_crashes_exactly_within_a_priority_level_of_one(cases):
    passive = cases.query("sut == 'ref-none' and parametrization == 'constant'")
    assert (passive.collided == (passive.priority_level.abs() < 1)).all()
    crashes = passive[passive.collided]
    assert crashes.collision_time.tolist() == approx(crashes.pre_crash_time.tolist())


@pytest.mark.parametrize(
    ("sut", "ratios"), [("ref-none", [0.600, 0.850, 0.861]), ("ref-aeb", [0.149, 0.156, 0.185])]
)
def test_the_crash_ratios_are_those_of_an_independent_model(cases, sut, ratios):
    chosen = cases[(cases.sut == sut) & (cases.priority_level.abs() != 1)]
    assert chosen.groupby("parametrization", sort=False).collided.mean().tolist() == approx(
        ratios, abs=0.02
    )


def test_the_cautious_approach_reaches_the_junction_at_three_metres_a_second():
    values = {"ego_speed": 10, "target_speed": 10, "priority_level": -3, "pre_crash_time": 4}
    case = one_case("ref-none-cautious", values, "crossing")
    assert (case.speed_deviation, case.peak_deceleration) == approx((7, (100 - 9) / 80), abs=0.02)
    assert not one_case("ref-none-cautious", values | {"place": "road"}, "crossing").intervened


@pytest.mark.parametrize(("level", "braking"), [(1.3, False), (1.05, True), (-1.3, True)])
def test_the_assist_goes_first_only_above_its_priority_level(level, braking):
    case = one_case(
        "ref-assist", {"ego_speed": 10, "target_speed": 10, "priority_level": level}, "crossing"
    )
    assert (case.brake_time == 0, case.intervened) == (braking, True)


def test_a_synchronized_target_stops_reacting_at_its_point_and_an_adaptive_one_does_not():
    def late_lift(observation):
        return -9 if 2.1 < observation.time < 2.8 else None

    values = {"ego_speed": 10, "target_speed": 20, "priority_level": -1.5, "sync_time": 2}
    outcomes = {
        name: one_case(sut, values, "crossing", parametrizations=kind).collided
        for name, sut, kind in [
            ("constant", "ref-none", "constant"),
            ("synchronized", "ref-none", "synchronized"),
            ("synchronized, ego slows", late_lift, "synchronized"),
            ("adaptive, ego slows", late_lift, "adaptive"),
        ]
    }
    assert list(outcomes.values()) == [False, True, False, True]
