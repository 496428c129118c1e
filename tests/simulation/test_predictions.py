"""TTC, headway, priority level and PET; the observation's frame; turn paths."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol.scenario.layouts.turning import turn_segments
from scenario_protocol.scenario.paths import trace_clothoids
from support import KPH, observations, one_case

STUDY_CARS = {"road_users": {name: {"length": 4.5, "width": 1.8} for name in ("ego", "car")}}
TURN = {"ego_speed_kph": 15, "target_speed_kph": 5, "target_offset": 9.5}


def test_the_frame_runs_from_the_bumper_to_the_centre():
    first = observations({"ego_speed": 20, "target_speed": 5, "gap": 30, "lateral_offset": 0.5})[0]
    (seen,) = first.objects
    assert (seen.x, seen.y, seen.vx, seen.vy, seen.heading) == approx(
        (30 + 4.023 / 2, 0.5, 5, 0, 0)
    )
    assert (seen.ttc, seen.headway, seen.kind) == (approx(2), approx(30), "car")
    assert (first.ego.speed, first.ego.width, first.junction_distance) == (20, 1.815, math.inf)
    assert seen.predicted_pet == math.inf
    assert math.isnan(seen.predicted_priority)
    assert first.path[10].tolist() == [20, 0]


def test_an_object_beside_the_corridor_has_no_ttc_and_no_headway():
    (seen,) = observations({"ego_speed": 20, "lateral_offset": 2})[0].objects
    assert (seen.ttc, seen.headway) == (math.inf, math.inf)


@pytest.mark.parametrize(
    ("level", "pet"), [(1.5, 0.5 * 6.3 / 10), (-1.5, 0.5 * 6.3 / 7), (-3, 2 * 6.3 / 7)]
)
def test_priority_level_and_pet_of_a_miss(level, pet):
    values = {"ego_speed": 10, "target_speed": 7, "priority_level": level}
    (seen,) = observations(values, "crossing", **STUDY_CARS)[0].objects
    assert (seen.predicted_priority, seen.predicted_pet, seen.ttc) == approx((level, pet, math.inf))
    case = one_case("ref-none", values, "crossing", time_step=0.05, **STUDY_CARS)
    assert case.pet == approx(pet)
    # One corner passes the other at this distance, on a straight relative path.
    assert case.min_distance == approx(pet * 10 * 7 / math.hypot(10, 7), abs=1e-3)


@pytest.mark.parametrize("level", [-0.9, 0, 0.5])
def test_within_a_priority_level_of_one_the_later_car_hits_on_entering(level):
    values = {"ego_speed": 10, "target_speed": 7, "priority_level": level, "pre_crash_time": 3}
    first = observations(values, "crossing", **STUDY_CARS)[0]
    (seen,) = first.objects
    assert (seen.predicted_priority, seen.predicted_pet) == approx((level, 0), abs=1e-9)
    assert (seen.ttc, seen.vy, seen.heading) == approx((3, 7, math.pi / 2), abs=1e-3)
    assert first.junction_distance == approx(30 - max(level, 0) * 6.3)
    case = one_case("ref-none", values, "crossing", **STUDY_CARS)
    assert (case.collision_time, case.impact_speed) == approx((3, math.hypot(10, 7)))


@pytest.mark.parametrize("angle", [40, 130])
def test_an_oblique_crossing_keeps_its_priority_level_and_predicts_its_contact(angle):
    values = {"ego_speed": 10, "target_speed": 7, "priority_level": 0.3, "angle_deg": angle}
    (seen,) = observations(values, "crossing")[0].objects
    assert seen.predicted_priority == approx(0.3)
    assert seen.ttc == approx(one_case("ref-none", values, "crossing").collision_time, abs=1e-3)


@pytest.mark.parametrize("turn", ["left", "right"])
def test_predictions_follow_the_path_through_a_turn(turn):
    values = TURN | {"turn": turn}
    contact = one_case("ref-none", values, "turning", {"target": "adult"}).collision_time
    seen = observations(values, "turning", {"target": "adult"})
    # Chords turn the box by up to 0.75 degrees: 3 cm at a corner, which is 0.01 s here.
    assert [each.time + each.objects[0].ttc for each in seen] == approx(
        [contact] * len(seen), abs=0.01
    )
    assert all(abs(each.objects[0].predicted_priority) < 1 for each in seen)
    assert np.sign(seen[0].path[-1, 1]) == (1 if turn == "left" else -1)


def test_headway_is_measured_along_a_bend():
    values = {"ego_speed": 10, "radius": 100, "lateral_offset": 0}
    (seen,) = observations(values, "bend")[0].objects
    # 40 m of arc between the centres; the inner corners meet 4 cm sooner than the bumpers' middles.
    assert seen.headway == approx(40 - (4.358 + 4.023) / 2 * (1 + 0.856 / 100), abs=0.02)
    assert seen.y > 7


@pytest.mark.parametrize(
    ("side", "speed", "length", "shift"),
    [
        ("left", 10, 20.538, 12.380),
        ("left", 15, 26.908, 16.217),
        ("left", 20, 34.170, 20.577),
        ("right", 10, 18.880, 11.351),
    ],
)
def test_the_official_turns(side, speed, length, shift):
    x, y, heading, along = trace_clothoids(0, 0, 0, turn_segments(side, speed * KPH))
    assert (along[-1], x[-1], abs(y[-1]), abs(heading[-1])) == approx(
        (length, shift, shift, math.pi / 2), abs=1e-3
    )


@pytest.mark.parametrize(("side", "speed"), [("left", 35), ("right", 25)])
def test_a_faster_turn_is_enlarged_to_the_lateral_limit(side, speed):
    _, (_, curvature, _), _ = turn_segments(side, speed * KPH)
    assert (speed * KPH) ** 2 * abs(curvature) == approx(3.3)
