"""The crossing layout: a target crosses the ego's straight path at the origin."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Number, direction
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import RoadUser, Scene, SpeedPlan, planned_distance


class _Appointment(NamedTuple):
    """A box's centre has to be `distance` metres past the origin, along its path, at `time`."""

    distance: Number
    time: Number


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.at_most_one(values, "priority_level", "impact_location")
    common.at_most_one(values, "priority_level", "target_point")
    common.at_most_one(values, "priority_level", "ego_acceleration")
    common.at_most_one(values, "stop_short", "run_up_distance")
    common.require(values["target_speed"] > 0, "a crossing target needs a target_speed above 0")
    heading = -common.LEFTWARD[values["side"]] * values["angle"]
    ego_reach = _reach(cast.ego, cast.target, heading)
    target_reach = _reach(cast.target, cast.ego, heading)
    ego_plan = _ego_plan(values)
    if values["priority_level"] is None:
        ego_due, target_due = _by_impact_location(values, cast, heading)
    else:
        ego_due, target_due = _by_priority(values, ego_reach, target_reach)
    target_plan = common.target_plan(values, target_due.time)
    ego_start = ego_due.distance - planned_distance(ego_plan, ego_due.time)
    target_start = target_due.distance - planned_distance(target_plan, target_due.time)
    if values["stop_short"] is not None:
        target_plan = _stopping_plan(values, -target_reach - values["stop_short"] - target_start)
    target_path = Path(0.0, 0.0, heading)
    return Scene(
        RoadUser("ego", cast.ego, Path(0.0, 0.0, 0.0), start=ego_start, plan=ego_plan),
        RoadUser("target", cast.target, target_path, start=target_start, plan=target_plan),
        common.place_obstructions(cast, -cast.target.width / 2, values["side"]),
        pre_crash_time=values["pre_crash_time"],
        junction_distance=-ego_reach - ego_start if values["place"] == "junction" else math.inf,
        road=common.STRAIGHT_ROAD,
    )


def _reach(body: Body, other: Body, heading: Number) -> Any:
    """How far before the origin a box's centre is when the box enters the other's corridor."""
    cos, sin = direction(heading)
    return body.length / 2 + (other.width + body.width * abs(cos)) / (2 * abs(sin))


def _by_priority(
    values: Mapping[str, Any], ego_reach: Number, target_reach: Number
) -> tuple[_Appointment, _Appointment]:
    level, later = values["priority_level"], values["pre_crash_time"]
    ego_lead = np.maximum(level, 0) * 2 * ego_reach / values["ego_speed"]
    target_lead = np.maximum(-level, 0) * 2 * target_reach / values["target_speed"]
    return _Appointment(-ego_reach, later - ego_lead), _Appointment(
        -target_reach, later - target_lead
    )


def _by_impact_location(
    values: Mapping[str, Any], cast: Cast, heading: Number
) -> tuple[_Appointment, _Appointment]:
    cos, sin = direction(heading)
    point = cast.target.reference if values["target_point"] is None else values["target_point"]
    # The reference point lies on the side of the target that faces the ego.
    half_width = cast.target.width / 2
    along = (common.aimed_offset(values, cast) - half_width * cos * np.sign(sin)) / sin
    front = along * cos - half_width * abs(sin)
    meeting = values["pre_crash_time"]
    return (
        _Appointment(front - cast.ego.length / 2, meeting),
        _Appointment(along - (0.5 - point) * cast.target.length, meeting),
    )


def _ego_plan(values: Mapping[str, Any]) -> SpeedPlan:
    acceleration = values["ego_acceleration"]
    if acceleration is None:
        common.require(values["ego_speed"] > 0, "an ego_speed of 0 needs ego_acceleration")
        return [(0.0, values["ego_speed"])]
    common.require(values["ego_speed"] == 0, "ego_acceleration needs an ego_speed of 0")
    to_meeting = np.sqrt(2 * values["ego_start_gap"] / acceleration)
    start = values["pre_crash_time"] - to_meeting
    common.require(start >= 0, "pre_crash_time is too short for the standing start")
    # Twice the time to the meeting gets the ego across before it levels off.
    return [(start, 0.0), (start + 2 * to_meeting, 2 * to_meeting * acceleration)]


def _stopping_plan(values: Mapping[str, Any], room: Number) -> SpeedPlan:
    cruise = values["target_speed"]
    braking = cruise / values["target_deceleration"]
    start = room / cruise - braking / 2
    common.require(start >= 0, "the target has no room to stop short: raise pre_crash_time")
    return [(start, cruise), (start + braking, 0.0)]


CROSSING = Layout(
    "crossing",
    place,
    (
        common.EGO_SPEED,
        common.speed("target_speed", "The target's steady speed", "vt", required=True),
        Parameter(
            "side", "Where the target comes from", default="right", choices=("left", "right")
        ),
        Parameter(
            "angle",
            "Between the two headings; above 90 the target comes toward the ego",
            unit="rad",
            default=math.pi / 2,
            minimum=math.radians(10),
            maximum=math.radians(170),
            label="a",
        ),
        Parameter(
            "priority_level",
            "Positive when the ego is first; instead of an impact location",
            minimum=-100,
            maximum=100,
            label="pl",
        ),
        common.IMPACT_LOCATION,
        common.TARGET_POINT,
        common.PRE_CRASH_TIME,
        common.RUN_UP,
        common.STEADY,
        common.distance("stop_short", "The target stops this far from the ego's side", "stop"),
        common.rate("target_deceleration", "With which it stops short", "d", default=1.5),
        common.rate("ego_acceleration", "For a standing start", "ae"),
        common.distance("ego_start_gap", "From a standing ego to the meeting", "gap", default=2.9),
        Parameter(
            "place",
            "Whether the map shows a junction here",
            default="junction",
            choices=("junction", "road"),
        ),
    ),
    vectorized=True,
)
