"""Why a crash happened. At 20 m/s on an ideal car, 1 g stops in 20.4 m: from a TTC of 1.019 s."""

import math
import re

import pytest
from pytest import approx

from scenario_protocol import Sensor, Sut, Vehicle, run
from scenario_protocol.causes.crashes import crashes_of
from support import TtcAeb, brakes_from, protocol

LAST_CHANCE = 4 - 20 / (2 * 9.81)


def cause(controller, values=None, scenario=None, settings=None, **equipment):
    table = {"fixed": {"ego_speed": 20} | (values or {})} | (scenario or {})
    results = run(protocol(table, **settings or {}), Sut("s", controller, **equipment), traces=True)
    (crash,) = crashes_of(results._record)
    return crash.cause


def brakes_fully_at_the_first_report():
    aeb = TtcAeb(math.inf)
    return lambda now: aeb.step(now) and -20


def seconds(text):
    return [float(each) for each in re.findall(r"([\d.]+) s\b", text)]


def test_braking_after_the_last_chance_is_late_by_that_much():
    phrase, detail = cause(brakes_from(3.4, 20))
    assert phrase == "seen but braked late"
    assert seconds(detail)[1] == approx(3.4 - LAST_CHANCE, abs=0.011)


def test_never_braking_for_what_is_seen_is_late_too():
    phrase, detail = cause(lambda now: None)
    assert (phrase, "never braked" in detail) == ("seen but braked late", True)
    assert seconds(detail) == approx([4, 4 - LAST_CHANCE], abs=0.011)


def test_braking_in_time_but_gently_or_briefly_is_too_weak():
    assert cause(brakes_from(2.9, 6)).phrase == "braked too weakly"
    assert cause(lambda now: -9 if 1 < now.time < 1.5 else None).phrase == "braked too weakly"


def test_a_touch_of_the_brakes_does_not_make_late_braking_weak():
    for touch in (lambda time: -0.01, lambda time: -9 if 1 < time < 1.03 else None):
        phrase, detail = cause(lambda now, touch=touch: -20 if now.time > 3.5 else touch(now.time))
        assert phrase == "seen but braked late"
        assert seconds(detail)[1] == approx(3.5 - LAST_CHANCE, abs=0.1)


def test_the_time_that_it_was_late_by_is_that_of_its_own_brakes():
    _, detail = cause(brakes_from(3.4, 20), vehicle=Vehicle.ideal(brake_delay=0.6))
    assert seconds(detail)[1] == approx(3.4 + 0.6 - LAST_CHANCE, abs=0.011)


def test_a_short_or_blind_sensor_sees_too_late():
    # It reports the car from 15 m, and the ego needs 20.4.
    phrase, detail = cause(TtcAeb, sensors=[Sensor(range=15)])
    assert (phrase, "Never" in detail) == ("seen too late", False)
    assert cause(TtcAeb, sensors=[]).detail.startswith("Never seen")


def test_weak_brakes_of_its_own_are_no_excuse_but_a_slippery_road_is():
    at_once = brakes_from(0, 20)
    assert cause(at_once, vehicle=Vehicle(max_deceleration=2)).phrase == "braked too weakly"
    # 0.2 g takes 102 m, and there are 80.
    assert cause(at_once, {"friction": 0.2}).phrase == "unavoidable"
    assert cause(at_once, {"vehicle_max_deceleration": 2}).phrase == "unavoidable"


def test_unavoidable_means_that_the_earliest_braking_on_the_protocols_sensors_still_hits():
    options = {"select": ["Scooter", "SCP"], "time_step": 0.02, "exhaustive": True}
    best = run("critical-traffic", Sut("best", brakes_fully_at_the_first_report), **options).cases
    passive = run("critical-traffic", Sut("passive", lambda now: None), traces=True, **options)
    crashes = crashes_of(passive._record)
    unavoidable = {each.info.step for each in crashes if each.cause.phrase == "unavoidable"}
    assert unavoidable == set(best.step[best.collided])
    assert 0 < len(unavoidable) < len(crashes)


def test_a_crash_that_only_better_sensors_avoid_is_unavoidable_and_says_when_it_was_seen():
    phrase, detail = cause(TtcAeb, settings={"sensors": [{"preset": "ideal", "range": 15}]})
    assert phrase == "unavoidable"
    assert seconds(detail)[1] == approx(4 - LAST_CHANCE, abs=0.3)


def test_a_car_that_cuts_in_too_near_is_not_blamed_on_brakes_that_were_held():
    values = {"ego_speed": 16.7, "target_speed": 2.8, "gap": 6, "lateral_speed": 1.7}
    assert cause(lambda: TtcAeb(math.inf), values, {"layout": "cut-in"}).phrase == "unavoidable"


def test_a_car_that_comes_head_on_is_unavoidable():
    assert cause(TtcAeb, {"target_speed": 20, "direction": "opposite"}).phrase == "unavoidable"


def test_crashes_that_braking_does_not_explain():
    early_target = {"target_speed": 10, "priority_level": 1.5}
    found = cause(brakes_from(1, 2), early_target, {"layout": "crossing"})
    assert found.phrase == "caused by the intervention"
    drift = {"layout": "lane-departure", "target": "none"}
    assert (
        cause(lambda now: None, {"lateral_speed": 0.5, "side": "right"}, drift).phrase
        == "left the road"
    )


@pytest.mark.parametrize(
    ("layout", "values"),
    [
        ("longitudinal", {"ego_speed": 30, "target_speed": 8}),
        (
            "rear-end",
            {
                "ego_speed": 20,
                "target_speed": 20,
                "first_acceleration": -4,
                "first_duration": 3,
                "pre_crash_time": 3,
            },
        ),
        ("cut-in", {"ego_speed": 16.7, "target_speed": 2.8, "gap": 25, "lateral_speed": 1.7}),
        ("crossing", {"ego_speed": 15, "target_speed": 5}),
        ("turning", {"ego_speed": 6, "target_speed": 10, "target_offset": 3.5}),
    ],
)
def test_the_simulation_agrees_on_the_last_chance_to_brake(layout, values):
    table = protocol({"layout": layout, "fixed": values}, vehicle="default")
    passive = run(table, "ref-none", traces=True)
    (crash,) = crashes_of(passive._record)
    last_chance = passive.cases.collision_time[0] - seconds(crash.cause.detail)[1]
    suts = [Sut(f"{delay}", brakes_from(last_chance + delay, 20)) for delay in (-0.03, 0.03)]
    assert run(table, suts).cases.collided.tolist() == [False, True]
