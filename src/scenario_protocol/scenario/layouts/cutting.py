"""The cut-in and cut-out layouts: a road user changes into the ego's lane, or out of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, direction
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.scenario.layout import Cast, Layout
from scenario_protocol.scenario.layouts import common, lane_change
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import SAMPLE_SPACING, Path
from scenario_protocol.scenario.roads import LANE_WIDTH, Road, three_lanes
from scenario_protocol.scenario.scene import RoadUser, Scene, follow_plan, planned_distance

# UN R157, 5.2.5.2: a cut-in has to be avoided if the TTC at intrusion exceeds the closing speed
# over twice this deceleration, plus this time.
RULE_DECELERATION, RULE_TIME = 6.0, 0.35
INTRUSION = 0.3
"""The metres that the nearer front tyre is past the lane marking at the moment of intrusion."""

THREE_LANES = Road(Path(0.0, 0.0, 0.0), three_lanes())


def _changing_lanes(
    name: str, body: Body, change: lane_change.LaneChange, path: Path, time: float
) -> RoadUser:
    start = lane_change.STRAIGHT_END - change.speed * time
    return RoadUser(name, body, path, start=start, plan=change.plan(time))


def _pose_at(user: RoadUser, time: float | Array) -> tuple[Array, Array, Array]:
    return user.path.pose(user.start + planned_distance(user.plan or [(0.0, user.speed)], time))


def _box_at(user: RoadUser, time: Array) -> boxes.Box:
    x, y, heading = _pose_at(user, time)
    half_sizes = np.array([user.body.length, user.body.width]) / 2
    return boxes.Box(x, y, *direction(heading), *half_sizes)


def _instants(user: RoadUser, first: float, last: float) -> Array:
    """Times from `first` to `last`, between which the road user moves one path sample at most."""
    fastest = max(float(speed) for _, speed in user.plan)
    return np.linspace(first, last, int((last - first) * fastest / SAMPLE_SPACING) + 2)


def place_cut_in(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.require(not cast.obstructions, "the cut-in layout takes no obstructions")
    common.exactly_one(values, "gap", "ttc", "intrusion_margin")
    leftward, forward = common.LEFTWARD[values["side"]], 1 if values["direction"] == "same" else -1
    change = lane_change.lane_change(values, values["target_speed"], runs_up_outside=True)
    y = common.aimed_offset(values, cast) + leftward * (change.width or values["lateral_offset"])
    path = lane_change.path_of(change, y, -leftward, forward)
    target = _changing_lanes("target", cast.target, change, path, values["lane_change_time"])
    time, gap = _timing(values, target, values["ego_speed"] - forward * values["target_speed"])
    front = float(_pose_at(target, time)[0]) - cast.target.length / 2 - gap
    ego_x = front - cast.ego.length / 2 - values["ego_speed"] * time
    return Scene(
        RoadUser("ego", cast.ego, Path(ego_x, 0.0, 0.0), values["ego_speed"]),
        target,
        pre_crash_time=target.plan[-1][0],
        road=THREE_LANES,
    )


def _timing(values: Mapping[str, Any], target: RoadUser, closing: float) -> tuple[float, float]:
    """The time for which the cut-in's parameters fix the gap between the bumpers, and that gap."""
    started, turned, _, ended = (float(time) for time, _ in target.plan)
    if values["gap"] is not None:
        return started if values["lateral_speed"] is None else turned, values["gap"]
    common.require(closing > 0, "the ego never reaches a target that is as fast as it is: set gap")
    if values["ttc"] is not None:
        return ended, values["ttc"] * closing
    times, leftward = _instants(target, started, ended), common.LEFTWARD[values["side"]]
    box = _box_at(target, times)
    tyres = (box.corner(target.body.wheelbase / target.body.length, side)[1] for side in (-1, 1))
    nearer = np.min([leftward * tyre_y for tyre_y in tyres], axis=0)
    past = LANE_WIDTH / 2 - INTRUSION - nearer
    common.require(past[0] < 0 < past.max(), "intrusion_margin needs a target that enters the lane")
    first = int((past > 0).argmax())
    time = float(np.interp(0, past[first - 1 : first + 1], times[first - 1 : first + 1]))
    ttc = closing / (2 * RULE_DECELERATION) + RULE_TIME + values["intrusion_margin"]
    return time, ttc * closing


