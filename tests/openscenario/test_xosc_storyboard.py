"""Triggers, priorities and endings. The ego drives at 10 m/s from s=0."""

import math

import pytest

from openscenario.writing import (
    Played,
    after,
    at,
    by_entity,
    by_value,
    car,
    event,
    follow,
    in_lane,
    polyline,
    speed,
    story,
    tag,
    teleport,
    write,
)
from scenario_protocol import run

approx = pytest.approx
OTHER = {"entityRef": "Other"}
BELOW = {"rule": "lessOrEqual", "freespace": True}
S_20 = tag("Position", in_lane(20))
SLOWING = story("Ego", event(speed(0, "linear", "rate", 10), after(0.5), name="slow"))


def fired_at(folder, *conditions, stories="", **more):
    """When an event with these conditions moves `Other`, which stands at s=34 in the next lane."""
    signal = story("Other", event(teleport(at(0, 900)), *conditions, name="signal"))
    path = write(folder, stories, signal, other=teleport(in_lane(34, -2)), stop=3.2, **more)
    trace = Played(path).trace
    return trace["time"][trace["target_y"] > 800].min()


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        pytest.param(after(1), 1, id="time"),
        pytest.param(after(1, delay=0.5), 1.5, id="delay"),
        pytest.param(after(1, edge="rising"), 1, id="rising"),
        pytest.param(after(0, edge="rising"), math.nan, id="no edge if it holds from the start"),
        pytest.param(
            by_value("SimulationTimeCondition", rule="lessThan", value=1, edge="falling", delay=1),
            2,
            id="a delayed falling edge",
        ),
        pytest.param(by_entity("TraveledDistanceCondition", value=12), 1.2, id="travelled"),
        pytest.param(by_entity("ReachPositionCondition", S_20, tolerance=2), 1.8, id="reach"),
        pytest.param(by_entity("DistanceCondition", S_20, value=2, **BELOW), 1.5, id="distance"),
        *(
            pytest.param(
                by_entity(
                    "RelativeDistanceCondition",
                    relativeDistanceType=kind,
                    value=value,
                    **OTHER | BELOW | {"freespace": freespace},
                ),
                time,
                id=f"{kind} {freespace=}",
            )
            # The boxes are 30 m apart along the road and 2 m across; the axles 34 m and 4 m.
            for kind, freespace, value, time in [
                ("longitudinal", True, 10, 2),
                ("longitudinal", False, 10, 2.4),
                ("lateral", True, 2, 0),
                ("lateral", False, 3.9, math.nan),
                ("euclidianDistance", True, 2.5, 2.85),
                ("euclidianDistance", False, 5, 3.1),
            ]
        ),
        pytest.param(
            by_entity(
                "TimeHeadwayCondition",
                relativeDistanceType="longitudinal",
                value=1,
                **OTHER | BELOW,
            ),
            2,
            id="headway",
        ),
        pytest.param(
            by_entity(
                "TimeToCollisionCondition",
                tag("TimeToCollisionConditionTarget/EntityRef", **OTHER),
                relativeDistanceType="longitudinal",
                coordinateSystem="road",
                value=1.5,
                **BELOW,
            ),
            1.5,
            id="time to collision",
        ),
        pytest.param(
            by_entity("TraveledDistanceCondition", value=5, who=["Other", "Ego"]), 0.5, id="any"
        ),
        pytest.param(
            by_entity("TraveledDistanceCondition", value=5, who=["Other", "Ego"], need="all"),
            math.nan,
            id="all",
        ),
        pytest.param(
            by_entity("AngleCondition", angleType="heading", angle=6.28, angleTolerance=0.01),
            0,
            id="angle",
        ),
    ],
)
def test_a_condition_fires_on_time(tmp_path, condition, time):
    assert fired_at(tmp_path, condition) == approx(time, abs=1e-6, nan_ok=True)


