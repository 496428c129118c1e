"""Builds an OpenSCENARIO 1.2 file in which every road user follows a polyline."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from scenariogeneration import xosc

from scenario_protocol_openscenario.export.movers import Mover
from scenario_protocol_openscenario.reading.entities import KIND_PROPERTY

MINOR_VERSION = 2
DATE = datetime(2000, 1, 1)
"""The file's date is fixed, so that the same step always gives the same file."""
NO_LIMIT = 1000.0
_CATEGORIES = {"car": "car", "motorcycle": "motorbike", "bicycle": "bicycle", "scooter": "bicycle"}


def scenario_file(
    movers: Sequence[Mover],
    description: str,
    road: str,
    duration: float,
    light: str,
    friction: float,
) -> Element:
    entities, init = xosc.Entities(), xosc.Init()
    init.add_global_action(xosc.EnvironmentAction(_environment(light, friction)))
    board = xosc.StoryBoard(init, _at(duration, "stop"))
    for mover in movers:
        entities.add_scenario_object(mover.name, _entity(mover))
        for action in _actions(mover):
            init.add_init_action(mover.name, action)
        if mover.leaves_at is not None:
            board.add_story(_departure(mover.name, mover.leaves_at))
    scenario = xosc.Scenario(
        description,
        "pytest-scenario-protocol",
        xosc.ParameterDeclarations(),
        entities,
        board,
        xosc.RoadNetwork(road),
        xosc.Catalog(),
        osc_minor_version=MINOR_VERSION,
        creation_date=DATE,
    )
    root: Element = scenario.get_element()
    return root


def _environment(light: str, friction: float) -> Any:
    hour, lux, elevation = (0, 0.1, -0.5) if light == "night" else (12, 100_000, 1.0)
    return xosc.Environment(
        light,
        xosc.TimeOfDay(False, DATE.year, DATE.month, DATE.day, hour, 0, 0),
        xosc.Weather(sun=xosc.Sun(lux, 0, elevation)),
        xosc.RoadCondition(friction),
    )


def _entity(mover: Mover) -> Any:
    """Return the OpenSCENARIO entity for a mover.

    Its reference point is the box's centre, whose speed is the one that was simulated.
    """
    body = mover.body
    box = xosc.BoundingBox(body.width, body.length, body.height, 0, 0, body.height / 2)
    if body.kind == "pedestrian":
        return xosc.Pedestrian(body.name, body.mass, xosc.PedestrianCategory.pedestrian, box)
    if body.kind == "object":
        category = "patch" if body.drive_over else "obstacle"
        return xosc.MiscObject(
            body.name, body.mass, getattr(xosc.MiscObjectCategory, category), box
        )
    # The standard allows no axle behind the reference point, and esmini would move the box for one.
    front, rear = (0.5, body.wheelbase / 2), (0, 0)
    axles = (xosc.Axle(steering, 0.6, body.width, x, 0.3) for steering, x in (front, rear))
    category = getattr(xosc.VehicleCategory, _CATEGORIES[body.kind])
    vehicle = xosc.Vehicle(body.name, category, box, *axles, *[NO_LIMIT] * 3, mass=body.mass)
    vehicle.add_property(KIND_PROPERTY, body.kind)
    return vehicle


def _actions(mover: Mover) -> list[Any]:
    positions = [
        xosc.WorldPosition(round(x, 6), round(y, 6), h=round(heading, 9))
        for x, y, heading in mover.poses.tolist()
    ]
    actions = [xosc.TeleportAction(positions[0])]
    if len(positions) == 1:
        return actions
    at_once = xosc.TransitionDynamics(xosc.DynamicsShapes.step, xosc.DynamicsDimension.time, 0)
    actions.append(xosc.AbsoluteSpeedAction(mover.speed, at_once))
    times = [] if mover.times is None else mover.times.round(9).tolist()
    trajectory = xosc.Trajectory(f"{mover.name} {'as driven' if times else 'as planned'}", False)
    trajectory.add_shape(xosc.Polyline(times, positions))
    timing = (xosc.ReferenceContext.absolute, 1, 0) if times else ()
    actions.append(xosc.FollowTrajectoryAction(trajectory, xosc.FollowingMode.position, *timing))
    if mover.plan:
        moments, speeds = zip(*mover.plan, strict=True)
        spans = [later - earlier for earlier, later in pairwise([0.0, *moments])]
        actions.append(xosc.SpeedProfileAction(list(speeds), xosc.FollowingMode.position, spans))
    return actions


def _at(time: float, purpose: str = "start") -> Any:
    condition = xosc.SimulationTimeCondition(time, xosc.Rule.greaterOrEqual)
    return xosc.ValueTrigger(f"at {time:g} s", 0, xosc.ConditionEdge.none, condition, purpose)


def _departure(name: str, time: float) -> Any:
    title = f"{name} leaves"
    event = xosc.Event(title, xosc.Priority.parallel)
    event.add_action(title, xosc.DeleteEntityAction(name))
    event.add_trigger(_at(time))
    maneuver, group = xosc.Maneuver(title), xosc.ManeuverGroup(title)
    maneuver.add_event(event)
    group.add_actor(name)
    group.add_maneuver(maneuver)
    act, story = xosc.Act(title, _at(0)), xosc.Story(title)
    act.add_maneuver_group(group)
    story.add_act(act)
    return story
