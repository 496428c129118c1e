"""Actions on speed and distance, against closed forms."""

import math

import pytest

from openscenario.writing import (
    Played,
    after,
    at,
    car,
    event,
    follow,
    geometry,
    in_lane,
    polyline,
    road,
    speed,
    story,
    tag,
    teleport,
    walker,
    write,
)
from scenario_protocol import Command, Sut, Vehicle

approx = pytest.approx
AHEAD = teleport(in_lane(100)) + speed(10)


def braking(time, deceleration=5.0):
    class Braking:
        def step(self, observation):
            return Command(acceleration=-deceleration) if observation.time >= time - 1e-9 else None

    return Sut("braking", Braking, vehicle=Vehicle.ideal())


@pytest.mark.parametrize(
    ("shape", "dimension", "value", "duration", "share_at_a_quarter"),
    [
        ("linear", "time", 2, 2, 0.25),
        ("linear", "rate", 4, 2, 0.25),
        ("linear", "rate", -4, 2, 0.25),
        ("linear", "distance", 12, 2, 0.25),  # at a mean of 6 m/s
        ("cubic", "rate", 6, 2, 3 / 16 - 2 / 64),  # the peak is 1.5 times the mean
        ("sinusoidal", "rate", 2 * math.pi, 2, (1 - math.sqrt(0.5)) / 2),
    ],
)
def test_a_speed_changes_by_its_shape(
    tmp_path, shape, dimension, value, duration, share_at_a_quarter
):
    slowing = event(speed(2, shape, dimension, value), after(0.5))
    played = Played(write(tmp_path, story("Other", slowing), other=AHEAD, stop=3))
    assert played.at(0.5 + duration / 4, "target_speed") == approx(10 - 8 * share_at_a_quarter)
    assert played.at(3, "target_speed") == approx(2)
    assert played.axle(3)[0] == approx(100 + 5 + 12 + 1, abs=1e-3)


def test_a_vehicles_performance_limits_its_acceleration(tmp_path):
    other = teleport(in_lane(100)) + speed(10, "linear", "time", 1)
    path = write(tmp_path, other=other, entities=car("Ego") + car("Other", acceleration=2))
    assert Played(path).at(2, "target_speed") == approx(4)


@pytest.mark.parametrize(("continuous", "expected"), [(False, 5), (True, 2.5)])
def test_a_relative_speed_is_taken_once_or_followed(tmp_path, continuous, expected):
    half = tag(
        "RelativeTargetSpeed",
        entityRef="Ego",
        value=0.5,
        speedTargetValueType="factor",
        continuous=continuous,
    )
    slowing = story("Ego", event(speed(5), after(1)))
    played = Played(write(tmp_path, slowing, other=teleport(in_lane(100)) + speed(half)))
    assert played.at(0, "target_speed") == 5
    assert played.at(2, "target_speed") == approx(expected)


def test_a_speed_profile_has_straight_pieces(tmp_path):
    entries = (tag("SpeedProfileEntry", time=t, speed=v) for t, v in ((0.5, 10), (1, 4)))
    profile = tag(
        "PrivateAction/LongitudinalAction/SpeedProfileAction", *entries, followingMode="position"
    )
    played = Played(write(tmp_path, other=AHEAD + profile))
    assert played.at(1, "target_speed") == approx(7)
    assert played.axle(2)[0] == approx(100 + 5 + 7 + 2)


def test_a_car_brakes_and_then_reverses(tmp_path):
    played = Played(write(tmp_path, other=AHEAD + speed(-10, "linear", "rate", 10), stop=3))
    assert played.axle(1)[0] == approx(105, abs=1e-3)
    assert played.axle(3) == approx((90, -2, 0), abs=1e-3)


def test_a_reversing_ego_hits_with_its_rear(tmp_path):
    ego = speed(-2) + follow(polyline(at(20, 0), at(0, 0)))
    entities = car("Ego") + walker("Other")
    played = Played(write(tmp_path, ego=ego, other=teleport(at(15, 0)), entities=entities, stop=5))
    assert played.case["collision_time"] == approx((5 - 1 - 0.25) / 2, abs=1e-3)
    assert math.cos(played.at(1, "ego_heading")) == approx(1)


def distance(**attributes):
    defaults = {"entityRef": "Ego", "freespace": True, "continuous": False}
    defaults["displacement"] = "leadingReferencedEntity"
    action = "PrivateAction/LongitudinalAction/LongitudinalDistanceAction"
    return tag(action, **defaults | attributes)