def state(kind, name, state):
    named = {"storyboardElementType": kind, "storyboardElementRef": name, "state": state}
    return by_value("StoryboardElementStateCondition", **named)


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        pytest.param(by_entity("SpeedCondition", rule="lessOrEqual", value=4), 1.1, id="speed"),
        pytest.param(
            by_entity("RelativeSpeedCondition", rule="lessOrEqual", value=4, **OTHER),
            1.1,
            id="relative speed",
        ),
        pytest.param(
            by_entity("AccelerationCondition", rule="lessThan", value=-9), 0.51, id="acceleration"
        ),
        pytest.param(by_entity("StandStillCondition", duration=1), 2.5, id="stand still"),
        pytest.param(state("event", "slow", "runningState"), 0.5, id="running"),
        pytest.param(state("action", "slow action", "endTransition"), 1.5, id="end"),
        pytest.param(state("act", "Ego story::Ego act", "completeState"), 1.5, id="complete"),
    ],
)
def test_a_condition_on_an_ego_that_brakes_from_half_a_second(tmp_path, condition, time):
    assert fired_at(tmp_path, condition, stories=SLOWING) == approx(time, abs=1e-6)


def test_a_group_needs_all_its_conditions_at_once(tmp_path):
    assert fired_at(tmp_path, after(1), after(2)) == approx(2)
    assert math.isnan(fired_at(tmp_path, after(1, edge="rising"), after(2)))


@pytest.mark.parametrize(("value", "time"), [("wet", 0), ("dry", math.nan)])
def test_a_parameter_condition(tmp_path, value, time):
    head = tag(
        "ParameterDeclarations/ParameterDeclaration",
        name="road",
        parameterType="string",
        value=value,
    )
    condition = by_value("ParameterCondition", parameterRef="road", rule="equalTo", value="wet")
    assert fired_at(tmp_path, condition, head=head) == approx(time, nan_ok=True)


def test_an_event_repeats_and_counts_in_a_variable(tmp_path):
    head = tag("VariableDeclarations/VariableDeclaration", name="n", variableType="int", value=0)
    add = tag(
        "GlobalAction/VariableAction", tag("ModifyAction/Rule/AddValue", value=2), variableRef="n"
    )
    counting = story("Ego", event(add, after(1), times=3))
    for count, time in ((6, 1.02), (8, math.nan)):
        reached = by_value("VariableCondition", variableRef="n", rule="equalTo", value=count)
        assert fired_at(tmp_path, reached, stories=counting, head=head) == approx(time, nan_ok=True)


@pytest.mark.parametrize(
    ("priority", "final_speed", "moved"),
    [("parallel", 4, True), ("override", 2, True), ("skip", 4, False)],
)
def test_an_events_priority(tmp_path, priority, final_speed, moved):
    speeding = event(speed(10, "linear", "rate", 2), name="speeding")
    jump = event(teleport(at(0, 900)), after(1), priority=priority)
    played = Played(write(tmp_path, story("Other", speeding, jump)))
    assert played.at(2, "target_speed") == approx(final_speed, abs=0.021)
    assert (played.at(2, "target_y") > 800) == moved


def test_the_last_event_of_a_maneuver_can_override_the_one_before(tmp_path):
    speeding = event(speed(10, "linear", "rate", 2), name="speeding")
    slowing = event(speed(0, "linear", "rate", 1), after(1), priority="override")
    played = Played(write(tmp_path, story("Other", slowing, speeding)))
    assert played.at(2, "target_speed") == approx(1)


def test_a_maneuver_group_repeats(tmp_path):
    hop = teleport(tag("RelativeObjectPosition", entityRef="Other", dx=5, dy=0))
    hopping = story("Other", event(hop, after(0, delay=0.5)), times=3)
    played = Played(write(tmp_path, hopping, stop=3))
    assert [played.axle(time)[0] for time in (0.25, 0.75, 1.25, 1.75, 3)] == [
        400,
        405,
        410,
        415,
        415,
    ]