def place_cut_out(values: Mapping[str, Any], cast: Cast) -> Scene:
    common.require(not cast.obstructions, "the cut-out layout takes no obstructions")
    common.at_most_one(values, "gap", "time_gap")
    common.exactly_one(values, "target_gap", "ttc")
    ego_speed, target_speed = values["ego_speed"], values["target_speed"]
    speed = ego_speed if values["lead_speed"] is None else values["lead_speed"]
    common.require(speed > target_speed, "the lead has to be faster than the target")
    change = lane_change.lane_change(values, speed, runs_up_outside=False)
    path = lane_change.path_of(change, 0.0, common.LEFTWARD[values["side"]])
    body, time = cast.fit(cast.bodies["car"]), values["lane_change_time"]
    lead = _changing_lanes("lead", body, change, path, time)

    gap, room = values["gap"], values["target_gap"]
    if gap is None:
        gap = ego_speed * (2.0 if values["time_gap"] is None else values["time_gap"])
    if room is None:
        room = values["ttc"] * (speed - target_speed)
    common.require(gap > 0 and room > 0, "the gaps before and behind the lead must be above 0")
    ego_x = float(_pose_at(lead, 0.0)[0]) - (body.length + cast.ego.length) / 2 - gap
    target_x = float(_pose_at(lead, time)[0]) + (body.length + cast.target.length) / 2 + room
    target_path = Path(target_x - target_speed * time, common.aimed_offset(values, cast), 0.0)
    target = RoadUser("target", cast.target, target_path, target_speed)

    passed = time + 2 * (room + body.length + cast.target.length) / (speed - target_speed)
    crashed = _stopped_by(lead, target, _instants(lead, time, passed))
    return Scene(
        RoadUser("ego", cast.ego, Path(ego_x, 0.0, 0.0), ego_speed),
        target,
        [crashed or lead],
        pre_crash_time=lead.plan[-1][0],
        hazards=["target", "lead"] if crashed else [],
        road=THREE_LANES,
    )


def _stopped_by(lead: RoadUser, target: RoadUser, times: Array) -> RoadUser | None:
    """The lead with a plan that stops it dead against the target, or None if it gets past."""
    pair = boxes.Pair.of(_box_at(lead, times), _box_at(target, times))
    if not (touching := boxes.separation(pair) == 0).any():
        return None
    common.require(target.speed == 0, "the lead runs into the moving target: give it more room")
    time = float(times[max(touching.argmax() - 1, 0)])
    earlier = [point for point in lead.plan if point[0] < time]
    crash = (time, float(follow_plan(lead.plan, time)[0])), (time, 0.0)
    return replace(lead, plan=[*earlier, *crash])


def _time(name: str, description: str, label: str, minimum: float) -> Parameter:
    return Parameter(name, description, unit="s", minimum=minimum, maximum=60, label=label)


CUT_IN = Layout(
    "cut-in",
    place_cut_in,
    (
        common.EGO_SPEED,
        common.speed("target_speed", "The target's speed along the road", "vt", required=True),
        Parameter("side", "Where the target comes from", default="left", choices=("left", "right")),
        common.DIRECTION,
        common.distance(
            "gap",
            "Between the bumpers once lateral_speed is reached, or else as the change starts",
            minimum=-100,
        ),
        _time("ttc", "Instead: of an ego that holds its speed, as the change ends", "ttc", -60),
        _time("intrusion_margin", "Instead: TTC beyond the limit of UN R157, 5.2.5.2", "m", -60),
        *lane_change.PARAMETERS,
        common.IMPACT_LOCATION,
    ),
    has_conflict=False,
)

CUT_OUT = Layout(
    "cut-out",
    place_cut_out,
    (
        common.EGO_SPEED,
        common.speed("lead_speed", "Of the car that cuts out; by default the ego's", "vl"),
        common.TARGET_SPEED,
        Parameter("side", "Where the lead goes", default="left", choices=("left", "right")),
        common.distance("gap", "From the ego to the lead, at the start"),
        common.duration("time_gap", "That gap as a time at the ego's speed; by default 2 s", "tg"),
        common.distance("target_gap", "From the lead to the target, as the change starts", "d"),
        _time("ttc", "Instead: the lead's, as the change starts", "ttc", 0),
        *lane_change.PARAMETERS,
        common.IMPACT_LOCATION,
    ),
    has_conflict=False,
)
