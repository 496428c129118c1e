"""Conditions on the road, on signals and on changing parameters, and scenario_runner's dialect."""

import numpy as np
import pytest

from openscenario.writing import (
    Played,
    after,
    at,
    by_entity,
    by_value,
    event,
    in_lane,
    speed,
    story,
    tag,
    teleport,
    write,
)
from scenario_protocol import ScenarioError, Sut, run
from support import TtcAeb

approx = pytest.approx


def fires_at(folder, condition, *stories, signals="", **parts):
    """When the condition first holds, or None. It shows as a change of the ego's speed."""
    path = write(
        folder,
        *stories,
        story("Ego", event(speed(11), condition, name="shows")),
        **{"stop": 6} | parts,
    )
    path.write_text(path.read_text().replace("</RoadNetwork>", f"{signals}</RoadNetwork>"))
    trace = Played(path, time_step=0.1).trace
    later = trace["time"][trace["ego_speed"] > 10.5]
    return None if later.empty else approx(later.iloc[0] - 0.1, abs=0.101)


def test_off_the_road(tmp_path):
    condition = by_entity("OffroadCondition", who=["Other"], duration=1)
    assert fires_at(tmp_path, condition) is None
    # It crosses the road's left edge, at y = 4, after 2 s.
    assert fires_at(tmp_path, condition, other=teleport(at(300, 0, np.pi / 2)) + speed(2)) == 3.05


def test_at_the_end_of_the_road(tmp_path):
    condition = by_entity("EndOfRoadCondition", who=["Other"], duration=1)
    assert fires_at(tmp_path, condition, other=teleport(in_lane(480)) + speed(10)) == 3.05
    assert fires_at(tmp_path, condition, other=teleport(in_lane(400)) + speed(10)) is None


@pytest.mark.parametrize(
    ("lanes", "more", "time"),
    [
        # The other stands in lane -2 at s=10, with its front at 13. The ego looks 5 m back.
        ((-1, -1), {"freeSpace": True}, 1.85),
        ((-1, -1), {"freeSpace": False}, 1.55),
        ((0, 0), {"freeSpace": True}, 0.05),
        ((1, 1), {"freeSpace": True, "oppositeLanes": True}, 0.05),
        ((1, 1), {"freeSpace": True}, None),
        ((-3, -2), {"freeSpace": True}, None),
    ],
)
def test_a_clearance(tmp_path, lanes, more, time):
    condition = by_entity(
        "RelativeClearanceCondition",
        tag("RelativeLaneRange", **{"from": lanes[0], "to": lanes[1]}),
        **{"distanceForward": 20, "distanceBackward": 5, "oppositeLanes": False} | more,
    )
    assert fires_at(tmp_path, condition, other=teleport(in_lane(10, -2)), stop=3) == time


def controller(name, **more):
    phases = (
        tag(
            "Phase",
            tag("TrafficSignalState", trafficSignalId=name, state=state),
            name=state,
            duration=time,
        )
        for state, time in (("red", 2), ("green", 3))
    )
    return tag("TrafficSignalController", *phases, name=name, **more)


SIGNALS = tag("TrafficSignals", controller("a"), controller("b", reference="a", delay=1.5))


def signal_action(kind, time, **attributes):
    action = tag(f"GlobalAction/InfrastructureAction/TrafficSignalAction/{kind}", **attributes)
    return story("Other", event(action, after(time)))


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_traffic_signals(tmp_path):
    def turns(name, state, *stories):
        condition = by_value("TrafficSignalCondition", edge="rising", name=name, state=state)
        return fires_at(tmp_path, condition, *stories, signals=SIGNALS)

    assert (turns("a", "green"), turns("a", "red"), turns("b", "green")) == (2, 5, 3.5)
    forced = signal_action("TrafficSignalStateAction", 0.5, name="a", state="off")
    assert (turns("a", "off", forced), turns("a", "green", forced)) == (0.5, 2)
    early = signal_action(
        "TrafficSignalControllerAction", 0.5, trafficSignalControllerRef="a", phase="green"
    )
    assert turns("a", "red", early) == 3.5
    phase = by_value(
        "TrafficSignalControllerCondition", trafficSignalControllerRef="a", phase="green"
    )
    assert fires_at(tmp_path, phase, signals=SIGNALS) == 2


