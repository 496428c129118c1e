"""What a protocol adds to the scene of any layout: further road users, and tables of speeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scenario_protocol.arrays import Array, direction
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.bodies import Body
from scenario_protocol.scenario.paths import Curve, Path
from scenario_protocol.scenario.scene import RoadUser, Scene, SpeedPlan, follow_plan


@dataclass(frozen=True, kw_only=True)
class Other:
    """A road user that a protocol adds to a layout's scene, in SI units.

    It is placed relative to where the centre of the `ego` or of the `target` is at the start.
    """

    name: str
    body: Body
    relative_to: str
    ahead: float
    left: float
    heading: float
    plan: SpeedPlan
    relative_speed: float | None
    hazard: bool


def with_others(scene: Scene, others: Sequence[Other]) -> Scene:
    if not others:
        return scene
    for other in others:
        if other.name in (user.name for user in scene.road_users):
            raise ScenarioError(f"other: the layout has a road user called '{other.name}' already")
    hazards = [other.name for other in others if other.hazard]
    if hazards:
        hazards[:0] = scene.hazards or [scene.target.name]
    added = [_placed(other, scene) for other in others]
    return replace(scene, others=[*scene.others, *added], hazards=hazards or scene.hazards)


def _placed(other: Other, scene: Scene) -> RoadUser:
    anchor = scene.ego if other.relative_to == "ego" else scene.target
    plan = other.plan
    if other.relative_speed is not None:
        plan = [(0.0, _initial_speed(anchor) + other.relative_speed)]
    if anchor is scene.ego:
        along = anchor.start + other.ahead
        forward, across = direction(other.heading)
        if anchor.path._curve is not None and not across:
            path, start = _beside(
                anchor.path._curve, other.left, np.asarray(along), bool(forward < 0)
            )
            return RoadUser(other.name, other.body, path, start=start, plan=plan)
        (x, y, heading), ahead = anchor.path.pose(along), 0.0
    else:
        (x, y, heading), ahead = anchor.path.pose(anchor.start), other.ahead
    cos, sin = direction(heading)
    x, y = x + ahead * cos - other.left * sin, y + ahead * sin + other.left * cos
    return RoadUser(other.name, other.body, Path(x, y, heading + other.heading), plan=plan)


def _beside(curve: Curve, left: float, along: Array, oncoming: bool) -> tuple[Path, Array]:
    """A path `left` metres beside a curve, and the distance on that path that is beside `along`."""
    path, length = _parallel(curve, left, oncoming)
    start = along - left * (curve.poses(along)[3] - curve.table[3, 0])
    return path, length - start if oncoming else start


@lru_cache(maxsize=64)
def _parallel(curve: Curve, left: float, oncoming: bool) -> tuple[Path, float]:
    x, y, _, course = curve.table
    if (left * np.diff(course) >= curve.spacing).any():
        raise ScenarioError(f"other: the ego's path bends too tightly to follow {left:g} m beside")
    cos, sin = direction(course)
    points = np.array([x - left * sin, y + left * cos])
    length = float(np.hypot(*np.diff(points)).sum())
    return Path.through(*points[:, :: -1 if oncoming else 1]), length


def _initial_speed(user: RoadUser) -> Array:
    return follow_plan(user.plan or [(0.0, user.speed)], 0.0)[0]


def with_target_speeds(scene: Scene, table: SpeedPlan) -> Scene:
    """Copy the scene with a target that starts at its own place and speed, and follows `table`."""
    target, first = scene.target, _initial_speed(scene.target)
    if any(np.any(speed != first) for _, speed in target.plan):
        raise ScenarioError("target_speeds: the layout's keys change the target's speed already")
    if table[0][0] > 0:
        table = [(0.0, first), *table]
    elif np.any((first != 0) & ~np.isclose(first, table[0][1])):
        raise ScenarioError("target_speeds: its speed at 0 s is not target_speed; leave one out")
    return replace(scene, target=replace(target, plan=table))
