"""What a steering SuT sees, how its cases end, and how they count."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scenario_protocol import BatchCommand, Command, KinematicBackend, Sut, run
from support import TtcAeb, assert_same_table, observations, one_case, protocol, seeded

FREE_ROAD = {"target": "none", "time_limit": 10}
BEND = {"ego_speed": 15, "radius": 100, "pre_crash_time": 4}


def swerve(start, angle, seconds=0.8, hold=0.0):
    """One way, the other way and straight on; then it lets go."""

    def step(now):
        since = now.time - start + 1e-9
        if 0 <= since < 2 * seconds + hold:
            return Command(steering=angle if since < seconds else -angle * (since < 2 * seconds))
        return None

    return step


def traced(controller, table, **settings):
    results = run(protocol(table, time_step=0.05, **settings), Sut("s", controller), traces=True)
    assert results.complete, results.errors
    return results.cases.iloc[0], results.trace("s[")


def test_a_swerve_avoids_the_crash_and_the_driver_takes_the_car_back():
    case, trace = traced(swerve(2, 0.04, hold=1), {"fixed": {"ego_speed": 20}})
    assert (case.outcome, case.end_reason, case.intervened) == ("avoided", "safe", True)
    # Each half gives a = v² δ / (l + K v²), and the two together a t².
    sideways = 400 * 0.04 / (2.67 + 400 * (1 / 12 - 1 / 20) / 9.81)
    assert case.path_deviation == approx(sideways * 0.8**2, rel=0.05)
    assert case.min_line_distance == approx(1.75 - 1.815 / 2 - case.path_deviation, abs=0.15)
    assert abs(trace.ego_y.iloc[-1]) < 0.1


@pytest.mark.parametrize("time_step", [0.02, 0.5])
@pytest.mark.parametrize(
    ("layout", "values"),
    [
        ("bend", BEND),
        ("longitudinal", {"ego_speed": 36}),
        ("turning", {"ego_speed": 4, "target_offset": 5}),
    ],
)
def test_the_driver_keeps_to_the_path_after_a_touch_of_the_wheel(layout, values, time_step):
    def touch(now):
        return None if now.time else Command(steering=now.ego.steering)

    case = one_case(touch, values, layout, FREE_ROAD, time_step=time_step, vehicle="default")
    assert case.steered
    assert case.path_deviation < (0.2 if time_step < 0.1 else 0.6)


def test_the_lane_as_the_camera_reports_it():
    seen = observations(BEND, "bend", FREE_ROAD, time_step=0.1)[40]
    lane, front = seen.lane, 4.358 / 2
    # The bumper lies ahead on the tangent, and so outside the circle.
    outside = np.hypot(100, front) - 100
    assert (lane.left_distance, lane.right_distance) == approx(
        (1.75 + outside, 1.75 - outside), abs=1e-3
    )
    assert (lane.left_edge, lane.right_edge) == approx((5.75 + outside, 2.25 - outside), abs=1e-3)
    assert (lane.left_type, lane.right_type) == ("dashed", "solid")
    assert (lane.heading, lane.curvature) == approx((np.arctan(front / 100), 0.01), abs=1e-4)
    assert seen.ego.yaw_rate == approx(0.15, abs=1e-3)
    assert seen.ego.steering == approx(
        np.arctan((2.67 + 225 * (1 / 12 - 1 / 20) / 9.81) / 100), abs=1e-4
    )


def test_ttc_follows_the_turn_that_the_car_is_in():
    seen = []

    def circling(now):
        seen.extend((now.time, each.ttc) for each in now.objects if each.kind == "pedestrian")
        return Command(steering=0.02)

    # A radius of (2.67 + 0.34) / 0.02 m has brought the car 3 m to the left after 30 m.
    scenario = {"target": "none", "other": [{"road_user": "adult", "ahead": 30, "left": 2.8}]}
    table = scenario | {"fixed": {"ego_speed": 10}}
    time = traced(circling, table)[1].time.iloc[-1]
    assert seen[0][1] == np.inf
    assert [now + ttc for now, ttc in seen[20:50]] == approx([time] * 30, abs=0.02)


def scores_of(controller, table):
    results = run(protocol(table, time_step=0.05), Sut("s", controller))
    return results.cases.iloc[0], results.scores().iloc[0]


@pytest.mark.parametrize("direction", ["same", "opposite"])
@pytest.mark.parametrize("acceleration", [None, -6.0])
def test_leaving_the_road_is_a_failure_and_scores_nothing(direction, acceleration):
    table = {"fixed": {"ego_speed": 20, "target_speed": 10, "direction": direction}}
    case, scores = scores_of(lambda now: Command(acceleration, steering=-0.03), table)
    assert (case.end_reason, case.collided_with) == ("off_road", "road edge")
    assert case.missed_requirement
    assert case.impact_speed >= case.passive_impact_speed
    assert scores.frequency_score == 0
    assert scores.mitigation_power_score <= 0


def test_a_car_that_passes_the_target_and_then_leaves_the_road_has_not_avoided_it():
    def slowly(now):
        return Command(steering=0.02 if now.time < 0.25 else 0.0)

    case, _ = scores_of(slowly, {"fixed": {"ego_speed": 20}})
    assert case.min_distance > 0
    assert case.left_road
    assert case.collision_time > 5


def test_a_swerve_is_followed_past_the_time_limit():
    def slowly(now):
        return Command(steering=0.02 if now.time < 0.25 else 0.0)

    case, _ = scores_of(slowly, {"fixed": {"ego_speed": 20}, "time_limit": 2.1})
    assert case.left_road


def test_swerving_into_something_else_scores_no_better_than_the_target():
    other = {"road_user": "child", "relative_to": "target", "ahead": -6, "left": 2.5}
    table = {"fixed": {"ego_speed": 20}, "other": [other]}
    case, scores = scores_of(swerve(2, 0.04, hold=1), table)
    assert case.collided_with == "other1"
    assert (scores.frequency_score, scores.mitigation_power_score) == (0, 0)


class Jittering:
    def step_batch(self, observation):
        noise = np.random.default_rng(round(observation.time * 100)).normal(0, 0.05)
        return BatchCommand(steering=noise)


def test_swerving_at_random_is_flagged():
    results = run("false-activation", Sut("s", Jittering), time_step=0.05)
    assert results.cases.missed_requirement.all()
    assert results.scores().false_activation_ratio.item() == 1


def test_steering_that_holds_the_path_is_no_intervention():
    case = one_case(lambda now: Command(steering=0.0), {"ego_speed": 20}, time_step=0.1)
    assert (case.steered, case.outcome, case.collision_time) == (True, "no_response", approx(4))


few = settings(seeded, max_examples=3)


@few
@given(st.floats(8, 25), st.floats(0.005, 0.06), st.floats(0.5, 3.5), st.integers(0, 100))
def test_mirrored_steering_in_a_mirrored_scene_gives_the_mirrored_result(speed, angle, start, at):
    cases = []
    for leftward, side in ((1, "left"), (-1, "right")):
        values = {
            "ego_speed": speed,
            "target_speed": 3,
            "lateral_speed": 1,
            "gap": 25,
            "side": side,
        }
        values["impact_location_percent"] = 50 + leftward * (at - 50)
        controller = swerve(start, leftward * angle)
        case = one_case(
            controller, values, "cut-in", time_step=0.1, time_limit=10, vehicle="default"
        )
        case["contact_offset"] *= leftward
        cases.append(case.drop(["side", "impact_location_percent"]).dropna().to_dict())
    assert cases[0] == approx(cases[1], abs=1e-6)


class SwervingWhenFast(TtcAeb):
    def step(self, observation):
        braking = super().step(observation)
        if braking and observation.ego.speed > 12:
            return Command(-3.0, steering=0.02 - 0.1 * observation.ego.yaw_rate)
        return braking


@few
@given(st.floats(13, 30), st.integers(0, 5))
def test_a_result_does_not_depend_on_its_batch(speed, pick):
    steps = {"ego_speed": [8, speed]}
    scenes = protocol(
        {"name": "a", "steps": steps},
        {
            "name": "b",
            "layout": "bend",
            "steps": steps,
            "fixed": {"radius": 150, "lateral_offset": 0},
        },
        {"name": "c", "layout": "crossing", "steps": steps, "fixed": {"target_speed": 5}},
        time_step=0.1,
        time_limit=8,
        vehicle="default",
    )
    together = run(scenes, Sut("s", SwervingWhenFast)).cases
    alone = run(scenes, Sut("s", SwervingWhenFast), select=together.item[pick]).cases
    assert alone.iloc[0].dropna().to_dict() == together.iloc[pick].dropna().to_dict()
    # Those that never steer get what they get where nobody does.
    assert together.steered.tolist() == [False, True] * 3
    unsteered = run(scenes, Sut("s", TtcAeb)).cases
    for row in (0, 2, 4):
        assert together.iloc[row].dropna().to_dict() == unsteered.iloc[row].dropna().to_dict()


def test_a_batch_controller_steers_as_a_plain_one():
    class Batch:
        def step_batch(self, observation):
            fast = observation.ego.speed > 15
            return BatchCommand(steering=np.where(fast, 0.01, np.nan), steering_where=fast)

    def plain(now):
        return Command(steering=0.01 if now.ego.speed > 15 else None)

    scenes = protocol({"steps": {"ego_speed": [10, 20]}}, time_step=0.1)
    assert_same_table(*(run(scenes, Sut("s", each)).cases for each in (Batch, plain)))


class NotANumber:
    def step_batch(self, observation):
        return BatchCommand(steering=np.nan)


@pytest.mark.parametrize("controller", [NotANumber, lambda now: Command(steering=float("nan"))])
def test_a_steering_angle_that_is_no_number_is_an_error(controller):
    errors = run(protocol({"fixed": {"ego_speed": 10}}), Sut("s", controller)).errors
    assert "returned a steering angle" in next(iter(errors.values()))


def test_a_backend_that_cannot_steer_says_so():
    class OnRails(KinematicBackend):
        name, can_steer = "rails", False

    scenes = protocol({"fixed": {"ego_speed": 10}}, time_step=0.1)
    errors = run(scenes, Sut("s", swerve(1, 0.01)), backend=OnRails()).errors
    assert "steers, and the backend 'rails' cannot" in next(iter(errors.values()))
