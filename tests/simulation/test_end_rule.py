"""The rule that ends cases, on states that are placed by hand. Nothing here is simulated."""

import math
from dataclasses import replace

import numpy as np
import pytest

from scenario_protocol import Path, RoadUser, Scene
from scenario_protocol.scenario.bodies import BODIES
from scenario_protocol.simulation.ending import EndRule
from scenario_protocol.simulation.geometry.conflict_area import ConflictArea
from scenario_protocol.simulation.scenes import PlacedScene, pack_scenes
from scenario_protocol.simulation.state import State, Turning

EAST = Path(0, 0, 0)


class Case:
    """The ego starts at 0, and the target 50 m along its path. The time limit is 20 s."""

    def __init__(
        self,
        *,
        path=EAST,
        ego_path=EAST,
        plan=(),
        ego_plan=(),
        pre_crash_time=0.0,
        min_duration=0.0,
        reacts=False,
        passive=False,
    ):
        ego = RoadUser("ego", BODIES["ego"], ego_path, 10.0, plan=ego_plan)
        target = RoadUser("target", BODIES["car"], path, start=50.0, plan=plan)
        scene = Scene(ego, target, pre_crash_time=pre_crash_time)
        placed = PlacedScene(scene, np.zeros(1, np.uint64), 20.0, min_duration)
        self.state = State.initial(pack_scenes([placed]))
        self.area, self.rule = ConflictArea(self.state), EndRule(self.state, reacts, 1.0, passive)

    def at(self, time, ego=(0, 0), target=(50, 0), acceleration=0, drift=None, **told):
        """The endings that hold, if each is so far along its path and at such a speed."""
        distance, speed = np.array([ego, target], float).T[:, :, None].copy()
        accelerations = np.array([[acceleration], [0.0]])
        state = State.on_paths(self.state.scenes, float(time), distance, speed, accelerations)
        if drift is not None:
            slip, zero = np.array([math.asin(drift / ego[1])]), np.zeros(1)
            state = replace(state, turning=Turning(np.ones(1, bool), zero, zero, slip, zero))
        self.area.update(self.state, state)
        self.state = state
        told = {"script_is_over": False, "sut_has_acted": True, "leaving_lane": False} | told
        self.found = self.rule.check(
            state, self.area, **{k: np.array([v]) for k, v in told.items()}
        )
        return {name for name, mask in self.found._asdict().items() if mask[0]}

    def has_something_in_reach(self):
        return self.rule._has_something_in_reach(self.state, self.area)[0]

    def is_watched(self, ended=True):
        self.rule.watch(self.state, self.area, self.found, np.array([ended]))
        return self.rule.watched[0]

    def is_let_go(self, time, *places, braking=False, active=True):
        self.at(time, *places)
        masks = np.array([braking]), np.array([active])
        return self.rule.seen_enough(self.state, self.area, self.found, *masks)[0]


WAITING, SAFE, OUT_OF_TIME = {"waiting"}, {"waiting", "safe"}, {"out_of_time"}
PASSED = {"ego": (80, 10)}


def test_a_standing_ego_is_safe_after_the_settle_time():
    case = Case()
    assert [case.at(time) for time in (3, 3.9, 4)] == [WAITING, WAITING, SAFE]
    assert case.has_something_in_reach()


def test_an_ego_that_accelerates_is_not_waiting_and_has_to_wait_anew():
    case = Case()
    found = [case.at(3), case.at(4, acceleration=0.5), case.at(4.5), case.at(5.4), case.at(5.5)]
    assert found == [WAITING, set(), WAITING, WAITING, SAFE]


@pytest.mark.parametrize("key", ["pre_crash_time", "min_duration"])
def test_waiting_ends_no_case_before_its_time(key):
    case = Case(**{key: 8.0})
    assert [case.at(time) for time in (1, 7.9, 8)] == [WAITING, WAITING, SAFE]