@pytest.mark.parametrize(
    ("attributes", "s"),
    [
        ({"distance": 20}, 74),
        ({"distance": 20, "freespace": False}, 70),
        ({"timeGap": 1.5}, 69),
        ({"distance": 20, "displacement": "trailingReferencedEntity"}, 26),
        ({"distance": 20, "displacement": "any"}, 74),
    ],
)
def test_a_distance_is_set_at_once_and_with_it_the_speed(tmp_path, attributes, s):
    ego, other = teleport(in_lane(50)) + speed(10), teleport(in_lane(200)) + distance(**attributes)
    played = Played(write(tmp_path, ego=ego, other=other, stop=1))
    assert played.axle(1)[0] == approx(s + 10, abs=1e-3)


@pytest.mark.parametrize(
    ("system", "angle"),
    [("road", 30 / 100), ("lane", 30 / 102), ("entity", math.asin(30 / 102))],
)
def test_a_distance_in_a_bend_depends_on_the_coordinate_system(tmp_path, system, angle):
    bend = road(150, geometry(150, '<arc curvature="0.01"/>'))
    other = teleport(in_lane(60)) + distance(distance=30, freespace=False, coordinateSystem=system)
    played = Played(write(tmp_path, other=other, roads=bend, stop=0.1))
    expected = 102 * math.sin(angle), 100 - 102 * math.cos(angle), angle
    assert played.axle(0) == approx(expected, abs=2e-3)


def test_a_continuous_distance_follows_a_braking_ego(tmp_path):
    other = teleport(in_lane(200)) + distance(distance=20, continuous=True)
    played = Played(write(tmp_path, other=other, stop=4), braking(1))
    gaps = played.trace["target_x"] - played.trace["ego_x"] - 4
    assert played.at(4, "ego_speed") == 0
    assert (gaps.min(), gaps.max()) == approx((20, 20), abs=0.02)


def crossing(folder, start_speed=0, start=-10, final=2, steady=""):
    """The ego's axle reaches x=60 after 6 s; the walker is to be at y=-2 then."""
    final = tag("FinalSpeed/AbsoluteSpeed", steady, value=final) if final else ""
    action = tag(
        "PrivateAction/SynchronizeAction",
        tag("TargetPositionMaster", in_lane(60)),
        tag("TargetPosition", at(90, -2)),
        final,
        masterEntityRef="Ego",
    )
    other = follow(polyline(at(90, start), at(90, 20))) + speed(start_speed)
    entities = car("Ego") + walker("Other")
    return write(folder, story("Other", event(action)), other=other, entities=entities, stop=6.5)


@pytest.mark.parametrize(
    ("start_speed", "start", "halfway_speed"),
    [
        (0, -8, 1),  # one even change
        (2, -20, 4),  # 6 m more than at 2 m/s: a triangle 2 m/s high
        (2, -11, 1),  # 3 m less
        (0, -4, 0),  # waits, and speeds up in the last 2 s
        (2, -5, 0),  # stops within 1.5 m, waits, and speeds up
    ],
)
def test_a_synchronized_walker_arrives_with_its_master(tmp_path, start_speed, start, halfway_speed):
    played = Played(crossing(tmp_path, start_speed, start))
    assert played.at(3, "target_speed") == approx(halfway_speed, abs=0.01)
    assert played.at(6, "target_y") == approx(-2, abs=2e-3)
    assert played.at(6, "target_speed") == approx(2, abs=0.02)


def test_without_a_final_speed_the_acceleration_is_even(tmp_path):
    played = Played(crossing(tmp_path, start=-20, final=None))
    assert played.at(3, "target_speed") == approx(3, abs=0.01)
    assert played.at(6, "target_y") == approx(-2, abs=2e-3)


@pytest.mark.parametrize(
    "steady", ['<TargetDistanceSteadyState distance="6"/>', '<TargetTimeSteadyState time="3"/>']
)
def test_the_steady_state_has_the_final_speed_whatever_the_ego_does(tmp_path, steady):
    played = Played(crossing(tmp_path, steady=steady), braking(3.5))
    assert played.at(3, "target_y") == approx(-8, abs=2e-3)
    assert played.at(6, "target_y") == approx(-2, abs=2e-3)


def test_before_the_steady_state_the_target_waits_for_a_braking_ego(tmp_path):
    steady = '<TargetTimeSteadyState time="1"/>'
    played = Played(crossing(tmp_path, start=-8, steady=steady), braking(2))
    assert played.at(6, "target_speed") == 0
    assert played.at(6, "target_y") < -4


def test_a_sut_overrides_the_speed_that_the_file_gives_the_ego(tmp_path):
    ego = teleport(in_lane(0)) + speed(10) + speed(20, "linear", "rate", 2)
    path = write(tmp_path, ego=ego)
    assert Played(path).at(2, "ego_speed") == approx(14)
    assert Played(path, braking(1)).at(2, "ego_speed") == approx(12 - 5)
