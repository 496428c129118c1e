"""Braking, contact and energy, against values derived by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Command, Sut, Vehicle, run
from support import KPH, brakes_from, one_case, protocol

REDUCED_MASS = 1500 * 1300 / 2800


@pytest.mark.parametrize("time_step", [0.01, 0.05, 0.25])
def test_impact_speed_after_constant_braking(time_step):
    case = one_case(brakes_from(0, 5), {"ego_speed": 20, "gap": 30}, time_step=time_step)
    assert case.impact_speed == approx(math.sqrt(20**2 - 2 * 5 * 30), abs=1e-3)
    assert case.collision_time == approx((20 - 10) / 5, abs=1e-4)
    assert (case.outcome, case.end_reason, case.collided_with) == ("mitigated", "contact", "target")
    assert (case.min_distance, case.min_ttc, case.brake_time) == (0, 0, 0)


@pytest.mark.parametrize("time_step", [0.01, 0.07, 0.3])
def test_stopping_distance(time_step):
    case = one_case(brakes_from(0, 8), {"ego_speed": 20, "gap": 30}, time_step=time_step)
    assert case.min_distance == approx(30 - 20**2 / (2 * 8))
    assert case.outcome == "avoided"
    assert case[["impact_speed", "impact_energy", "collision_time", "warning_time"]].isna().all()


@pytest.mark.parametrize(
    ("delay", "time_step"), [(0.1, 0.01), (0.125, 0.01), (0.12, 0.05), (0.13, 0.05), (0.18, 0.1)]
)
def test_stopping_distance_with_delay_jerk_and_limit(delay, time_step):
    vehicle = Vehicle(brake_delay=delay, max_jerk=20, max_deceleration=8)
    sut = Sut("s", brakes_from(0, 50), vehicle=vehicle)
    case = one_case(sut, {"ego_speed": 20, "gap": 40}, time_step=time_step)
    ramp = 8 / 20
    distance = 20 * delay + 20 * ramp - 20 * ramp**3 / 6 + (20 - 8 * ramp / 2) ** 2 / (2 * 8)
    # A tick moves the car at its mean acceleration. On a ramp that is off by jerk * step³ / 12.
    assert case.min_distance == approx(40 - distance, abs=1e-3 + 20 * ramp * time_step**2 / 12)
    assert (case.peak_deceleration, case.peak_brake_demand) == approx((8, 50))


def test_delay_between_ticks_is_exact_without_a_jerk_limit():
    sut = Sut("s", brakes_from(0, 8), vehicle=Vehicle.ideal(brake_delay=0.125))
    assert one_case(sut, {"ego_speed": 20, "gap": 40}).min_distance == approx(
        40 - 2.5 - 25, abs=1e-3
    )


@pytest.mark.parametrize("friction", [1.0, 0.5])
def test_no_vehicle_exceeds_the_friction(friction):
    case = one_case(brakes_from(0, 100), {"ego_speed": 20, "gap": 60}, friction=friction)
    assert case.min_distance == approx(60 - 20**2 / (2 * 9.81 * friction))


def test_a_central_impact_costs_half_the_reduced_mass_times_the_closing_speed_squared():
    case = one_case("ref-none", {"ego_speed": 25, "target_speed": 10})
    assert case.impact_energy == approx(REDUCED_MASS * 15**2 / 2)
    speeds = case[
        ["impact_speed", "ego_impact_speed", "target_impact_speed", "relative_impact_speed"]
    ]
    assert list(speeds) == approx([15, 25, 10, 15])


def test_an_offset_impact_leaves_energy_in_rotation():
    """The reference solves the impulse equations of two sticking bodies as one linear system."""
    case = one_case("ref-none", {"ego_speed": 20, "overlap_percent": 50})
    contact_y = 1.815 / 4
    arms = [(4.358 / 2, contact_y), (-4.023 / 2, contact_y - 1.712 / 2)]
    masses = np.array(
        [
            1500,
            1500,
            1500 * (4.358**2 + 1.815**2) / 12,
            1300,
            1300,
            1300 * (4.023**2 + 1.712**2) / 12,
        ]
    )
    sticking = np.array(
        [[1, 0, -arms[0][1], -1, 0, arms[1][1]], [0, 1, arms[0][0], 0, -1, -arms[1][0]]]
    )
    before = np.array([20, 0, 0, 0, 0, 0])
    system = np.block([[np.diag(masses), sticking.T], [sticking, np.zeros((2, 2))]])
    after = np.linalg.solve(system, [*(masses * before), 0, 0])[:6]
    assert case.contact_offset == approx(contact_y)
    assert case.impact_energy == approx((masses * (before**2 - after**2)).sum() / 2)


def test_a_thin_target_is_not_passed_through():
    values = {"ego_speed": 50, "target_speed": 50, "direction": "opposite", "gap": 123}
    case = one_case("ref-none", values, scenario={"target": "tyre"}, time_step=0.5)
    assert (case.collision_time, case.impact_speed) == approx((1.23, 100))


@pytest.mark.parametrize(("overlap", "collides"), [(0.0009, False), (0.0011, True)])
def test_a_graze_of_less_than_a_millimetre_is_no_collision(overlap, collides):
    offset = (1.815 + 1.712) / 2 - overlap
    assert one_case("ref-none", {"ego_speed": 20, "lateral_offset": offset}).collided == collides


def test_a_stopped_ego_can_still_be_hit_from_the_side():
    # It enters after 1 m and stops 2 m further on, long before the target comes.
    values = {"ego_speed": 3, "target_speed": 10, "priority_level": 1.8, "pre_crash_time": 4}
    case = one_case(brakes_from(4 - 1.8 * 6.07 / 3, 2.25), values, "crossing")
    assert (case.collision_time, case.impact_speed, case.ego_impact_speed) == approx((4, 10, 0))
    assert case.relative_impact_speed == approx(0)


def test_hitting_an_obstruction_is_a_collision():
    row = {"road_users": "car", "gap_to_ego_path": -0.5, "gap_to_target_path": 5}
    values = {"ego_speed": 10, "target_speed": 1}
    case = one_case("ref-none", values, "crossing", {"target": "adult", "obstruction": [row]})
    assert (case.collided_with, case.collision_time) == ("obstruction1", approx(4 - 0.9023))


def test_a_steel_plate_is_seen_and_never_hit():
    case = one_case("ref-none", {"ego_speed": 20}, scenario={"target": "steel-plate"})
    assert (case.outcome, case.detection_time, case.end_reason) == ("avoided", 0, "safe")
    assert case.end_time > 4


def test_a_time_limit_just_before_the_passive_cars_contact_cuts_nothing_off():
    case = one_case("ref-none", {"ego_speed": 11, "target_speed": 10, "gap": 21.5}, time_step=0.1)
    assert (case.end_reason, case.end_time) == ("contact", approx(21.5))


def test_an_ego_that_drives_off_again_is_not_called_safe():
    def impatient(observation):
        return -10 if observation.time < 2.5 else 2

    assert one_case(impatient, {"ego_speed": 15, "gap": 20}).collided


def test_a_longer_settle_time_follows_an_ego_through_a_longer_stop():
    def patient(observation):
        return -6 if observation.time < 3.2 - 1e-9 else 2

    values = {"ego_speed": 10, "pre_crash_time": 2}
    assert one_case(patient, values).end_reason == "safe"
    rest = 20 - 10**2 / (2 * 6)
    case = one_case(patient, values, settle_time=2)
    assert (case.collision_time, case.impact_speed) == approx(
        (3.2 + math.sqrt(rest), 2 * math.sqrt(rest)), abs=1e-3
    )


def test_a_case_goes_on_until_the_closest_approach():
    values = {"direction": "opposite", "ego_speed": 10, "target_speed": 10, "lateral_offset": 2}
    widths = {"road_users": {"car": {"width": 1.8}}, "vehicle": {"preset": "ideal", "width": 1.8}}
    assert one_case(brakes_from(0, 4), values, **widths).min_distance == approx(0.2)


@pytest.mark.parametrize("ego_speed", [4, 8])
def test_pet_is_measured_although_the_target_pulls_away_at_an_acute_angle(ego_speed):
    values = {"angle_deg": 45, "ego_speed": ego_speed, "target_speed": 15, "priority_level": -1.5}
    sizes = {"length": 4.5, "width": 1.8}
    bodies = {"road_users": {"car": sizes}, "vehicle": {"preset": "ideal", **sizes}}
    in_the_area = (4.5 + 1.8 * math.sqrt(2) + 1.8) / 15
    assert one_case("ref-none", values, "crossing", **bodies).pet == approx(in_the_area / 2)


@pytest.mark.parametrize(
    ("seconds", "outcome"), [(0.01, "no_response"), (0.11, "no_response"), (0.12, "mitigated")]
)
def test_an_intervention_takes_the_ego_two_kph_off_its_plan(seconds, outcome):
    assert 5 * 0.11 < 2 * KPH < 5 * 0.12
    case = one_case(lambda now: -5 if now.time < seconds - 1e-9 else None, {"ego_speed": 20})
    assert case.outcome == outcome


def test_a_braking_lead():
    values = {
        "ego_speed": 20,
        "target_speed": 20,
        "gap": 12,
        "target_deceleration": 6,
        "target_brake_time": 1.005,
    }
    case = one_case("ref-none", values)
    assert (case.collision_time, case.impact_speed) == approx((3.005, 12), abs=1e-4)


def test_a_driver_brakes_a_set_time_after_the_warning():
    driver = {"driver": {"reaction_time": 1.2, "deceleration": 4}}
    case = one_case(
        lambda now: Command(warning=now.time > 0.499), {"ego_speed": 20}, scenario=driver
    )
    assert case.warning_time == approx(0.5)
    assert case.impact_speed == approx(math.sqrt(20**2 - 2 * 4 * (80 - 20 * 1.7)), abs=1e-3)
    assert math.isnan(case.brake_time)


def test_a_standing_start_follows_its_plan_and_is_no_intervention():
    case = one_case(
        "ref-none", {"ego_speed": 0, "ego_acceleration": 1.5, "target_speed": 10}, "crossing"
    )
    assert (case.outcome, case.ego_impact_speed) == (
        "no_response",
        approx(math.sqrt(2 * 1.5 * 2.9), abs=1e-3),
    )


def test_friction_is_a_key_of_steps_and_sweeps():
    table = {"fixed": {"ego_speed": 10, "gap": 40}, "sweep": {"friction": [0.2, 0.5, 3]}}
    cases = run(protocol(table, friction=0.7), Sut("s", lambda: brakes_from(0, 9))).cases
    decelerations = np.array([0.2 * 9.81, 0.5 * 9.81, 9])
    assert list(cases["min_distance"]) == pytest.approx(40 - 10**2 / (2 * decelerations))