@pytest.mark.parametrize("whose", ["plan", "ego_plan"])
def test_nobody_waits_while_a_speed_plan_goes_on(whose):
    case = Case(**{whose: [(0, 0), (6, 0)]})
    assert [case.at(time) for time in (5.9, 6, 7)] == [set(), WAITING, SAFE]


def test_a_target_that_reacts_never_spares_the_ego():
    case = Case(reacts=True)
    assert [case.at(time) for time in (1, 19.9, 20)] == [set(), set(), OUT_OF_TIME]


@pytest.mark.parametrize(("passive", "at_two_seconds"), [(False, WAITING), (True, SAFE)])
def test_only_the_passive_car_is_safe_on_the_move_before_the_time_limit(passive, at_two_seconds):
    case = Case(passive=passive)
    found = [case.at(time, (5 * time, 5), (50 + 6 * time, 6)) for time in (1, 2, 20)]
    assert found == [WAITING, at_two_seconds, SAFE]


def test_a_passed_target_ends_the_case_once_it_no_longer_comes_nearer():
    case = Case()
    assert [case.at(8, **PASSED), case.at(8.1, (81, 10))] == [WAITING, SAFE]
    assert not case.has_something_in_reach()


def test_leaving_the_lane_keeps_a_case_going_for_a_minute_past_its_limit():
    case = Case()
    found = [case.at(time, **PASSED, leaving_lane=True) for time in (8, 79.9, 80)]
    assert found == [WAITING, WAITING, WAITING | OUT_OF_TIME]


@pytest.mark.parametrize("side", [1, -1])
def test_a_swerve_is_over_once_the_car_has_held_its_line_for_the_settle_time(side):
    case = Case()
    drifts = {7: 0.03, 8: 0.03, 8.9: 0.01, 9: 0.01}
    found = [case.at(time, **PASSED, drift=side * drift) for time, drift in drifts.items()]
    assert found == [WAITING, WAITING, WAITING, SAFE]


@pytest.mark.parametrize("heading", [0.0, 0.3])
def test_a_steered_car_that_holds_its_line_is_not_waited_for(heading):
    road = Path(0, 0, heading)
    case = Case(path=road, ego_path=road)
    assert [case.at(time, **PASSED, drift=0.01) for time in (7, 7.1)] == [WAITING, SAFE]


def test_a_car_that_slips_holds_its_line_if_it_travels_along_its_path():
    case = Case(ego_path=Path.through([0, 20], [0, 0], heading=0.1))
    slips_back = -10 * math.sin(0.1)
    assert [case.at(time, **PASSED, drift=slips_back) for time in (7, 7.1)] == [WAITING, SAFE]


def test_a_collision_course_is_run_on_for_ten_minutes_past_the_limit():
    case = Case()
    found = [case.at(time, (0, 1)) for time in (20, 79)]
    assert found == [{"on_course"}] * 2
    # It eases off at each check, so there is hope until the last.
    assert case.at(619, (0, 0.9)) == {"on_course"}
    assert case.at(620, (0, 0.8)) == {"on_course", "out_of_time"}


def test_an_approach_that_would_outlast_the_overtime_is_unsettled():
    case = Case()  # At 5 cm/s, the gap of about 45 m takes 900 s.
    found = [case.at(time, (0, 0.05)) for time in (79.9, 80, 620)]
    assert found == [{"on_course"}, {"on_course", "unsettled"}, {"on_course", "unsettled"}]


def test_a_finished_script_is_the_deadline_unless_the_sut_has_put_the_contact_off():
    assert Case().at(5, (0, 1), script_is_over=True) == {"on_course"}
    assert Case().at(0.1, script_is_over=True) == WAITING | OUT_OF_TIME
    ended = Case().at(5, (0, 1), script_is_over=True, sut_has_acted=False)
    assert ended == {"on_course", "out_of_time"}
    case = Case()
    found = [case.at(time, (0, 0.05), script_is_over=True) for time in (5, 64.9, 65.1)]
    assert found == [{"on_course"}, {"on_course"}, {"on_course", "unsettled"}]


