"""Pre-tests, ladders and the day-to-night rule, in batches and climbing one case at a time."""

import math

import pytest

from scenario_protocol import BatchCommand, KinematicBackend, Sensor, Sut, run
from support import assert_same_table, protocol

LADDER = {
    "ladder": "ego_speed",
    "steps": {"ego_speed": [30, 20, 25, 15], "light": ["day", "night"], "pretest": 10},
}


class OneAtATime(KinematicBackend):
    batch_size = 1


def deaf_at(*speeds, broken_at=None, started=None):
    class Controller:
        def step(self, observation):
            if observation.time == 0:
                self.speed = observation.ego.speed
                if started is not None and any(each.y == 0 for each in observation.objects):
                    started.append(self.speed)
            if self.speed == broken_at:
                raise RuntimeError("broken")
            return -1 if observation.objects and self.speed not in speeds else None

    return Sut("sut", Controller)


def outcomes(sut, table=LADDER, **options):
    cases = run(protocol(table, time_step=0.1), sut, **options).cases
    return {
        light: "".join(each[0] for each in group.outcome) for light, group in cases.groupby("light")
    }


@pytest.fixture(params=["kinematic", OneAtATime()], ids=["batched", "climbing"])
def backend(request):
    return request.param


@pytest.mark.parametrize(
    ("sut", "day", "night"),
    [
        (deaf_at(), "mmmmm", "mmmmm"),
        (deaf_at(20), "mmnjj", "mmjjj"),
        (deaf_at(10), "njjjj", "njjjj"),
        (deaf_at(25, broken_at=15), "memnj", "memjj"),
    ],
    ids=[
        "mitigating goes on",
        "no response ends",
        "pre-test",
        "an error judges nothing",
    ],
)
def test_ladders(backend, sut, day, night):
    assert outcomes(sut, backend=backend) == {"day": day, "night": night}


def test_a_night_step_without_a_scored_day_twin_is_run(backend):
    steps = [
        {"ego_speed": [20, 25], "light": "day", "pretest": 15},
        {"ego_speed": [15, 20], "light": "night"},
    ]
    assert outcomes(deaf_at(15), LADDER | {"steps": steps}, backend=backend) == {
        "day": "njj",
        "night": "nj",
    }


def test_without_a_ladder_nothing_is_judged():
    table = {"steps": {"ego_speed": [15, 20], "light": ["day", "night"]}}
    assert outcomes(deaf_at(15), table) == {"day": "nm", "night": "nm"}


def test_a_step_asked_for_alone_runs_what_it_depends_on(backend):
    assert outcomes(deaf_at(20), select="v30ms-night", backend=backend) == {"night": "j"}


def test_a_slow_backend_never_simulates_a_judged_step():
    started = []
    scenes = protocol(LADDER, time_step=0.1)
    climbed = run(scenes, deaf_at(20, started=started), backend=OneAtATime()).cases
    # The first two steps are rerun. Each is driven by day and at night, and 20 m/s only by day.
    assert sorted(started) == [10, 10, 10, 15, 15, 15, 20]
    assert_same_table(climbed, run(scenes, deaf_at(20)).cases)


def test_a_judged_step_takes_the_passive_cars_result_and_a_pretest_is_not_scored():
    results = run(protocol(LADDER, time_step=0.1), deaf_at(15))
    judged = results.cases[results.cases.outcome == "judged"]
    assert judged.impact_speed.tolist() == pytest.approx(judged.ego_speed.tolist())
    assert (judged.impact_energy == judged.passive_impact_energy).all()
    assert results.scores("sut").loc["sut", ["cases", "mitigation_power_score"]].tolist() == [8, 0]


def test_an_exhaustive_run_scores_what_really_happened():
    assert outcomes(deaf_at(20), exhaustive=True) == {"day": "mmnmm", "night": "mmnmm"}


