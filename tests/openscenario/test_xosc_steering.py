"""A SuT that steers, on the lanes of the map."""

import numpy as np
import pytest

from openscenario.writing import (
    Played,
    by_entity,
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
    write,
)
from scenario_protocol import Command, Sut

approx = pytest.approx


def holding(left):
    """Keeps the ego this far to the left of the middle of a lane of 4 m."""

    def step(observation):
        lane, speed = observation.lane, observation.ego.speed
        missing = left - (2 - lane.left_distance)
        look = 1.2 * speed
        curvature = lane.curvature + 2 * (missing + look * lane.heading) / look**2
        return Command(steering=curvature * (2.5 + 0.002 * speed**2))

    return Sut("steers", lambda: step)


def test_a_sut_holds_its_place_in_the_lane_for_kilometres(tmp_path):
    bend = road(3000, geometry(3000, '<arc curvature="0.001"/>'))
    ego, other = teleport(in_lane(0)) + speed(30), teleport(in_lane(2900))
    played = Played(
        write(tmp_path, ego=ego, other=other, roads=bend, stop=50), holding(0.8), time_step=0.1
    )
    late = played.trace[played.trace["time"] > 10]
    left = 1002 - np.hypot(late["ego_x"], late["ego_y"] - 1000)
    # This simple controller settles short of its aim. Where it settles must not change.
    assert 0.4 < left.min() < left.max() < left.min() + 0.02
    assert played.case["path_deviation"] == approx(left.max(), abs=0.1)


@pytest.mark.parametrize("on_trajectory", [False, True])
def test_the_maps_edge_is_where_the_road_ends(tmp_path, on_trajectory):
    ego = follow(polyline(in_lane(0), in_lane(200))) if on_trajectory else teleport(in_lane(0))
    drifts = Sut("drifts", lambda: lambda _: Command(steering=-0.005))
    played = Played(write(tmp_path, ego=ego + speed(10), stop=20), drifts, time_step=0.05)
    assert played.case["left_road"]
    # The edge is at y = -8. Without the map, the ego would have no lane to its right.
    assert played.trace["ego_y"].iloc[-1] == approx(-7, abs=0.15)


def test_the_storyboard_finds_the_ego_in_the_lane_that_it_has_steered_to(tmp_path):
    def swerves(observation):
        return Command(
            steering=-0.025 if observation.time < 2 else 0.025 if observation.time < 4 else 0
        )

    far = by_entity("TraveledDistanceCondition", value=45)
    ahead = teleport(tag("RelativeLanePosition", entityRef="Ego", dLane=0, ds=50))
    path = write(tmp_path, story("Other", event(ahead, far)), stop=5)
    assert Played(path, Sut("s", lambda: swerves), time_step=0.05).at(5, "target_y") == approx(-6)
