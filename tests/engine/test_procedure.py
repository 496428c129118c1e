"""Pre-tests, ladders and the day-to-night rule, in batches and climbing one case at a time."""

import pytest

from scenario_protocol import KinematicBackend, Sensor, Sut, run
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
                if started is not None and observation.objects:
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
        (deaf_at(15, broken_at=25), "mnjjj", "mjjjj"),
    ],
    ids=[
        "mitigating goes on",
        "no response ends",
        "pre-test",
        "an error judges nothing",
        "judged is not run",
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
    assert sorted(started) == [10, 10, 15, 15, 20]
    assert_same_table(climbed, run(scenes, deaf_at(20)).cases)


def test_a_judged_step_takes_the_passive_cars_result_and_a_pretest_is_not_scored():
    results = run(protocol(LADDER, time_step=0.1), deaf_at(15))
    judged = results.cases[results.cases.outcome == "judged"]
    assert judged.impact_speed.tolist() == pytest.approx(judged.ego_speed.tolist())
    assert (judged.impact_energy == judged.passive_impact_energy).all()
    assert results.scores("sut").loc["sut", ["cases", "mitigation_power_score"]].tolist() == [8, 0]


def test_an_exhaustive_run_scores_what_really_happened():
    assert outcomes(deaf_at(20), exhaustive=True) == {"day": "mmnmm", "night": "mmnmm"}


def test_the_worst_repetition_decides():
    flaky = Sut(
        "sut",
        lambda now: -9 if now.time > 0 and now.objects else None,
        sensors=[Sensor(dropout=0.9, cycle_time=1)],
    )
    table = {"ladder": "ego_speed", "steps": {"ego_speed": [5, 6]}}
    cases = run(protocol(table, time_step=0.1), flaky, repeat=20).cases
    assert {"avoided", "no_response"} <= set(cases[cases.ego_speed == 5].outcome)
    assert set(cases[cases.ego_speed == 6].outcome) == {"judged"}
