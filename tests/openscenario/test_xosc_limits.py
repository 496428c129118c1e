"""Actions within limits, lateral distances, and lane changes that lack the speed."""

import numpy as np
import pytest

from openscenario.writing import (
    Played,
    after,
    car,
    event,
    in_lane,
    speed,
    story,
    tag,
    teleport,
    write,
)
from scenario_protocol import run

approx = pytest.approx


def played(folder, *actions, other=None, stop=6, also=(), **parts):
    events = (event(each, after(1), name=f"e{n}") for n, each in enumerate(actions))
    other = other or teleport(in_lane(100))
    path = write(folder, story("Other", *events), *also, other=other, stop=stop, **parts)
    return Played(path, time_step=0.05)


def rates(found, column):
    """The first and second derivatives by time, less the instant of the end."""
    first = np.diff(found.trace[column].to_numpy()[:-1]) / 0.05
    return first, np.diff(first) / 0.05


def profile(*entries, mode="follow", limits=None, **more):
    rows = (
        tag("SpeedProfileEntry", speed=to, **({} if time is None else {"time": time}))
        for time, to in entries
    )
    stated = tag("DynamicConstraints", **limits) if limits else ""
    return tag(
        "PrivateAction/LongitudinalAction/SpeedProfileAction",
        stated,
        *rows,
        followingMode=mode,
        **more,
    )


def test_a_step_that_is_followed_takes_as_long_as_the_performance_needs(tmp_path):
    step = speed(8).replace("dynamicsShape", 'followingMode="follow" dynamicsShape')
    found = played(tmp_path, step, entities=car("Ego") + car("Other", acceleration=4))
    assert found.at([1, 2, 3, 4], "target_speed") == approx([0, 4, 8, 8])


def test_a_profile_within_the_limits_is_followed_exactly(tmp_path):
    found = played(tmp_path, profile((1, 2), (1, 0)))
    assert found.at([1.5, 2, 2.5, 3], "target_speed") == approx([1, 2, 1, 0], abs=1e-6)


def test_a_profile_beyond_the_limits_is_reached_late(tmp_path):
    limits = {
        "maxAcceleration": 3,
        "maxAccelerationRate": 2,
        "maxDecelerationRate": 4,
        "maxSpeed": 9,
    }
    found = played(tmp_path, profile((1, 20), limits=limits), stop=7)
    acceleration, jerk = rates(found, "target_speed")
    assert (acceleration.max(), jerk.max(), jerk.min()) == approx((3, 2, -4), abs=1e-3)
    # 1.5 s of rising and 0.75 s of falling acceleration gain 3.375 m/s, and the rest takes 1.875 s.
    assert found.at(1 + 4.125, "target_speed") == approx(9, abs=0.02)
    assert found.trace["target_speed"].max() == approx(9, abs=0.01)


def test_entries_without_a_time_and_relative_to_another_entity(tmp_path):
    found = played(
        tmp_path,
        profile((None, -4), mode="position", limits={"maxAcceleration": 2}, entityRef="Ego"),
    )
    assert found.at([2, 4, 5], "target_speed") == approx([2, 6, 6])


def keep_ahead(continuous=True, **limits):
    return tag(
        "PrivateAction/LongitudinalAction/LongitudinalDistanceAction",
        tag("DynamicConstraints", **limits),
        entityRef="Ego",
        distance=20,
        freespace=True,
        continuous=continuous,
        displacement="leadingReferencedEntity",
    )


@pytest.mark.parametrize(
    ("start", "continuous", "jerk"),
    [
        (44, True, {}),
        (12, False, {}),
        (44, True, {"maxAccelerationRate": 2, "maxDecelerationRate": 2}),
    ],
)
def test_a_distance_is_reached_within_the_limits_and_without_a_jump(
    tmp_path, start, continuous, jerk
):
    action = keep_ahead(continuous, maxAcceleration=3, maxDeceleration=2, maxSpeed=13, **jerk)
    found = played(tmp_path, action, other=teleport(in_lane(start)) + speed(10), stop=25)
    gaps = found.trace["target_x"] - found.trace["ego_x"] - 4
    assert gaps.iloc[-1] == approx(20, abs=0.1)
    assert found.at(25, "target_speed") == approx(10, abs=0.01)
    assert gaps.min() > min(start - 4, 20) - 0.2
    speeds, accelerations = rates(found, "target_x")
    assert speeds.max() <= 13 + 1e-3
    assert -2.01 <= accelerations.min() < accelerations.max() <= 3.01


