"""No case counts as avoided just because nobody looked any longer."""

import math

import pytest
from pytest import approx

from scenario_protocol import ScenarioError, Sut, run
from support import KPH, one_case, protocol


def rolls_on_at(speed):
    """From 10 m/s and 20 m before the car, it brakes for one second down to this speed."""
    return lambda now: speed - 10 if now.time < 1 - 1e-9 else None


def drives_off_after(hold):
    class Controller:
        stopped_at = math.inf

        def step(self, now):
            if now.ego.speed == 0:
                self.stopped_at = min(self.stopped_at, now.time)
            if now.time > self.stopped_at + hold:
                return 2
            return -5 if now.objects and now.objects[0].headway < 100 else None

    return Controller


@pytest.mark.parametrize("speed", [0.64, 0.2])
def test_a_case_on_a_collision_course_is_run_on(speed):
    case = one_case(rolls_on_at(speed), {"ego_speed": 10, "gap": 20}, time_step=0.1)
    left = 20 - (10 + speed) / 2
    assert (case.collision_time, case.impact_speed) == approx((1 + left / speed, speed))


def test_what_is_still_open_after_that_is_missing_evidence():
    scenes = protocol({"fixed": {"ego_speed": 10, "gap": 60}}, time_step=0.1, friction=1.1)
    results = run(scenes, Sut("rolls", rolls_on_at(0.05)))
    assert "still on a collision course" in "".join(results.errors.values())
    assert results.scores().crash_ratio.isna().all()


@pytest.mark.parametrize("lead_speed", [0, 5])
def test_a_follower_that_creeps_up_to_its_gap_is_harmless(lead_speed):
    def follower(now):
        # Overdamped, so the gap falls toward 3 m for ever, and the TTC is always finite.
        for seen in now.objects:
            if seen.headway < math.inf:
                return 0.15 * (seen.headway - 3) + 1.2 * (seen.vx - now.ego.speed)
        return None

    values = {"ego_speed": 10, "target_speed": lead_speed, "gap": 60}
    case = one_case(follower, values, time_step=0.1)
    assert (case.outcome, case.min_distance) == ("avoided", approx(3.1, abs=0.1))


def test_a_controller_without_memory_is_run_on_until_it_has_settled():
    def pulsing(now):
        return -9 if any(seen.ttc < 3 for seen in now.objects) else None

    scenes = protocol({"steps": {"ego_speed_kph": [30, 50, 70]}}, time_step=0.05, vehicle="default")
    assert set(run(scenes, Sut("pulsing", pulsing)).cases.outcome) == {"avoided"}


@pytest.mark.parametrize(
    ("values", "collision"),
    [
        ({"ego_speed": 10, "pre_crash_time": 8}, "8.0"),
        ({"ego_speed": 11, "target_speed": 10, "gap": 30}, "30.0"),
        # It is not yet on a collision course when time runs out: 9 + √(2 × 8 / 4) s.
        (
            {"ego_speed": 20, "target_speed": 20, "gap": 8}
            | {"target_deceleration": 4, "target_brake_time": 9},
            "11.0",
        ),
    ],
)
def test_a_time_limit_before_the_passive_cars_collision_is_refused(values, collision):
    with pytest.raises(ScenarioError, match=f"time_limit of 5 s ends before .* at {collision} s"):
        run(protocol({"fixed": values}, time_limit=5), "ref-none")


@pytest.mark.parametrize("hold", [1.2, 2, 5])
def test_a_contact_after_the_end_is_recorded_and_leaves_the_result(hold):
    case = one_case(drives_off_after(hold), {"ego_speed": 10, "gap": 19, "pre_crash_time": 0})
    assert (case.outcome, case.end_time, case.min_distance) == (
        "avoided",
        approx(3, abs=0.11),
        approx(9),
    )
    assert case.late_contact_speed == approx(math.sqrt(2 * 2 * 9), abs=1e-3)
    assert case.late_contact_time == approx(2 + hold + 3, abs=0.02)


@pytest.mark.parametrize("pause", [6, 15])
def test_an_ego_that_speeds_up_into_a_lead_again_has_crashed(pause):
    def impatient(now):
        return -5 if now.time < 1.2 - 1e-9 else 2 if now.time > pause - 1e-9 else None

    case = one_case(impatient, {"ego_speed": 10, "target_speed": 5, "gap": 10}, time_limit=30)
    # From 1.2 s on it is 1 m/s slower than the lead, and then 10 - 2.4 m behind.
    gap = 10 - 2.4 + (pause - 1.2)
    assert case.collided
    assert case.relative_impact_speed == approx(math.sqrt(1 + 4 * gap), abs=1e-3)


def test_a_follower_is_safe_at_the_time_limit_and_no_sooner():
    case = one_case(rolls_on_at(4), {"ego_speed": 10, "target_speed": 5, "gap": 20}, time_limit=12)
    assert (case.end_reason, case.end_time) == ("safe", approx(12))


def test_a_requirement_and_a_metric_see_a_late_contact():
    scenes = protocol({"fixed": {"ego_speed": 10, "gap": 19}}, require=[{"no_late_contact": True}])
    suts = [Sut("drives off", drives_off_after(2)), Sut("holds", drives_off_after(99))]
    results = run(scenes, suts)
    assert results.cases.missed_requirement.tolist() == [True, False]
    assert results.scores("sut").late_contact_ratio.tolist() == [1, 0]
    assert results.cases.late_contact_speed[0] / KPH == approx(21.6, abs=0.01)
