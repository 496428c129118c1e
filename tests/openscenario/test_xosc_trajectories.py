"""The direction of travel on a trajectory, and the start of its clock."""

import math

import pytest
from pytest import approx

from openscenario.writing import (
    Played,
    after,
    at,
    event,
    follow,
    polyline,
    speed,
    story,
    tag,
    teleport,
    write,
)
from scenario_protocol import run

RELATIVE = tag("Timing", domainAbsoluteRelative="relative", scale=1, offset=0)
BACK_AROUND_A_CORNER = at(20, 50, 0), at(10, 50, 0), at(5, 45, math.pi / 2), at(5, 40, math.pi / 2)


def test_a_car_that_reverses_in_its_lane_goes_on_reversing_after_the_last_vertex(tmp_path):
    way = polyline(at(43, -2, 0), at(40, -2, 0), times=[0, 1])
    played = Played(write(tmp_path, other=follow(way, RELATIVE), stop=5))
    # The bumpers are 43 - 1 - 3 m apart, and close at 10 + 3 m/s.
    assert played.case["collision_time"] == approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("places", "at_3_s"), [((20, 24, 21), 18), ((20, 16, 19), 22)], ids=["reverse", "forward"]
)
def test_the_last_leg_decides_the_direction_after_a_trajectory(tmp_path, places, at_3_s):
    way = polyline(*(at(x, 50, 0) for x in places), times=[0, 1, 2])
    played = Played(write(tmp_path, other=follow(way, RELATIVE), stop=3))
    assert played.axle(3) == approx((at_3_s, 50, 0), abs=1e-3)


def test_a_speed_action_takes_over_from_the_negative_speed_of_a_reversing_car(tmp_path):
    way = polyline(at(40, 50, 0), at(0, 50, 0), times=[0, 10])
    slowing = story("Other", event(speed(-2, "linear", "rate", 2), after(1)))
    played = Played(write(tmp_path, slowing, other=follow(way, RELATIVE), stop=3))
    # One second each at a mean of 4, 3 and 2 m/s.
    assert played.axle(3)[0] == approx(40 - 9, abs=1e-2)


def test_a_car_that_has_reversed_and_stopped_drives_off_the_way_it_faces(tmp_path):
    way = polyline(*BACK_AROUND_A_CORNER, BACK_AROUND_A_CORNER[-1], times=[0, 1, 2, 3, 4])
    leaving = story("Other", event(speed(10), after(4.5)))
    played = Played(write(tmp_path, leaving, other=follow(way, RELATIVE), stop=6))
    assert played.axle(6) == approx((5, 40 + 15, math.pi / 2), abs=1e-2)


@pytest.mark.parametrize("order", [1, -1], ids=["speed first", "trajectory first"])
def test_a_negative_speed_follows_a_trajectory_whose_headings_point_back(tmp_path, order):
    way = event(follow(polyline(*BACK_AROUND_A_CORNER)), after(1), name="way")
    going = story("Other", *[event(speed(-10), after(1)), way][::order])
    played = Played(write(tmp_path, going, other=teleport(at(20, 50, 0)), stop=4))
    beyond_the_corner = 30 - 10 - math.hypot(5, 5)
    assert played.axle(4) == approx((5, 45 - beyond_the_corner, math.pi / 2), abs=1e-2)


def test_a_negative_speed_leads_back_to_the_start_of_a_forward_trajectory(tmp_path):
    way = follow(polyline(at(0, 50, 0), at(30, 50, 0)), initialDistanceOffset=4)
    played = Played(write(tmp_path, other=speed(-3) + way))
    assert played.axle(2) == approx((4 - 6, 50, 0), abs=1e-3)


def test_a_speed_that_contradicts_the_headings_is_an_error(tmp_path):
    path = write(tmp_path, other=speed(3) + follow(polyline(*BACK_AROUND_A_CORNER)))
    (error,) = run(path, "ref-none").errors.values()
    assert "Other has a speed of 3 m/s, but by its headings the trajectory needs a neg" in error


@pytest.mark.parametrize("skipped", [0, 5])
@pytest.mark.parametrize("first", [0, 3, -2])
def test_relative_times_count_from_where_the_entity_enters(tmp_path, first, skipped):
    way = polyline(at(0, 50), at(30, 50), times=[first, first + 6])
    going = story("Other", event(follow(way, RELATIVE, initialDistanceOffset=skipped), after(1)))
    played = Played(write(tmp_path, going, other=teleport(at(0, 50)), stop=3))
    assert played.axle(3)[0] == approx(skipped + 5 * 2, abs=1e-3)
