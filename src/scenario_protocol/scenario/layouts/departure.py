"""An ego that drifts out of its lane, as in the tests of Euro NCAP and of EU 2021/646.

The ego drives straight for 2 s, follows an arc until it drifts at `lateral_speed`, and goes on with
the hands off. Until then the driver holds the wheel, so a SuT has to correct the drift and cannot
prevent it. The radius and the distance from the arc to the line are those of Euro NCAP's Lane
Departure Collisions v1.1. The ego has no indicator, so an intended lane change differs only in its
arc.

These choices are not confirmed by the sources:

- The ego does not start in mid-lane. Its centre is as far from the line as the sideways travel in
  the arc, the steady drift and half its width together.
- The hands come off at the end of the arc. Euro NCAP's longer drift, for systems that act sooner,
  is not offered.
- A target's distance from the line, 1.5 m or 1 m, is to its centre line. Lines have no width.
- An oncoming car meets the ego with its near front corner.
- The 25% at which an overtaking target meets the ego's side are counted from the ego's rear.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from scenario_protocol.arrays import KPH
from scenario_protocol.scenario.bodies import NOBODY
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.roads import LANE_WIDTH, Road, RoadLine, three_lanes
from scenario_protocol.scenario.scene import RoadUser, Scene

STRAIGHT_TIME = 2.0
# From Euro NCAP's Lane Departure Collisions v1.1.
RADII = {0: 600.0, 70: 1200.0, 100: 2400.0, 140: 4800.0}
"""The arc's radius in metres, by the speed in km/h from which it applies."""
INTENDED_SHARE, INTENDED_ABOVE = 2 / 3, 0.4
"""An intended lane change takes this share of the radius, above this sideways speed in m/s."""
STEADY_DRIFT = {
    0.2: 0.7,
    0.3: 0.9,
    0.4: 0.8,
    0.5: 0.75,
    0.6: 0.6,
    0.7: 0.525,
    0.8: 0.4,
    0.9: 0.225,
    1.0: 0.0,
}
"""The metres sideways from the end of the arc to the line, by sideways speed in m/s."""


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.require(not cast.obstructions, "the lane-departure layout takes no obstructions")
    speed, sideways = values["ego_speed"], values["lateral_speed"]
    common.require(speed >= 2 * sideways, "ego_speed must be at least twice lateral_speed")
    leftward, angle = common.LEFTWARD[values["side"]], math.asin(sideways / speed)
    radius = values["radius"] or _radius(speed, sideways, values["departure"] == "intended")
    steady = values["steady_drift"]
    if steady is None:
        steady = float(np.interp(sideways, list(STEADY_DRIFT), list(STEADY_DRIFT.values())))
    room = radius * (1 - math.cos(angle)) + steady
    common.require(room + cast.ego.width <= LANE_WIDTH, "the ego would start outside its lane")
    y = leftward * (LANE_WIDTH / 2 - room - cast.ego.width / 2)
    ends, bend = (1.0, 0.0, 0.0), (radius * angle, leftward / radius, leftward / radius)
    path = Path.of_clothoids(0.0, y, 0.0, [ends, bend, ends])
    ego = RoadUser("ego", cast.ego, path, speed, start=1 - speed * STRAIGHT_TIME)
    target, meeting = RoadUser("target", cast.target, Path(0.0, 0.0, 0.0)), 0.0
    if cast.target.name != NOBODY.name:
        target, meeting = _target(values, cast, ego, 1 + radius * angle)
    road = _road(values["line"], leftward)
    # The wheel is held, or a SuT that steers straight ahead would prevent the drift under test.
    held = speed * STRAIGHT_TIME + radius * angle
    return Scene(
        ego, target, pre_crash_time=meeting, road=road, hands_off=True, wheel_held_for=held
    )


def _radius(speed: float, sideways: float, intended: bool) -> float:
    radius = RADII[max(kph for kph in RADII if speed >= kph * KPH - 1e-9)]
    return radius * (INTENDED_SHARE if intended and sideways > INTENDED_ABOVE + 1e-9 else 1)


@cache
def _road(line: Any, leftward: int) -> Road:
    lines = three_lanes("dashed" if line == "edge" else line)
    if line == "edge":
        lines = [road_line for road_line in lines if road_line.offset_at(0.0) * leftward < 0]
        lines.append(RoadLine(leftward * LANE_WIDTH / 2, "edge"))
    return Road(Path(0.0, 0.0, 0.0), lines)


def _target(
    values: Mapping[str, Any], cast: Cast, ego: RoadUser, arc_end: float
) -> tuple[RoadUser, float]:
    """The target in the next lane, and the time at which it meets an ego that goes on drifting."""
    leftward, body = common.LEFTWARD[values["side"]], cast.target
    y = leftward * (LANE_WIDTH / 2 + values["target_offset"])
    near_side = y - leftward * body.width / 2
    if values["direction"] == "same":
        common.require(values["target_speed"] != ego.speed, "the target needs a speed of its own")
        forward, meets_y = 1, near_side
        ahead, aside = (values["side_location"] - 0.5) * cast.ego.length, cast.ego.width / 2
    else:
        forward, meets_y = -1, near_side if body.kind == "car" else y
        ahead, aside = cast.ego.length / 2, (values["front_location"] - 0.5) * cast.ego.width
    x, ego_y, heading = map(float, ego.path.pose(arc_end + 1))
    cos, sin = math.cos(heading), math.sin(heading)
    further = (meets_y - ego_y - ahead * sin - leftward * aside * cos) / sin
    common.require(further > -1, "the ego reaches the target's lane before the end of its arc")
    meets_x = x + (further + ahead) * cos - leftward * aside * sin
    meeting = (arc_end + 1 + further - float(ego.start)) / float(ego.speed)
    path = Path(meets_x - forward * body.length / 2, y, 0.0 if forward > 0 else math.pi)
    speed = values["target_speed"]
    return RoadUser("target", body, path, speed, start=-speed * meeting), meeting


def _share(name: str, description: str, label: str, default: float) -> Parameter:
    return Parameter(
        name, description, unit="share", default=default, minimum=0, maximum=1.5, label=label
    )


LANE_DEPARTURE = Layout(
    "lane-departure",
    place,
    (
        common.EGO_SPEED,
        Parameter(
            "lateral_speed",
            "Of its drift",
            unit="m/s",
            required=True,
            minimum=0.01,
            maximum=2,
            label="vy",
        ),
        Parameter("side", "Where it drifts to", default="left", choices=("left", "right")),
        Parameter(
            "line", "What it comes to", default="dashed", choices=("dashed", "solid", "edge")
        ),
        Parameter(
            "departure",
            "An intended one has a tighter arc",
            default="unintended",
            choices=("unintended", "intended"),
        ),
        common.distance(
            "radius", "Of its arc; by default Euro NCAP's", "r", minimum=10, maximum=10_000
        ),
        common.distance("steady_drift", "From the end of the arc to the line; the same", "d"),
        common.TARGET_SPEED,
        common.DIRECTION,
        common.distance("target_offset", "From the line to the target's centre", "y", default=1.5),
        _share(
            "front_location",
            "Where an oncoming target meets the front, from the far side",
            "at",
            0.9,
        ),
        _share(
            "side_location", "Where an overtaking one meets the side, from the rear", "side", 0.25
        ),
    ),
    has_conflict=False,
    leaves_lane=True,
)
