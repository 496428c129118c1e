"""The turn-off and bend layouts: encounters that only look dangerous because a path is curved."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common, turning
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.roads import TWO_LANES, Road
from scenario_protocol.scenario.scene import RoadUser, Scene


def place_turn_off(values: Mapping[str, Any], cast: Cast) -> Scene:
    """Place a slower lead car that turns off the ego's road.

    The ego reaches the place where the lead's rear left its corridor `clearance_time` later.
    """
    ego_speed, target_speed = values["ego_speed"], values["target_speed"]
    common.require(ego_speed > target_speed > 0, "needs an ego_speed above a target_speed above 0")
    common.require(not cast.obstructions, "the turn-off layout takes no obstructions")
    path = turning.turn_path(
        turning.turn_segments(values["turn"], target_speed), cast.target.wheelbase
    )
    cleared, rear_x = _leaves_corridor(path, cast)
    meeting = values["pre_crash_time"]
    ego_x = rear_x - cast.ego.length / 2 - ego_speed * meeting
    start = cleared - target_speed * (meeting - values["clearance_time"])
    return Scene(
        RoadUser("ego", cast.ego, Path(ego_x, 0.0, 0.0), ego_speed),
        RoadUser("target", cast.target, path, target_speed, start=start),
        pre_crash_time=meeting,
        road=common.STRAIGHT_ROAD,
    )


def _leaves_corridor(path: Path, cast: Cast) -> tuple[float, float]:
    """The target's distance along its path, and its rearmost x, as it leaves the ego's corridor."""
    distance, target = turning.STRAIGHT_ENDS, cast.target
    while True:
        x, y, heading = map(float, path.pose(distance))
        cos, sin = abs(math.cos(heading)), abs(math.sin(heading))
        if abs(y) - (target.length * sin + target.width * cos) / 2 > cast.ego.width / 2:
            return distance, x - (target.length * cos + target.width * sin) / 2
        distance += 0.1


def place_bend(values: Mapping[str, Any], cast: Cast) -> Scene:
    """Place an ego and a target that pass each other in the middle of a bend."""
    common.require(not cast.obstructions, "the bend layout takes no obstructions")
    leftward, radius = common.LEFTWARD[values["turn"]], values["radius"]
    meeting, sweep = values["pre_crash_time"], values["bend_angle"]
    target_radius = radius - leftward * values["lateral_offset"]
    common.require(target_radius > 1, "lateral_offset must be well under the radius")

    def arc(size: float, forward: int, speed: float) -> tuple[Path, float]:
        angle = 0.0 if forward > 0 else sweep
        curvature = forward * leftward / size
        ends, bend = (1.0, 0.0, 0.0), (size * sweep, curvature, curvature)
        heading = leftward * angle + (0.0 if forward > 0 else math.pi)
        x = size * math.sin(angle) - math.cos(heading)
        y = leftward * (radius - size * math.cos(angle)) - math.sin(heading)
        start = 1 + size * sweep / 2 - speed * meeting
        return Path.of_clothoids(x, y, heading, [ends, bend, ends]), start

    ego_path, ego_start = arc(radius, 1, values["ego_speed"])
    forward = 1 if values["direction"] == "same" else -1
    target_path, target_start = arc(target_radius, forward, values["target_speed"])
    return Scene(
        RoadUser("ego", cast.ego, ego_path, values["ego_speed"], start=ego_start),
        RoadUser("target", cast.target, target_path, values["target_speed"], start=target_start),
        pre_crash_time=meeting,
        road=Road(ego_path, TWO_LANES),
    )


TURN_OFF = Layout(
    "turn-off",
    place_turn_off,
    (
        common.EGO_SPEED,
        common.TARGET_SPEED,
        turning.TURN,
        common.duration(
            "clearance_time", "Between its leaving and the ego's coming", "c", default=1.0
        ),
        common.PRE_CRASH_TIME,
    ),
    has_conflict=False,
)

BEND = Layout(
    "bend",
    place_bend,
    (
        common.EGO_SPEED,
        common.TARGET_SPEED,
        turning.TURN,
        common.DIRECTION,
        common.distance("radius", "Of the ego's path", "r", required=True, minimum=5),
        Parameter(
            "bend_angle",
            "By which the road turns",
            unit="rad",
            default=math.pi / 3,
            minimum=math.radians(1),
            maximum=math.pi,
            label="a",
        ),
        common.distance(
            "lateral_offset", "Of the target's path, to the left", "y", default=3.5, minimum=-1000
        ),
        common.PRE_CRASH_TIME,
    ),
    has_conflict=False,
)
