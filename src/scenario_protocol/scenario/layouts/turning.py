"""The turning layout: the ego turns across a target that moves parallel to its approach."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, direction, into_frame
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.roads import LANE_WIDTH, TWO_LANES, Road
from scenario_protocol.scenario.scene import RoadUser, Scene, planned_distance

MAX_LATERAL_ACCELERATION = 3.3
ENTRY_RADIUS = 1500.0
LEAD_IN_TIME = 1.0
STRAIGHT_ENDS = 25.0
_NO_CROSSING = "the turn does not cross the target's path: check target_offset"


class Turn(NamedTuple):
    radius: float
    clothoid_deg: float


# Euro NCAP's paths, by side and by speed in km/h.
OFFICIAL_TURNS = {
    "left": {10: Turn(9.0, 20.62), 15: Turn(11.75, 20.93), 20: Turn(14.75, 21.79)},
    "right": {10: Turn(8.0, 22.85)},
}


def turn_segments(side: str, speed: float) -> tuple[tuple[float, float, float], ...]:
    """Clothoid, arc and clothoid of the nearest official turn, enlarged as the speed demands."""
    turns = OFFICIAL_TURNS[side]
    turn = turns[min(turns, key=lambda official: abs(official * KPH - speed))]
    scale = max(1.0, speed**2 / MAX_LATERAL_ACCELERATION / turn.radius)
    gentle, tight = 1 / (ENTRY_RADIUS * scale), 1 / (turn.radius * scale)
    angle = math.radians(turn.clothoid_deg)
    clothoid, arc = 2 * angle / (gentle + tight), (math.pi / 2 - 2 * angle) / tight
    gentle, tight = gentle * common.LEFTWARD[side], tight * common.LEFTWARD[side]
    return (clothoid, gentle, tight), (arc, tight, tight), (clothoid, tight, gentle)


@lru_cache(maxsize=256)
def turn_path(segments: tuple[tuple[float, float, float], ...], wheelbase: float) -> Path:
    """The path of a car whose front axle drives `STRAIGHT_ENDS` metres and turns at the origin."""
    straight = (STRAIGHT_ENDS, 0.0, 0.0)
    return Path.of_clothoids(
        -STRAIGHT_ENDS, 0.0, 0.0, [straight, *segments, straight], wheelbase=wheelbase
    )


def place(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.at_most_one(values, "overlap", "impact_location", "side_location")
    common.at_most_one(values, "overlap", "target_point", "side_location")
    common.require(not cast.obstructions, "the turning layout takes no obstructions")
    speed = values["ego_speed"]
    common.require(speed > 0, "a turning ego needs an ego_speed above 0")
    segments = turn_segments(values["turn"], speed)
    path = turn_path(segments, cast.ego.wheelbase)
    leftward = common.LEFTWARD[values["turn"]]
    target_y = LANE_WIDTH / 2 + leftward * values["target_offset"]
    forward = 1 if values["direction"] == "same" else -1
    end = 2 * STRAIGHT_ENDS + sum(length for length, _, _ in segments)
    meet = _meeting if values["side_location"] is None else _meeting_at_side
    ego_distance, target_x = meet(values, cast, path, end, target_y)
    meeting = max(values["pre_crash_time"], (ego_distance - STRAIGHT_ENDS) / speed + LEAD_IN_TIME)
    start = ego_distance - speed * meeting
    plan = common.target_plan(values, meeting)
    target_path = Path(target_x, target_y, 0.0 if forward > 0 else math.pi)
    return Scene(
        RoadUser("ego", cast.ego, path, speed, start=start),
        RoadUser(
            "target", cast.target, target_path, start=-planned_distance(plan, meeting), plan=plan
        ),
        pre_crash_time=meeting,
        junction_distance=STRAIGHT_ENDS - start - (cast.ego.length - cast.ego.wheelbase) / 2,
        road=Road(path, TWO_LANES),
    )


def _meeting(
    values: Mapping[str, Any], cast: Cast, path: Path, end: float, target_y: float
) -> tuple[float, float]:
    """The ego's distance along its path and the target's x, as the target touches the ego's front.

    The point of contact is the one that `overlap` or `impact_location` aims at.
    """
    ego, target = cast.ego, cast.target
    leftward = common.LEFTWARD[values["turn"]]
    forward = 1 if values["direction"] == "same" else -1
    if values["overlap"] is None:
        share = target.reference if values["target_point"] is None else values["target_point"]
        point_x, point_y = forward * (0.5 - share) * target.length, 0.0
        aim = common.aimed_offset(values, cast)
    else:
        # The overlap is measured to the target's near front corner, on the inside of the turn.
        point_x, point_y = forward * target.length / 2, -leftward * target.width / 2
        aim = leftward * ego.width * (0.5 - abs(values["overlap"]))
    along = np.arange(STRAIGHT_ENDS + 2, end, 0.05)
    x, y, heading = path.pose(along)
    cos, sin = direction(heading)
    target_x = x - point_x + ((target_y + point_y - y) * cos - aim) / sin
    ahead = (target_x - x) * cos + (target_y - y) * sin
    gap = ahead - (ego.length + target.length * abs(cos) + target.width * abs(sin)) / 2
    touching = np.flatnonzero((gap[:-1] > 0) & (gap[1:] <= 0))
    common.require(len(touching), _NO_CROSSING)
    pair = [touching[0] + 1, touching[0]]
    distance, position = (np.interp(0, gap[pair], value[pair]) for value in (along, target_x))
    return float(distance), float(position)


def _meeting_at_side(
    values: Mapping[str, Any], cast: Cast, path: Path, end: float, target_y: float
) -> tuple[float, float]:
    """The ego's distance along its path and the target's x, as the target meets the ego's side.

    The middle of the target's front is then at `side_location` on the side that faces it.
    """
    leftward = common.LEFTWARD[values["turn"]]
    forward = 1 if values["direction"] == "same" else -1
    ahead = (values["side_location"] - 0.5) * cast.ego.length
    aside = leftward * forward * cast.ego.width / 2
    along = np.arange(STRAIGHT_ENDS, end, 0.05)
    x, y, heading = path.pose(along)
    arm_x, arm_y = into_frame(ahead, aside, *direction(-heading))
    past = leftward * (y + arm_y - target_y)
    common.require(past[0] < 0 < past[-1], _NO_CROSSING)
    pair = slice((first := int((past > 0).argmax())) - 1, first + 1)
    distance, point_x = (np.interp(0, past[pair], samples[pair]) for samples in (along, x + arm_x))
    return float(distance), float(point_x) - forward * cast.target.length / 2


TURN = Parameter("turn", "The way the turn goes", default="left", choices=("left", "right"))

TURNING = Layout(
    "turning",
    place,
    (
        common.EGO_SPEED,
        common.TARGET_SPEED,
        TURN,
        common.DIRECTION,
        common.distance(
            "target_offset",
            "From the centre line of the ego's road to the target's path, toward the turn",
            "y",
            required=True,
        ),
        common.OVERLAP,
        common.IMPACT_LOCATION,
        Parameter(
            "side_location",
            "Instead: where the target's front meets the ego's side; 0 is its rear, 100 its front",
            unit="share",
            minimum=0,
            maximum=1,
            label="side",
        ),
        common.TARGET_POINT,
        common.PRE_CRASH_TIME,
        common.RUN_UP,
        common.STEADY,
    ),
)