def test_a_misspelt_state_of_a_signal_is_refused(tmp_path):
    condition = by_value("TrafficSignalCondition", name="a", state="gren")
    with pytest.raises(ScenarioError, match="nothing in the file sets the signal 'a' to 'gren'"):
        fires_at(tmp_path, condition, signals=SIGNALS)


def test_a_changed_parameter_shows_in_conditions(tmp_path):
    head = tag(
        "ParameterDeclarations/ParameterDeclaration", name="n", parameterType="double", value=1
    )

    def change(content, time):
        action = tag("GlobalAction/ParameterAction", content, parameterRef="n")
        return event(action, after(time), name=f"at {time}")

    changes = (
        change(tag("SetAction", value=4), 1),
        change(tag("ModifyAction/Rule/MultiplyByValue", value=2), 2),
    )
    condition = by_value("ParameterCondition", parameterRef="n", rule="equalTo", value=8)
    assert fires_at(tmp_path, condition, story("Other", *changes), head=head) == 2


def for_carla(path):
    path.write_text(path.read_text().replace('description=""', 'description="CARLA:Test"'))
    return path


def criterion(name, **attributes):
    values = {"parameterRef": "", "value": "", "rule": "lessThan"} | attributes
    return by_value("ParameterCondition", edge="rising", **values).replace(
        'name="c"', f'name="criteria_{name}"'
    )


def test_criteria_become_requirements(pytester):
    def outcome(sut, *criteria):
        write(pytester.path, other=teleport(in_lane(44)), stop=after(6) + "".join(criteria))
        options = "--scenario-protocol=scenario.xosc", "--scenario-time-step=0.1"
        result = pytester.runpytest(*options, f"--scenario-sut={sut}")
        return result.ret, " ".join(result.stdout.str().split())

    status, text = outcome("ref-none", criterion("CollisionTest"), criterion("RunningStopTest"))
    assert status == 1
    assert "criteria_CollisionTest: required no contact" in text
    assert "criteria_RunningStopTest is not checked" in text
    far, near = (criterion("DrivenDistanceTest", parameterRef="d", value=x) for x in (41, 30))
    assert outcome("ref-aeb", criterion("CollisionTest"), criterion("KeepLaneTest"), near)[0] == 0
    assert "required distance_driven of at least 41" in outcome("ref-aeb", far)[1]
    slow = criterion("MaxVelocityTest", parameterRef="v", value=9)
    assert "required peak_speed of at most 9, but it was 10" in outcome("ref-aeb", slow)[1]


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_scenario_runners_frame_is_left_handed(tmp_path):
    path = for_carla(write(tmp_path, other=teleport(at(24, 8, -np.pi / 2)) + speed(2), stop=4))
    # It walks north from y = -8, with its front 3 m ahead, and is across the ego's lane by 2 s.
    assert Played(path, time_step=0.1).case["collision_time"] == approx(2, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_scenario_runner_knows_no_edges_and_holds_a_step(tmp_path):
    at_once = by_entity("SpeedCondition", edge="rising", rule="greaterThan", value=1)
    done = by_value(
        "StoryboardElementStateCondition",
        storyboardElementType="event",
        storyboardElementRef="walk",
        state="completeState",
    )
    events = event(speed(2, "step", "distance", 3), at_once, name="walk"), event(speed(0), done)
    played = Played(for_carla(write(tmp_path, story("Other", *events), stop=3)), time_step=0.05)
    assert played.axle(3)[0] == approx(403, abs=0.11)


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_a_held_step_that_follows_the_cars_limits_still_changes_the_speed(tmp_path):
    follow = speed(2, "step", "time", 1).replace(
        "dynamicsShape", 'followingMode="follow" dynamicsShape'
    )
    played = Played(
        for_carla(write(tmp_path, story("Other", event(follow)), stop=3)), time_step=0.05
    )
    assert played.axle(3)[0] - played.axle(2)[0] == approx(2, abs=0.01)


@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
@pytest.mark.parametrize(
    ("module", "runs"), [("pedestrian_control", True), ("carla_auto_pilot_control", False)]
)
def test_scenario_runners_controllers_act_once_assigned(tmp_path, module, runs):
    named = tag("Controller", tag("Properties/Property", name="module", value=module), name="c")
    assign = tag("PrivateAction/ControllerAction/AssignControllerAction", named)
    for_carla(write(tmp_path, other=teleport(in_lane(400)) + assign))
    write(tmp_path, name="plain")
    assert run(tmp_path, Sut("aeb", TtcAeb), time_step=0.5).complete == runs
