"""Actions on an entity that an <AddEntityAction> brings into the scene."""

import re

import pytest
from pytest import approx

from openscenario.writing import (
    Played,
    after,
    at,
    car,
    event,
    follow,
    in_lane,
    polyline,
    speed,
    story,
    tag,
    trajectory,
    write,
)

RELATIVE = tag("Timing", domainAbsoluteRelative="relative", scale=1, offset=0)
EASTWARD = polyline(at(0, 50), at(50, 50), times=[0, 10])


def add(position, time, name="Other"):
    adding = tag("AddEntityAction/Position", position)
    action = tag("GlobalAction/EntityAction", adding, entityRef=name)
    return event(action, after(time), name=f"add {name}")


def play(folder, *events, time_step=0.05, **more):
    """Run a file whose <Init> does not place `Other`."""
    path = write(folder, story("Other", *events), stop=4, **more)
    placing = r'<Private entityRef="Other">.*?</Private>'
    path.write_text(re.sub(placing, "", path.read_text(), flags=re.DOTALL))
    return Played(path, time_step=time_step)


@pytest.mark.parametrize("order", [1, -1], ids=["added first", "added last"])
@pytest.mark.parametrize(
    "actions",
    [
        [follow(EASTWARD, RELATIVE)],
        [speed(5)],
        [speed(5), follow(EASTWARD)],
    ],
    ids=["timed trajectory", "speed", "trajectory"],
)
def test_the_order_within_a_tick_does_not_matter(tmp_path, actions, order):
    moves = [event(action, after(1), name=f"move {n}") for n, action in enumerate(actions)]
    played = play(tmp_path, *[add(at(0, 50, 0), 1), *moves][::order])
    assert played.axle(3) == approx((5 * 2, 50, 0), abs=1e-3)


@pytest.mark.parametrize("time_step", [0.01, 0.05])
def test_the_time_step_does_not_decide_whether_an_added_entity_moves(tmp_path, time_step):
    move = event(follow(EASTWARD, RELATIVE), after(1.02))
    played = play(tmp_path, move, add(at(0, 50, 0), 1.01), time_step=time_step)
    assert played.axle(3)[0] == approx(5 * 1.98, abs=5 * time_step)


def test_an_entity_appears_on_a_trajectory_that_is_under_way(tmp_path):
    played = play(tmp_path, event(follow(EASTWARD, RELATIVE), after(1)), add(at(9, 90, 0), 2))
    assert not played.at(1.5, "target_present")
    assert played.axle(3) == approx((5 * 2, 50, 0), abs=1e-3)


def test_an_entity_appears_with_the_speed_that_it_has_gained_while_absent(tmp_path):
    ramp = event(speed(8, "linear", "time", 4), after(0))
    # At 2 m/s² from rest, it covers 3² - 2² metres between 2 s and 3 s.
    assert play(tmp_path, ramp, add(at(0, 50, 0), 2)).axle(3)[0] == approx(5, abs=0.01)


def test_a_lane_change_waits_until_its_entity_is_added(tmp_path):
    dynamics = {"dynamicsShape": "linear", "dynamicsDimension": "time", "value": 1}
    change = tag(
        "PrivateAction/LateralAction/LaneChangeAction",
        tag("LaneChangeActionDynamics", **dynamics),
        tag("LaneChangeTarget/AbsoluteTargetLane", value=-1),
    )
    events = event(change, after(1)), event(speed(10), after(1), name="go")
    played = play(tmp_path, *events, add(in_lane(100, -2), 1))
    assert played.axle(3)[1] == approx(-2, abs=1e-3)


def test_a_spline_without_a_start_begins_where_its_entity_is_added(tmp_path):
    line = tag("ClothoidSpline/ClothoidSplineSegment", curvatureStart=0, curvatureEnd=0, length=50)
    events = event(follow(trajectory(line)), after(0.5)), event(speed(5), after(2), name="go")
    played = play(tmp_path, *events, add(at(7, 50, 0), 1))
    assert played.axle(3) == approx((7 + 5, 50, 0), abs=1e-3)


def test_a_position_waits_for_the_entity_that_it_is_relative_to(tmp_path):
    beside = tag("RelativeObjectPosition", entityRef="Third", dx=0, dy=10)
    events = add(beside, 1), add(at(7, 50, 0), 1, "Third")
    played = play(tmp_path, *events, entities=car("Ego") + car("Other") + car("Third"))
    places = sorted(played.axle(2, name)[:2] for name in ("target", "other1"))
    assert places == [approx((7, 50)), approx((7, 60))]
