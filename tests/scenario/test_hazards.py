"""A scene names the road users that the SuT has to react to."""

import math

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import Layout, Path, RoadUser, ScenarioError, Scene, Sut, run
from scenario_protocol.scenario.bodies import BODIES
from support import TtcAeb, protocol

SPEED = 14.0


def cut_out(hazards, second_car=False):
    """The lead car leaves the lane, and uncovers a stopped one."""

    def place(values, cast):
        along = np.linspace(0, 30, 301)
        leaving = Path.through(40 + along, 1.75 * (1 - np.cos(along / 30 * math.pi)))
        stopped = [RoadUser("stopped", cast.target, Path(90, 0, 0))]
        if second_car:
            stopped.append(RoadUser("beyond", cast.target, Path(100, 0, 0)))
        ego = RoadUser("ego", cast.ego, Path(0, 0, 0), SPEED)
        lead = RoadUser("lead", cast.target, leaving, SPEED, start=-20)
        return Scene(ego, lead, stopped, pre_crash_time=6, hazards=hazards)

    class Plugin:
        def pytest_scenario_layouts(self):
            return [Layout("uncovers", place, [], has_conflict=False)]

    return Plugin()


def results(plugin, controller=TtcAeb):
    scenario = protocol({"layout": "uncovers"}, time_step=0.05, sensors=["camera"])
    found = run(scenario, Sut("aeb", controller), plugins=[plugin])
    assert not found.errors, found.errors
    return found


def test_a_correct_aeb_has_no_false_activation_once_the_hazard_is_named():
    assert results(cut_out([])).scores().false_activation_ratio.iloc[0] > 0
    named = results(cut_out(["stopped"]))
    assert named.scores().false_activation_ratio.iloc[0] == 0
    case = named.cases.iloc[0]
    assert case.closing_speed == approx(SPEED)
    # The lead car hides it at least until it starts to leave, after 20 m.
    assert case.detection_time > 20 / SPEED


def test_control_runs_take_every_hazard_away():
    def ratio(*hazards):
        return results(cut_out(hazards, second_car=True)).scores().false_activation_ratio.iloc[0]

    assert ratio("stopped") > ratio("stopped", "beyond") == 0


def test_braking_for_the_lead_car_is_still_a_false_activation():
    def brakes_for_anything(observation):
        return -9.0 if observation.objects else None

    found = results(cut_out(["stopped"]), brakes_for_anything)
    assert found.scores().false_activation_ratio.iloc[0] == 1


def test_a_road_user_that_is_no_hazard_can_be_hit():
    case = results(cut_out(["beyond"], second_car=True), lambda observation: None).cases.iloc[0]
    assert (case.collided, case.collided_with) == (True, "stopped")


def test_an_unknown_hazard_is_refused():
    ego, car = (RoadUser(name, BODIES[name], Path(0, 0, 0)) for name in ("ego", "car"))
    with pytest.raises(ScenarioError, match=r"hazard.*'cra'.*car"):
        Scene(ego, car, hazards=["cra"])
