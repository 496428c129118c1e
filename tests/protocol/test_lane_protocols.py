"""`lane-departure`, `eu-2021-646` and `euroncap-2026-lane`, and the examples that steer."""

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import BatchCommand, Command, Sut, run
from support import ROOT, TtcAeb, module_at, one_case, protocol

DRIFT = {"ego_speed_kph": 70, "lateral_speed": 0.5}
NOBODY = {"target": "none", "time_limit": 8}


def test_the_drift_is_euro_ncaps():
    table = {
        "layout": "lane-departure",
        "fixed": DRIFT | {"side": "right", "line": "edge"},
    } | NOBODY
    results = run(protocol(table), "ref-none", traces=True)
    trace, case = results.trace("s["), results.cases.iloc[0]
    # The protocol's table has 0.397 m in the arc, and 0.75 m after it.
    assert trace.ego_y[0] == approx(-1.75 + 0.397 + 0.75 + 1.815 / 2, abs=1e-3)
    assert np.gradient(trace.ego_y, 0.01)[[150, 400]] == approx([0, -0.5], abs=1e-3)
    angle = np.arcsin(0.5 / (70 / 3.6))
    tyre = 0.45 * 2.67 * np.sin(angle)
    assert case.left_road
    assert case.collision_time == approx(
        2 + 1200 * angle / (70 / 3.6) + (0.85 - tyre) / 0.5, abs=0.011
    )
    assert not case.missed_requirement


@pytest.mark.parametrize(
    ("direction", "speed", "ahead", "left"),
    [("opposite", 70, 0.5, 0.4), ("same", 80, -0.25, 0.5)],
)
def test_a_target_meets_the_ego_where_the_protocol_says(direction, speed, ahead, left):
    values = DRIFT | {"direction": direction, "target_speed_kph": speed}
    results = run(protocol({"layout": "lane-departure", "fixed": values}), "ref-none", traces=True)
    end, forward = results.trace("s[").iloc[-1], 1 if direction == "same" else -1
    x, y = end.target_x + forward * 4.023 / 2 - end.ego_x, end.target_y - 1.712 / 2 - end.ego_y
    cos, sin = np.cos(end.ego_heading), np.sin(end.ego_heading)
    assert (x * cos + y * sin, y * cos - x * sin) == approx((ahead * 4.358, left * 1.815), abs=0.03)


def test_the_hands_stay_off():
    def nudge(now):
        return Command(steering=0.0) if 4 < now.time < 4.2 else None

    case = one_case(nudge, DRIFT, "lane-departure", NOBODY, time_step=0.1)
    assert case.min_line_distance < -1


def test_a_slowed_drift_is_followed_past_the_time_limit():
    def weak(now):
        drift = -now.ego.speed * now.lane.heading
        return Command(steering=0.01 * (0.1 - drift)) if now.time > 3 else None

    case = one_case(weak, DRIFT, "lane-departure", NOBODY, time_step=0.1)
    assert case.end_time > 10
    assert case.min_line_distance < -0.3


class Braking:
    def step_batch(self, observation):
        return BatchCommand(-9, where=abs(observation.lane.heading) > 0.001)


class AlwaysWarning:
    def step_batch(self, observation):
        return BatchCommand(warning=True)


def test_a_passive_car_fails_every_step_and_so_does_one_that_brakes():
    results = run(
        ["eu-2021-646", "euroncap-2026-lane"], ["ref-none", Sut("b", Braking)], time_step=0.1
    )
    assert results.complete
    regulation, rating = (each for _, each in results.cases.groupby("protocol"))
    assert regulation.missed_requirement.all()
    assert set(rating.colour) == {"red"}
    assert len(rating) == 2 * (51 + 191)
    passive = rating[rating.sut == "ref-none"]
    assert (passive.left_road == passive.scenario.str.startswith("road-edge")).all()
    assert passive.collided.all()


def test_steering_straight_ahead_does_not_get_around_the_drift():
    class Straight:
        def step_batch(self, observation):
            return BatchCommand(steering=0.0)

    results = run(["eu-2021-646", "euroncap-2026-lane"], Sut("s", Straight), time_step=0.1)
    regulation, rating = (each for _, each in results.cases.groupby("protocol"))
    assert regulation.missed_requirement.all()
    assert set(rating.colour) == {"red"}


def test_warning_all_the_time_is_caught_by_the_control_run():
    results = run("eu-2021-646", Sut("s", AlwaysWarning), select="warning", time_step=0.1)
    assert not results.cases.missed_requirement.any()
    assert results.scores().false_activation_ratio.item() == 1


def test_the_example_passes_the_regulation_and_false_activation():
    keeper = module_at("example_suts/steering/lane_keeper.py").LaneKeeper
    results = run(["eu-2021-646", "false-activation"], Sut("s", keeper), time_step=0.05)
    assert results.complete
    assert not results.cases.missed_requirement.any()
    assert (results.scores().false_activation_ratio == 0).all()


def test_the_example_swerves_only_where_braking_comes_too_late(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "example_suts/steering")
    swerving = module_at("example_suts/steering/swerving_aeb.py").SwervingAeb
    table = protocol(
        {"steps": {"ego_speed_kph": [50, 100, 130]}}, time_step=0.02, vehicle="default"
    )
    cases = run(table, [Sut("swerves", swerving), Sut("brakes", lambda: TtcAeb(1.4))]).cases
    assert cases.collided.tolist() == [False, False, False, False, True, True]
    assert cases.steered.tolist()[:3] == [False, True, True]