@pytest.mark.parametrize("late_event", [{"plan": [(0, 0), (25, 0)]}, {"pre_crash_time": 25.0}])
def test_no_time_limit_cuts_the_passive_cars_events_off(late_event):
    passive, driven = (Case(**late_event, reacts=True, passive=flag) for flag in (True, False))
    assert [passive.at(time) for time in (24.9, 25)] == [set(), OUT_OF_TIME]
    assert driven.at(20) == OUT_OF_TIME


def test_a_crossing_is_over_once_both_have_come_and_one_has_left():
    # The paths cross 30 m along the ego's, and 70 m along the target's.
    case = Case(path=Path(30, -70, math.pi / 2))
    for time in (1, 2):
        assert "safe" not in case.at(time, (10, 10), (80, 5))
    assert not case.has_something_in_reach()
    assert "safe" not in case.at(3, (28, 10), (80, 5)), "it came nearer"
    assert "safe" in case.at(4, (28, 10), (90, 5))

    case = Case(path=Path(30, -70, math.pi / 2))
    for time in (1, 2):
        assert "safe" not in case.at(time, (60, 10), (55, 5))
    assert case.has_something_in_reach()
    assert "safe" in case.at(3, (99, 10), (68, 5))


def test_only_an_ended_case_with_something_in_reach_is_watched():
    standing, passed = Case(), Case()
    standing.at(4), passed.at(8, **PASSED)
    assert [standing.is_watched(ended=False), passed.is_watched()] == [False, False]
    assert not standing.is_let_go(99, braking=True)
    assert standing.is_watched()


def test_a_watched_ego_is_let_go_once_it_holds_its_brake_or_at_the_time_limit():
    case = Case()
    case.at(4), case.is_watched()
    assert [case.is_let_go(time, braking=True) for time in (8.9, 9)] == [False, True]
    assert not case.is_let_go(9, braking=True, active=False)
    assert [case.is_let_go(time) for time in (19.9, 20, 21)] == [False, True, True]
    assert [case.is_let_go(time, (0, 1)) for time in (68.9, 69)] == [False, True]


def test_the_end_of_a_script_is_the_time_limit_of_the_watch():
    case = Case()
    case.at(4, script_is_over=True), case.is_watched()
    assert [case.is_let_go(time) for time in (8.9, 9)] == [False, True]


def test_each_case_of_a_batch_is_judged_by_all_of_its_own_objects():
    # Two cars stand in the lane, at 50 m and 100 m. The egos are before, between and past them.
    ego = RoadUser("ego", BODIES["ego"], EAST, np.zeros(3))
    near, far = (RoadUser(f"car{at}", BODIES["car"], EAST, start=at) for at in (50.0, 100.0))
    placed = PlacedScene(Scene(ego, near, [far]), np.zeros(3, np.uint64), 20.0, 0.0)
    scenes, none = pack_scenes([placed]), np.zeros(3, bool)
    distance = np.array([[20.0, 70, 120], [50] * 3, [100] * 3])
    speed = np.array([[0.0, 1, 1], [0] * 3, [0] * 3])
    state = State.on_paths(scenes, 0.5, distance, speed, np.zeros((3, 3)))
    area, rule = ConflictArea(state), EndRule(state, False, 1.0, False)
    found = rule.check(state, area, none, none, none)
    assert found.safe.tolist() == [False, False, True]
    assert found.on_course.tolist() == [False, True, False]
    assert found.waiting.tolist() == [True, False, True]
    rule.watch(state, area, found, ended=~none)
    assert rule.watched.tolist() == [True, False, False]

    # The first car rolls up behind the last ego alone.
    distance[1, 2] += 1
    state = State.on_paths(scenes, 2.0, distance, speed, np.zeros((3, 3)))
    assert rule.check(state, area, none, none, none).safe.tolist() == [True, False, False]
