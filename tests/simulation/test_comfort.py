"""Comfort commands, the ways to cheat with them, and the measures of cruising."""

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import BatchCommand, Command, Sut, run
from support import one_case, protocol

FOLLOWING = {"ego_speed": 25, "target_speed": 20, "gap": 100}
FREE_ROAD = {"target": "none", "time_limit": 8}


def during(start, end, acceleration, comfort=True):
    def step(now):
        return (
            Command(acceleration, comfort=comfort) if start - 1e-6 < now.time < end - 1e-6 else None
        )

    return step


@pytest.mark.parametrize(
    ("speed", "acceleration", "is_comfort"),
    [
        *(
            (25, each, fits)
            for each, fits in ((-3.5, True), (-3.51, False), (2, True), (2.01, False))
        ),
        *((4, each, fits) for each, fits in ((-5, True), (-5.01, False))),
        *((12.5, each, fits) for each, fits in ((-4.25, True), (-4.6, False))),
    ],
)
def test_comfort_ends_at_the_limits_of_iso_15622(speed, acceleration, is_comfort):
    values = {"ego_speed": speed, "gap": 100}
    case = one_case(during(0, 0.5, acceleration), values, time_step=0.1, time_limit=70)
    assert (case.intervened, case.comfort_intervened) == (not is_comfort, is_comfort)
    assert np.isnan(case.brake_time) == (is_comfort or acceleration > 0)


def test_a_protocol_can_move_the_limit():
    case = one_case(during(0, 1, -5), FOLLOWING, comfort_deceleration=5, time_step=0.1)
    assert not case.intervened


def test_a_crash_after_comfort_braking_is_mitigated_and_ends_no_ladder():
    ladder = protocol({"ladder": "ego_speed", "steps": {"ego_speed": [20, 30]}}, time_step=0.1)
    cases = run(ladder, Sut("s", during(2, 9, -2))).cases
    assert cases.outcome.tolist() == ["mitigated"] * 2
    # 40 m are left at 2 s, and 400 - 2 * 2 * 40 of the squared speed at the contact.
    assert cases.comfort_speed_reduction[0] == approx(20 - 240**0.5)


def test_what_comfort_sheds_counts_until_the_emergency_brake_acts():
    def staged(now):
        return Command(-2.0, comfort=True) if now.time < 1.49 else -9.0

    case = one_case(staged, {"ego_speed": 20}, time_step=0.1)
    assert (case.comfort_speed_reduction, case.brake_time) == approx((3, 1.5))
    assert case.intervened


def false_activations(controller):
    results = run("false-activation", Sut("s", controller), time_step=0.1)
    return results.cases, results.controls


def reacting(command):
    class Controller:
        def step_batch(self, observation):
            objects = observation.objects
            near = ((objects.ttc < 3) | (objects.headway < 25)) & (objects.height > 0.1)
            return command(observation.time, near.any(axis=1))

    return Controller


def test_gentle_braking_is_a_false_activation_only_without_its_mark():
    for comfort in (True, False):
        gentle = reacting(lambda _, near, mark=comfort: BatchCommand(-2, where=near, comfort=mark))
        cases, controls = false_activations(gentle)
        assert (cases.speed_deviation > 1).sum() > 10
        assert cases.missed_requirement.any() != comfort
        assert not controls.intervened.any()


@pytest.mark.parametrize(
    "command",
    [
        lambda time, near: BatchCommand(-9, where=near, comfort=True),
        # On average within the limits.
        lambda time, near: BatchCommand(-9 * (round(time * 10) % 3 == 0), where=near, comfort=True),
    ],
)
def test_full_braking_that_is_marked_as_comfort_is_flagged(command):
    cases, _ = false_activations(reacting(command))
    braked = cases[cases.speed_deviation > 1]
    assert len(braked) > 10
    assert braked.missed_requirement.all()


@pytest.mark.parametrize("acceleration", [-0.5, 0.5])
def test_a_comfortable_change_of_speed_on_an_empty_road_is_flagged(acceleration):
    _, controls = false_activations(lambda now: Command(acceleration, comfort=True))
    assert controls.intervened.all()


def test_a_comfortable_stop_for_what_is_never_in_the_way_is_flagged():
    cases, controls = false_activations(
        lambda now: Command(-3, comfort=True) if now.objects else None
    )
    assert cases[cases.scenario == "parked-cars"].missed_requirement.all()
    assert controls[controls.target == "beside"].intervened.all()


def test_going_to_the_set_speed_is_no_intervention_and_going_past_it_is():
    for set_speed, intervened in ((24, False), (23, True)):
        values = {"ego_speed": 20, "set_speed": set_speed}
        case = one_case(during(1, 5, 1), values, scenario=FREE_ROAD, time_step=0.1)
        assert case.intervened == intervened


@pytest.mark.parametrize("time_step", [0.01, 0.1])
def test_the_means_over_the_windows(time_step):
    def manoeuvre(now):
        return -6.0 if 0.999 < now.time < 1.499 else 1.5 if 3.999 < now.time < 6.999 else 0.0

    case = one_case(manoeuvre, {"ego_speed": 20}, scenario=FREE_ROAD, time_step=time_step)
    assert (case.mean_deceleration, case.mean_acceleration, case.mean_jerk) == approx((1.5, 1.5, 6))


def test_a_window_that_is_no_whole_number_of_ticks():
    case = one_case(lambda now: -1.0, {"ego_speed": 20}, scenario=FREE_ROAD, time_step=0.03)
    assert (case.mean_deceleration, case.mean_acceleration, case.mean_jerk) == approx((1, 0, 1))


def test_the_least_time_gap():
    # It holds 25 m/s for 6 s, which leaves 70 m, and then falls back at once.
    case = one_case(during(6, 7, -9, comfort=False), FOLLOWING, time_step=0.1)
    assert case.min_time_gap == approx(70 / 25)
    beside = one_case(lambda now: None, FOLLOWING | {"lateral_offset": 3.5}, time_step=0.1)
    assert np.isnan(beside.min_time_gap)


@pytest.mark.parametrize("resumes", [True, False])
def test_whether_the_car_moves_off_again(resumes):
    def follower(now):
        return -5.0 if now.time < 5 else 1.0 if resumes and now.time > 9 else None

    scenario = {"target_speeds": [[0, 10], [4, 0], [8, 0], [12, 10]]}
    case = one_case(follower, {"ego_speed": 10, "gap": 20}, scenario=scenario, time_step=0.1)
    assert case.moved_off == resumes


def test_a_car_that_stops_in_a_graze_is_on_no_collision_course():
    case = one_case(lambda now: -5.0, {"ego_speed": 10, "gap": 9.9995}, time_step=0.1)
    assert (case.end_reason, case.min_distance) == ("safe", 0)
