"""Control runs: scenes in which there is nothing to brake or warn for."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from scenario_protocol.arrays import Array, Number, direction, into_frame
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import RoadUser, Scene, follow_plan, planned_distance
from scenario_protocol.simulation.scenes import PlacedScene

CONTROLS = {"absent": "with the target taken away", "beside": "with the target beside the road"}
"""Each kind, by where its target is."""
CLEARANCE = 3.5
"""Metres between the sides of the ego and of a target beside the road: a free lane."""
PASSING_TIME = 4.0
DURATION = 6.0
NEAREST_PASSING = 10.0


def as_control(placement: PlacedScene, kind: str) -> PlacedScene:
    """`placement` holds one case."""
    placement = replace(placement, least_cruising_share=1.0, min_duration=0.0)
    if (scene := placement.scene).hands_off and scene.road is not None:
        # Here the drift is the hazard, so the ego keeps to the middle of its lane.
        ego = replace(scene.ego, path=scene.road.path)
        scene = replace(scene, ego=ego, wheel_held_for=0.0)
        placement = replace(placement, scene=scene, time_limit=DURATION)
    if kind == "absent":
        return replace(placement, hazards_absent=True)
    return replace(placement, scene=_with_target_beside(placement.scene), time_limit=DURATION)


def _with_target_beside(scene: Scene) -> Scene:
    """The ego passes the target, which goes the same way at up to half the ego's speed."""
    ego, target = scene.ego, scene.target
    plan = ego.plan or [(0.0, ego.speed)]
    ahead = max(_one(planned_distance(plan, PASSING_TIME)), NEAREST_PASSING)
    x, y, heading = map(_one, ego.path.pose(ego.start + ahead))
    cos, sin = map(_one, direction(heading))
    nominal = max(_one(speed) for _, speed in target.plan or [(0.0, target.speed)])
    moving = min(nominal, _one(follow_plan(plan, PASSING_TIME)[0]) / 2)
    offset = (ego.body.width + target.body.width) / 2 + CLEARANCE
    candidates = [
        RoadUser(
            target.name,
            target.body,
            Path(x - sin * leftward, y + cos * leftward, heading),
            speed,
            start=-speed * PASSING_TIME,
        )
        for speed, leftward in product((moving, 0.0), (offset, -offset))
    ]
    # On the inside of a bend, the target's straight way would lead into the ego's.
    route = ego.path.pose(ego.start + np.linspace(0, 3 * ahead, 100))[:2]
    chosen = max(candidates, key=lambda each: min(_gap(each, *route), offset - 0.5))
    return Scene(ego, chosen, pre_crash_time=PASSING_TIME, road=scene.road, map_name=scene.map_name)


def _gap(user: RoadUser, x: Array, y: Array) -> float:
    """From the nearest of these points to the stretch that a road user covers."""
    along, across = into_frame(x - user.path.x, y - user.path.y, *direction(user.path.heading))
    beyond = np.maximum(abs(along) - user.speed * 2 * PASSING_TIME, 0)
    return float(np.hypot(beyond, across).min())


def _one(value: Number) -> float:
    return float(np.ravel(value)[0])
