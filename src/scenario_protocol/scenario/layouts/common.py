"""Parameters and placements that the built-in layouts share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenario_protocol.arrays import Number
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.layout import Cast
from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.roads import TWO_LANES, Road
from scenario_protocol.scenario.scene import RoadUser, SpeedPlan

LEFTWARD = {"left": 1, "right": -1}
STRAIGHT_ROAD = Road(Path(0.0, 0.0, 0.0), TWO_LANES)


def speed(name: str, description: str, label: str, **options: Any) -> Parameter:
    return Parameter(name, description, unit="m/s", minimum=0, maximum=100, label=label, **options)


def distance(name: str, description: str, label: str | None = None, **options: Any) -> Parameter:
    limits: dict[str, Any] = {"minimum": 0, "maximum": 1000} | options
    return Parameter(name, description, unit="m", label=label, **limits)


def duration(name: str, description: str, label: str, **options: Any) -> Parameter:
    return Parameter(name, description, unit="s", minimum=0, maximum=120, label=label, **options)


def rate(name: str, description: str, label: str, **options: Any) -> Parameter:
    return Parameter(
        name, description, unit="m/s²", minimum=0.1, maximum=30, label=label, **options
    )


EGO_SPEED = speed("ego_speed", "The ego's speed at the start", "v", required=True)
TARGET_SPEED = speed("target_speed", "The target's steady speed", "vt", default=0.0)
PRE_CRASH_TIME = duration("pre_crash_time", "From the start to the meeting", "t", default=4.0)
OVERLAP = Parameter(
    "overlap",
    "The share of the ego's width that covers the target; negative to the right",
    unit="share",
    minimum=-1,
    maximum=1,
    label="o",
)
IMPACT_LOCATION = Parameter(
    "impact_location",
    "Where the target's reference point meets the ego's front: 0 is the right edge, 100 the left",
    unit="share",
    minimum=-20,
    maximum=20,
    label="at",
)
TARGET_POINT = Parameter(
    "target_point",
    "The target's reference point, from its front; by default that of its kind",
    unit="share",
    minimum=0,
    maximum=1,
    label="tp",
)
DIRECTION = Parameter(
    "direction",
    "The way the target goes, against the ego's approach",
    default="same",
    choices=("same", "opposite"),
)
RUN_UP = distance("run_up_distance", "Over which the target gets up to speed from rest", "run")
STEADY = distance("steady_distance", "Between the end of the run-up and the meeting", "steady")


def require(condition: Any, message: str) -> None:
    if not np.all(condition):
        raise ScenarioError(message)


def at_most_one(values: Mapping[str, Any], *names: str) -> None:
    given = [name for name in names if values[name] is not None]
    require(len(given) <= 1, f"{' and '.join(given)} exclude each other")


def exactly_one(values: Mapping[str, Any], *names: str) -> None:
    at_most_one(values, *names)
    require(any(values[name] is not None for name in names), f"{' or '.join(names)} is missing")


def only_with(values: Mapping[str, Any], needed: str, *names: str) -> None:
    for name in names:
        require(values[name] is None or values[needed] is not None, f"{name} needs {needed}")


def aimed_offset(values: Mapping[str, Any], cast: Cast) -> Any:
    """How far left of the ego's centre line the impact location lies."""
    location = values["impact_location"]
    return 0.0 if location is None else cast.ego.width * (location - 0.5)


def target_plan(values: Mapping[str, Any], arrival: Number) -> SpeedPlan:
    """The target's speed plan: any run-up, timed for reaching the meeting point at `arrival`."""
    cruise, run_up = values["target_speed"], values["run_up_distance"]
    only_with(values, "run_up_distance", "steady_distance")
    only_with(values, "steady_distance", "run_up_distance")
    if run_up is None:
        return [(0.0, cruise)]
    require(cruise > 0, "a target with a run-up needs a target_speed above 0")
    up_to_speed = arrival - values["steady_distance"] / cruise
    return [(up_to_speed - 2 * run_up / cruise, 0.0), (up_to_speed, cruise)]


def place_obstructions(cast: Cast, target_edge: Number, target_side: str) -> list[RoadUser]:
    """Place the cast's obstructions beside an ego that drives along the x axis.

    `target_edge` is the x of the target's edge that is nearest to the ego.
    """
    placed: list[RoadUser] = []
    for row in cast.obstructions:
        leftward = LEFTWARD[row.side or target_side]
        near_x = target_edge - row.gap_to_target_path
        near_y = cast.ego.width / 2 + row.gap_to_ego_path
        half_width = max(body.width for body in row.bodies) / 2
        filled = 0.0
        for body in row.bodies:
            centre = filled + body.length / 2
            filled += body.length + row.spacing
            if row.parallel_to == "ego":
                path = Path(near_x - centre, leftward * (near_y + half_width), 0.0)
            else:
                path = Path(
                    near_x - half_width, leftward * (near_y + centre), -leftward * math.pi / 2
                )
            placed.append(RoadUser(f"obstruction{len(placed) + 1}", body, path))
    return placed
