"""The longitudinal layout: a standing, slower, braking or oncoming target in line with the ego."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_protocol.scenario.bodies import NOBODY
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import RoadUser, Scene, SpeedPlan, planned_distance


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.at_most_one(values, "overlap", "impact_location", "lateral_offset")
    common.at_most_one(values, "gap", "time_gap")
    common.at_most_one(values, "target_deceleration", "run_up_distance")
    ego_speed, meeting = values["ego_speed"], values["pre_crash_time"]
    forward = 1 if values["direction"] == "same" else -1
    plan = _plan(values)
    if values["gap"] is not None:
        gap = values["gap"]
    elif values["time_gap"] is not None:
        gap = values["time_gap"] * ego_speed
    elif cast.target.name == NOBODY.name and not np.all(ego_speed > 0):
        gap = 1.0
    else:
        common.require(
            ego_speed > forward * values["target_speed"],
            "the ego never reaches a target that is as fast as it is: set gap or time_gap",
        )
        gap = ego_speed * meeting - forward * planned_distance(plan, meeting)
    common.require(gap > 0, "the ego and the target overlap at the start")
    heading = 0.0 if forward > 0 else math.pi
    path = Path(gap + cast.target.length / 2, _offset(values, cast), heading)
    return Scene(
        RoadUser("ego", cast.ego, Path(-cast.ego.length / 2, 0.0, 0.0), ego_speed),
        RoadUser("target", cast.target, path, plan=plan),
        common.place_obstructions(cast, gap, "right"),
        pre_crash_time=meeting,
        road=common.STRAIGHT_ROAD,
    )


def _plan(values: Mapping[str, Any]) -> SpeedPlan:
    if values["target_deceleration"] is None:
        return common.target_plan(values, values["pre_crash_time"])
    start, before, after = (
        values[name] for name in ("target_brake_time", "target_speed", "target_final_speed")
    )
    common.require(after <= before, "target_final_speed must not exceed target_speed")
    return [(start, before), (start + (before - after) / values["target_deceleration"], after)]


def _offset(values: Mapping[str, Any], cast: Cast) -> Any:
    overlap = values["overlap"]
    if overlap is not None:
        common.require(overlap != 0, "an overlap of 0 has no side: use lateral_offset")
        shift = cast.target.width / 2 - cast.ego.width * (abs(overlap) - 0.5)
        # Euro NCAP's 100 % is a special case: the centre lines coincide.
        return np.where(abs(overlap) >= 1, 0.0, np.sign(overlap) * shift)
    if values["lateral_offset"] is not None:
        return values["lateral_offset"]
    return common.aimed_offset(values, cast)


LONGITUDINAL = Layout(
    "longitudinal",
    place,
    (
        common.EGO_SPEED,
        common.TARGET_SPEED,
        common.DIRECTION,
        common.OVERLAP,
        common.IMPACT_LOCATION,
        common.distance(
            "lateral_offset", "Of the target's centre, to the left", "y", minimum=-1000
        ),
        common.PRE_CRASH_TIME,
        common.distance("gap", "Between the bumpers at the start, instead of pre_crash_time"),
        common.duration("time_gap", "The gap as a time at the ego's speed", "tg"),
        common.rate("target_deceleration", "With which the target brakes", "d"),
        common.duration("target_brake_time", "When it starts to brake", "tb", default=1.0),
        common.speed("target_final_speed", "Down to which it brakes", "vf", default=0.0),
        common.RUN_UP,
        common.STEADY,
    ),
    vectorized=True,
    has_conflict=False,
)