def beside(side, continuous=False, **limits):
    return tag(
        "PrivateAction/LateralAction/LateralDistanceAction",
        tag("DynamicConstraints", **limits) if limits else "",
        entityRef="Ego",
        distance=1,
        freespace=True,
        continuous=continuous,
        displacement=side,
    )


ALONGSIDE = teleport(in_lane(20, -2)) + speed(10)


@pytest.mark.parametrize(
    ("side", "y"), [("leftToReferencedEntity", 1), ("rightToReferencedEntity", -5), ("any", -5)]
)
def test_a_lateral_distance_without_limits_is_taken_at_once(tmp_path, side, y):
    found = played(tmp_path, beside(side), other=ALONGSIDE, stop=2)
    assert found.at([0.9, 1.1, 2], "target_y") == approx([-6, y, y])


def test_a_lateral_distance_is_reached_within_its_limits(tmp_path):
    action = beside("leftToReferencedEntity", maxSpeed=2, maxAcceleration=2, maxDeceleration=2)
    found = played(tmp_path, action, other=ALONGSIDE, stop=9)
    y = found.axle(np.arange(0, 9, 0.2))[1]
    assert y[-1] == approx(1, abs=0.03)
    assert y.max() < 1.03
    assert np.diff(y).max() / 0.2 == approx(2, abs=0.05)
    assert np.abs(np.diff(y, 2)).max() / 0.2**2 < 2.3


def lane_change(lane, time):
    return tag(
        "PrivateAction/LateralAction/LaneChangeAction",
        tag(
            "LaneChangeActionDynamics",
            dynamicsShape="sinusoidal",
            dynamicsDimension="time",
            value=time,
        ),
        tag("LaneChangeTarget/AbsoluteTargetLane", value=lane),
    )


def test_a_lateral_distance_is_kept_while_the_other_changes_lanes(tmp_path):
    moving = story("Ego", event(lane_change(1, 5), after(2), name="over"))
    action = beside("rightToReferencedEntity", continuous=True).replace(
        "distance=", 'coordinateSystem="road" distance='
    )
    found = played(tmp_path, action, other=ALONGSIDE, also=[moving], stop=9)
    times = np.arange(1.5, 9, 0.5)
    # The ego's corner swings out by up to 0.4 m as it turns.
    assert found.axle(times, "ego")[1] - found.axle(times)[1] == approx(3, abs=0.3)
    assert found.axle(9)[1] == approx(-1, abs=0.01)


def test_a_parked_car_sets_off_and_changes_lanes_in_its_time(tmp_path):
    setting_off = speed(6, "linear", "rate", 3)
    found = played(tmp_path, setting_off, lane_change(-1, 4), other=teleport(in_lane(100, -2)))
    assert found.axle(np.array([1, 3.05, 5.1]))[1] == approx([-6, -4, -2], abs=0.06)


def test_one_that_is_too_slow_changes_lanes_later_and_one_that_never_moves_is_an_error(tmp_path):
    crawling = played(
        tmp_path, lane_change(-1, 1), other=teleport(in_lane(200, -2)) + speed(1), stop=10
    )
    assert crawling.axle(10)[1:] == approx((-2, 0), abs=1e-3)
    assert crawling.trace["target_heading"].max() == approx(np.pi / 4, abs=0.01)
    parked = write(tmp_path, story("Other", event(lane_change(-2, 1), after(1))))
    (error,) = run(parked, "ref-none", time_step=0.1).errors.values()
    assert "Other is to move sideways, but is given no speed" in error


@pytest.mark.parametrize("jerk", [0.5, 2, 5])
def test_a_long_approach_within_a_jerk_limit_does_not_overshoot(tmp_path, jerk):
    limits = {"maxAccelerationRate": jerk, "maxDecelerationRate": jerk}
    action = keep_ahead(maxAcceleration=3, maxDeceleration=3, **limits)
    trace = played(tmp_path, action, other=teleport(in_lane(69)) + speed(10), stop=35).trace
    gaps = trace["target_x"] - trace["ego_x"] - 4
    assert (gaps.min(), gaps.iloc[-1]) == approx((20, 20), abs=0.1)