def test_a_new_action_ends_the_one_that_had_the_speed(tmp_path):
    other = teleport(in_lane(400)) + speed(10, "linear", "rate", 2)
    played = Played(write(tmp_path, story("Other", event(speed(1), after(1))), other=other))
    assert played.at(2, "target_speed") == approx(1)


def test_an_acts_stop_trigger_ends_its_actions(tmp_path):
    triggers = tag("StartTrigger/ConditionGroup", after(0.5))
    triggers += tag("StopTrigger/ConditionGroup", after(1.5))
    speeding = story("Other", event(speed(10, "linear", "rate", 2)), triggers=triggers)
    assert Played(write(tmp_path, speeding)).at(2, "target_speed") == approx(2)


def test_a_collision_between_two_others_can_be_a_trigger(tmp_path):
    third = tag("Private", teleport(in_lane(20, -2)), speed(5), entityRef="Third")
    hit = by_entity("CollisionCondition", tag("EntityRef", **OTHER), who=["Third"])
    entities = car("Ego") + car("Other") + car("Third")
    assert fired_at(tmp_path, hit, init=third, entities=entities) == approx(2, abs=0.011)


def test_a_deleted_entity_is_not_hit(tmp_path):
    delete = tag("GlobalAction/EntityAction", "<DeleteEntityAction/>", **OTHER)
    for time, collided in ((0.9, False), (1.1, True)):
        deleting = story("Other", event(delete, after(time)))
        path = write(tmp_path, deleting, other=teleport(in_lane(14)))
        assert Played(path).case["collided"] == collided


def test_a_stop_trigger_does_not_hide_a_contact_that_is_about_to_happen(tmp_path):
    case = Played(write(tmp_path, other=teleport(in_lane(34)), stop=1.5)).case
    assert case["collision_time"] == approx(3, abs=1e-3)


def test_without_a_stop_trigger_a_slow_approach_is_run_to_its_contact(tmp_path):
    path = write(tmp_path, other=teleport(in_lane(104)) + speed(9), stop=None)
    assert Played(path, time_step=0.5).case["collision_time"] == approx(100, abs=0.01)


def test_a_late_event_is_waited_for(tmp_path):
    stopping = story("Other", event(speed(0), by_entity("TraveledDistanceCondition", value=1500)))
    path = write(tmp_path, stopping, other=teleport(in_lane(54)) + speed(10), stop=None)
    assert Played(path, time_step=0.5).case["collision_time"] == approx(155, abs=0.01)


def test_a_pause_in_a_timed_trajectory_is_waited_out(tmp_path):
    way = polyline(at(0, 22), at(0, 22), at(0, -2), times=[0, 30, 36])
    timing = tag("Timing", domainAbsoluteRelative="relative", scale=1, offset=0)
    path = write(tmp_path, ego=teleport(in_lane(0)), other=follow(way, timing), stop=None)
    assert Played(path, time_step=0.5).case["collision_time"] == approx(30 + 20 / 4, abs=0.01)


@pytest.mark.parametrize("last_speed", [0, 0.01])
def test_a_case_in_which_nothing_more_happens_ends(tmp_path, last_speed):
    slowing = story("Ego", event(speed(last_speed, "linear", "rate", 10), after(0.5)))
    case = Played(write(tmp_path, slowing, stop=None), time_step=0.1).case
    assert not case["collided"]
    assert 11.5 <= case["end_time"] <= 12.5


def test_a_case_that_never_settles_is_an_error_and_no_pass(tmp_path):
    never = event(speed(0), by_entity("SpeedCondition", rule="greaterThan", value=50), name="never")
    path = write(
        tmp_path, story("Other", never), other=teleport(in_lane(54)) + speed(10), stop=None
    )
    (error,) = run(path, "ref-none", time_step=0.5).errors.values()
    assert "has not settled; never still waits to start" in error
