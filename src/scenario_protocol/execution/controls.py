"""Makes the scenes of control runs, in which there is nothing to brake or warn for."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from scenario_protocol.arrays import EARLY, Array, Number, direction, into_frame
from scenario_protocol.protocol.step import Control
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import RoadUser, Scene, follow_plan, planned_distance
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.scenes import PlacedScene

CONTROLS = {"absent": "with the target taken away", "beside": "with the target beside the road"}
"""The words for each kind of control run, by where its target is."""
CLEARANCE = 3.5
"""The metres between the ego's side and a target beside the road, which is a free lane."""
PASSING_TIME = 4.0
DURATION = 6.0
NEAREST_PASSING = 10.0


def as_control(placement: PlacedScene, control: Control, duration: float, seed: int) -> PlacedScene:
    """Turn the placement of one case into that of a control run.

    On a cleared road without a target, the run lasts `duration` seconds.
    """
    placement = replace(placement, least_cruising_share=1.0, min_duration=0.0, is_control=True)
    if (scene := placement.scene).hands_off and scene.road is not None:
        # Here the drift is the hazard, so the ego keeps to the middle of its lane.
        scene = replace(scene, ego=replace(scene.ego, path=scene.road.path), wheel_held_for=0.0)
        placement, duration = replace(placement, scene=scene, time_limit=DURATION), DURATION
    if control.target == "beside":
        beside = _with_target_beside(_from_the_origin(scene))
        return _without_traces_of_the_case(replace(placement, time_limit=DURATION), beside, seed)
    if control.keeps_surroundings or scene.script is not None:
        return replace(placement, hazards_absent=True)
    placement = replace(placement, time_limit=duration, min_duration=duration)
    return _without_traces_of_the_case(placement, _cleared(_from_the_origin(scene)), seed)


def duration_for(collision_time: float, time_limit: float) -> float:
    """Return the seconds to watch an empty road, which is past the passive car's collision.

    The time is rounded up, so that the control runs of many steps come out equal.
    """
    if math.isnan(collision_time):
        return time_limit
    return math.ceil(collision_time / DURATION + EARLY) * DURATION


def _from_the_origin(scene: Scene) -> Scene:
    """Start the ego at the origin, if its way is straight and open so that this changes nothing."""
    if scene.ego.path._curve is not None or scene.road is not None or scene.map_name is not None:
        return scene
    plan = [(_one(time), _one(speed)) for time, speed in scene.ego.plan]
    speed = _one(scene.ego.speed)
    return replace(scene, ego=RoadUser("ego", scene.ego.body, Path(0, 0, 0), speed, plan=plan))


def _cleared(scene: Scene) -> Scene:
    return Scene(
        scene.ego,
        replace(scene.ego, name="target", present=False),
        junction_distance=_one(scene.junction_distance),
        road=scene.road,
        map_name=scene.map_name,
    )


def _without_traces_of_the_case(placement: PlacedScene, scene: Scene, seed: int) -> PlacedScene:
    """Drop what tells one case from another, so that equal control runs can be shared."""
    speed = _one(follow_plan(scene.ego.plan or [(0.0, scene.ego.speed)], 0.0)[0])
    drawn_for = f"{seed} {speed:.3f} {placement.night} {scene.target.body.name}"
    return replace(
        placement,
        scene=scene,
        random_key=np.array([randomness.text_key(drawn_for)], np.uint64),
        set_speed=_one(placement.set_speed),
        friction=_one(placement.friction),
        harmless=False,
        values={},
    )


def _with_target_beside(scene: Scene) -> Scene:
    """Put the target beside the road, going the ego's way at up to half the ego's speed."""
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
    chosen = max(candidates, key=lambda candidate: min(_gap(candidate, *route), offset - 0.5))
    return Scene(ego, chosen, pre_crash_time=PASSING_TIME, road=scene.road, map_name=scene.map_name)


def _gap(user: RoadUser, x: Array, y: Array) -> float:
    """Return the metres from the nearest of these points to the stretch that a road user covers."""
    along, across = into_frame(x - user.path.x, y - user.path.y, *direction(user.path.heading))
    beyond = np.maximum(abs(along) - user.speed * 2 * PASSING_TIME, 0)
    return float(np.hypot(beyond, across).min())


def _one(value: Number) -> float:
    return float(np.ravel(value)[0])
