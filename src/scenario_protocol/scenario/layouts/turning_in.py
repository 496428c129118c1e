"""The turn-into-path layout: a car turns out of a side road into another car's way.

The other car drives straight along the x axis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_protocol.arrays import direction
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.scenario.boxes import Box, Pair
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common, turning
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path, trace_clothoids
from scenario_protocol.scenario.roads import LANE_WIDTH, TWO_LANES, Road
from scenario_protocol.scenario.scene import RoadUser, Scene

FAR_BEHIND = 200.0


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.require(not cast.obstructions, "the turn-into-path layout takes no obstructions")
    turner, other = ("ego", "target") if values["turning"] == "ego" else ("target", "ego")
    turning_speed, speed = values[f"{turner}_speed"], values[f"{other}_speed"]
    common.require(turning_speed > 0, f"a turning {turner} needs a {turner}_speed above 0")
    joins = values["direction"] == "same"
    common.require(
        joins or values["turn"] == "left", "a right turn does not cross the other's lane"
    )
    common.require(
        speed > (turning_speed if joins else 0),
        f"the {other} is too slow to reach the car that turns: raise {other}_speed",
    )
    turning_body, body = getattr(cast, turner), getattr(cast, other)
    path, from_side, end = _turn(values["turn"], joins, turning_speed, turning_body)
    distance = _intruded(
        path, end, turning_body, from_side, (values["intrusion"] - 0.5) * body.width
    )
    meeting = max(
        values["pre_crash_time"],
        (distance - turning.STRAIGHT_ENDS) / turning_speed + turning.LEAD_IN_TIME,
    )
    users = {
        turner: RoadUser(
            turner, turning_body, path, turning_speed, start=distance - turning_speed * meeting
        ),
        other: RoadUser(
            other,
            body,
            Path(0.0, 0.0, 0.0),
            speed,
            start=_touching(body, path, distance, turning_body) - speed * meeting,
        ),
    }
    ego = users["ego"]
    junction = turning.STRAIGHT_ENDS + ego.body.wheelbase / 2 if turner == "ego" else -LANE_WIDTH
    return Scene(
        ego,
        users["target"],
        pre_crash_time=meeting,
        junction_distance=junction - ego.start - ego.body.length / 2,
        road=Road(ego.path, TWO_LANES),
    )


def _turn(side: str, joins: bool, speed: float, body: Body) -> tuple[Path, int, float]:
    """The turning car's path, the side that it comes from, and the path's length.

    The path begins along the y axis. The side is 1 for the other car's left, and -1 for its right.
    """
    straight = (turning.STRAIGHT_ENDS, 0.0, 0.0)
    segments = [straight, *turning.turn_segments(side, speed), straight]
    from_side = 1 if joins and side == "left" else -1
    heading = -from_side * math.pi / 2
    _, y, _, along = trace_clothoids(0.0, 0.0, heading, segments)
    start_y = (0.0 if joins else LANE_WIDTH) - y[-1]
    path = Path.of_clothoids(0.0, start_y, heading, segments, wheelbase=body.wheelbase)
    return path, from_side, float(along[-1])


def _intruded(path: Path, end: float, body: Body, from_side: int, past_centre: float) -> float:
    """The distance along `path` at which the turning car has intruded far enough.

    Its foremost corner is then `past_centre` metres past the other car's centre line.
    """
    along = np.arange(0, end, 0.05)
    _, y, heading = path.pose(along)
    cos, sin = direction(heading)
    reach = -from_side * y + (body.length * abs(sin) + body.width * abs(cos)) / 2
    common.require(reach.max() > past_centre, "the turn does not reach that far: lower intrusion")
    pair = slice((first := int((reach > past_centre).argmax())) - 1, first + 1)
    return float(np.interp(past_centre, reach[pair], along[pair]))


def _touching(body: Body, path: Path, distance: float, turning_body: Body) -> float:
    """The x of the straight car's centre as its front touches the turning car at `distance`."""
    x, y, heading = path.pose(distance)
    turner = Box(
        *np.array([x, y, *direction(heading), turning_body.length / 2, turning_body.width / 2])
    )
    straight = Box(*np.array([-FAR_BEHIND, 0, 1, 0, body.length / 2, body.width / 2]))
    return float(boxes.overlap_interval(Pair.of(straight, turner), -1.0, 0.0)[0]) - FAR_BEHIND


TURN_INTO_PATH = Layout(
    "turn-into-path",
    place,
    (
        common.EGO_SPEED,
        common.speed("target_speed", "The target's steady speed", "vt", required=True),
        Parameter("turning", "Who turns", default="target", choices=("target", "ego")),
        turning.TURN,
        Parameter(
            "direction",
            "The way it goes after the turn, against the other car",
            default="same",
            choices=("same", "opposite"),
        ),
        Parameter(
            "intrusion",
            "How far across the other's width it has come at the contact",
            unit="share",
            default=0.5,
            minimum=0.05,
            maximum=1,
            label="in",
        ),
        common.PRE_CRASH_TIME,
    ),
    has_conflict=False,
)
