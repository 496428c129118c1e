"""The model of a lane change: an arc, a straight and an arc.

UN R157 describes a lane change by its sideways speed, and Euro NCAP by its length and radius.

If it is given by its sideways speed, the speed along the road is constant, and the body stays
parallel to the road by default. The arcs take 1.5 m/s² but at most 1 m sideways, which is our
choice. With only `ego_speed`, `target_speed`, `gap` and `lateral_speed`, a cut-in then has the
geometry of the Joint Research Centre's program JRC-FSM, except in its last metre: that program's
car stops its sideways motion at once.

If it is given by its length and radius, the speed along the path is constant, and the body turns by
default. It is unconfirmed that this is the shape in Euro NCAP's protocol.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path, trace_clothoids
from scenario_protocol.scenario.roads import LANE_WIDTH
from scenario_protocol.scenario.scene import SpeedPlan

RUN_UP_ACCELERATION = 1.5
SLOWEST = 0.01
WIDEST_ARC = 1.0
"""The most metres sideways that an arc between the two lanes' centres covers by default."""
STRAIGHT_END = 1.0
"""The metres of straight path before a lane change's first arc, and after its last."""


class LaneChange(NamedTuple):
    angle: float
    """The angle between the straight and the road, in radians."""
    entry: float
    straight: float
    exit: float
    """`entry`, `straight` and `exit` are the lengths of the three parts, in metres."""
    speed: float
    speed_on_straight: float
    turns: bool = True
    """True if the body points along its path, and false if it stays parallel to the road."""

    def sideways(self, arc: float) -> float:
        """The metres sideways that an arc of the length `arc` covers."""
        return arc * (1 - math.cos(self.angle)) / self.angle if self.angle else 0.0

    @property
    def width(self) -> float:
        return self.sideways(self.entry + self.exit) + self.straight * math.sin(self.angle)

    def plan(self, start: float) -> SpeedPlan:
        """The speed plan of a change that begins at the time `start`.

        Its four points are the start, and the end of each of the three parts.
        """
        usual, fastest = self.speed, self.speed_on_straight
        if not self.angle:
            return [(start, usual)] * 4
        turned = start + 2 * self.entry / (usual + fastest)
        across = turned + self.straight / fastest
        end = across + 2 * self.exit / (usual + fastest)
        return [(start, usual), (turned, fastest), (across, fastest), (end, usual)]


@lru_cache(maxsize=1024)
def path_of(change: LaneChange, y: float, leftward: int, forward: int = 1) -> Path:
    """The path of a lane change that starts at (0, `y`).

    `leftward` is 1 to move toward +y and -1 toward -y. `forward` is 1 to drive along +x and -1
    against it.
    """
    heading = 0.0 if forward > 0 else math.pi
    if not change.angle:
        return Path(0.0, y, heading)
    entry, exit_ = (
        leftward * forward * change.angle / length for length in (change.entry, change.exit)
    )
    ends = STRAIGHT_END, 0.0, 0.0
    parts = (change.entry, entry, entry), (change.straight, 0.0, 0.0), (change.exit, -exit_, -exit_)
    xs, ys, course, _ = trace_clothoids(0.0, y, heading, [ends, *parts, ends])
    return Path.through(xs, ys, course if change.turns else heading)


def lane_change(values: Mapping[str, Any], speed: float, runs_up_outside: bool) -> LaneChange:
    """Build the lane change that `values` describe, for a road user at `speed`.

    `runs_up_outside` applies to a change that is given by its sideways speed. The first arc then
    comes in addition to `lateral_offset`, so that speed is reached `lateral_offset` from the end.
    """
    common.exactly_one(values, "lateral_speed", "lane_change_length")
    common.only_with(values, "lateral_speed", "lateral_acceleration")
    common.only_with(values, "lane_change_length", "lane_change_radius")
    common.only_with(values, "lane_change_radius", "lane_change_length")
    if values["lateral_speed"] is not None and values["lateral_speed"] < SLOWEST:
        return LaneChange(0.0, 0.0, 0.0, 0.0, speed, speed)
    common.require(speed > 0, "a road user that changes lanes needs a speed above 0")
    if values["lateral_speed"] is None:
        return _by_length(values, speed)._replace(turns=values["body"] != "parallel")
    change = _by_lateral_speed(values, speed, runs_up_outside)
    return change._replace(turns=values["body"] == "turning")


def _by_lateral_speed(values: Mapping[str, Any], speed: float, runs_up_outside: bool) -> LaneChange:
    """A lane change at a constant speed along the road, and so a higher speed along the path."""
    sideways, width = values["lateral_speed"], values["lateral_offset"]
    angle, fastest = math.atan2(sideways, speed), math.hypot(sideways, speed)
    run_up = sideways / (values["lateral_acceleration"] or RUN_UP_ACCELERATION)
    arc = inner = run_up * (speed + fastest) / 2
    across_per_metre = (1 - math.cos(angle)) / angle
    if values["lateral_acceleration"] is None:
        inner = min(arc, min(WIDEST_ARC, width / 3) / across_per_metre)
    left = width - inner * across_per_metre * (1 if runs_up_outside else 2)
    common.require(left >= 0, "lateral_acceleration is too low to reach lateral_speed in the lane")
    entry = arc if runs_up_outside else inner
    return LaneChange(angle, entry, left / math.sin(angle), inner, speed, fastest)


def _by_length(values: Mapping[str, Any], speed: float) -> LaneChange:
    length, radius = values["lane_change_length"], values["lane_change_radius"]
    # The straight is an inner tangent of two circles, `length` and `across` apart.
    across = 2 * radius - values["lateral_offset"]
    squared = length**2 + across**2 - 4 * radius**2
    common.require(
        squared >= 0 and across > 0,
        "two arcs of lane_change_radius do not cover lateral_offset within lane_change_length",
    )
    straight = math.sqrt(squared)
    angle = math.atan2(length, across) - math.atan2(straight, 2 * radius)
    return LaneChange(angle, radius * angle, straight, radius * angle, speed, speed)


PARAMETERS = (
    Parameter(
        "lateral_speed",
        "Of the lane change, as UN R157 gives it; below 0.01 there is none",
        unit="m/s",
        minimum=0,
        maximum=5,
        label="vy",
    ),
    common.rate("lateral_acceleration", "With which it is reached; by default 1.5", "ay"),
    common.distance("lane_change_length", "Along the road, as Euro NCAP gives it", "l", minimum=1),
    common.distance("lane_change_radius", "Of its two arcs", "r", minimum=1, maximum=10_000),
    common.distance(
        "lateral_offset", "How far it goes", "y", default=LANE_WIDTH, minimum=0.1, maximum=20
    ),
    common.duration("lane_change_time", "When it starts", "t", default=2.0),
    Parameter(
        "body",
        "By default parallel to the road with lateral_speed, as in UN R157, and else turning",
        choices=("parallel", "turning"),
    ),
)