def test_an_exception_in_a_step_that_was_simulated_is_not_judged_away():
    assert outcomes(deaf_at(15, broken_at=25)) == {"day": "mnjej", "night": "mjjej"}
    climbed = outcomes(deaf_at(15, broken_at=25), backend=OneAtATime())
    assert climbed == {"day": "mnjjj", "night": "mjjjj"}


def test_a_step_whose_passive_car_passes_clear_is_run(backend):
    # At the last level the car passes clear in front of the target, unless it slows down.
    table = {
        "layout": "crossing",
        "ladder": "priority_level",
        "fixed": {"ego_speed": 10, "target_speed": 10},
        "steps": {"priority_level": [0, 0.5, 1.5]},
    }

    def slows_when_ahead(now):
        return -0.7 if any(seen.predicted_priority > 0.6 for seen in now.objects) else None

    cases = run(protocol(table), Sut("sut", slows_when_ahead), backend=backend).cases
    assert cases.outcome.tolist() == ["no_response", "judged", "mitigated"]
    assert cases.aggravated.tolist() == [False, False, True]


def test_a_requirement_that_the_passive_car_meets_is_not_met_unseen(backend):
    scenes = protocol(LADDER, time_step=0.1, require=[{"max_deceleration": 0.5}])
    cases = run(scenes, deaf_at(15, 25), backend=backend).cases.query("light == 'day'")
    assert "".join(each[0] for each in cases.outcome) == "mnmjm"
    assert cases.missed_requirement.tolist() == [True, False, True, False, True]


def test_a_crash_harder_than_the_passive_cars_is_not_judged_away():
    speeds_up = Sut("sut", lambda now: 1 if now.ego.speed >= 30 and now.objects else None)
    assert outcomes(speeds_up) == {"day": "njjjm", "night": "njjjm"}


def test_each_point_of_a_sweep_climbs_its_own_ladder(backend):
    table = {
        "ladder": "ego_speed",
        "steps": {"ego_speed": [10, 15]},
        "sweep": {"target_speed": [0, 2]},
    }
    moving_only = Sut("sut", lambda now: -9 if any(seen.vx for seen in now.objects) else None)
    assert outcomes(moving_only, table, backend=backend) == {"day": "naja"}


class BrakesEarly:
    def step_batch(self, now):
        braking = now.state("braking", False)
        braking |= (now.objects.ttc < 2.5).any(axis=1)
        return BatchCommand(-9.0, where=braking)


MISS = 0.05
FLAKY = Sut("flaky", BrakesEarly, sensors=[Sensor(dropout=MISS, cycle_time=30)])
EIGHT_STEPS = {"ladder": "ego_speed", "steps": {"ego_speed": list(range(5, 13))}}


def test_each_repetition_climbs_its_own_ladder_and_the_interval_draws_whole_ladders():
    """A ladder's score is k/8 if it avoids k steps before its sensor first misses the car."""
    chances = [MISS * (1 - MISS) ** k for k in range(8)] + [(1 - MISS) ** 8]
    mean = sum(chance * k / 8 for k, chance in enumerate(chances))
    variance = sum(chance * (k / 8 - mean) ** 2 for k, chance in enumerate(chances))
    error = math.sqrt(variance / 1000)
    score = run(protocol(EIGHT_STEPS, time_step=0.2), FLAKY, repeat=1000).scores().iloc[0]
    assert mean == pytest.approx(0.799, abs=1e-3)
    assert score.frequency_score == pytest.approx(mean, abs=3 * error)
    width = score.frequency_score_high - score.frequency_score_low
    assert width == pytest.approx(2 * 1.96 * error, rel=0.15)


def test_repetitions_are_judged_alike_in_batches_and_one_at_a_time():
    scenes = protocol(EIGHT_STEPS, time_step=0.5)
    batched, climbed = (
        run(scenes, FLAKY, repeat=8, backend=each).cases for each in ("kinematic", OneAtATime())
    )
    assert 0 < (batched.outcome == "judged").mean() < 0.5
    assert_same_table(batched, climbed)
