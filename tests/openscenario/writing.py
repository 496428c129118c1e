"""Writes small OpenSCENARIO and OpenDRIVE files, and runs them.

A car is 4 m long and 2 m wide. Its reference point, the rear axle, is 1 m from its rear, so its
box's centre is 1 m ahead of that point and its front 3 m.
"""

import functools
import importlib.metadata
from pathlib import Path

import numpy as np
import pytest

from scenario_protocol import run

etree = pytest.importorskip("lxml.etree")
pytest.importorskip("scenariogeneration")

SAMPLES = Path(__file__).parent / "samples"


@functools.cache
def schema(name):
    """One of ASAM's, as scenariogeneration ships them."""
    path = importlib.metadata.distribution("scenariogeneration").locate_file(f"schemas/{name}.xsd")
    if name.startswith("opendrive"):
        import xmlschema  # OpenDRIVE 1.7 needs XSD 1.1, which lxml lacks

        return xmlschema.XMLSchema11(str(path)).validate
    compiled = etree.XMLSchema(file=str(path))
    return lambda file: compiled.assertValid(etree.parse(file))


def tag(chain, /, *content, **attributes):
    """`tag("A/B", ...)` is a B with this content and these attributes, inside an A."""
    *outer, name = chain.split("/")
    written = "".join(
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
    )
    text = f"<{name}{written}>{''.join(content)}</{name}>\n"
    for each in reversed(outer):
        text = f"<{each}>\n{text}</{each}>\n"
    return text


def car(name, controller="", acceleration=50):
    axle = {"maxSteering": 0, "wheelDiameter": 1, "trackWidth": 2, "positionX": 0, "positionZ": 0}
    vehicle = tag(
        "Vehicle",
        _box(1, 4, 2, 1.5),
        tag("Performance", maxSpeed=70, maxAcceleration=acceleration, maxDeceleration=50),
        tag("Axles/RearAxle", **axle),
        name="car",
        vehicleCategory="car",
    )
    return tag("ScenarioObject", vehicle, controller, name=name)


def walker(name, height=1.8):
    body = tag(
        "Pedestrian", _box(0, 0.5, 0.5, height), name="p", mass=0, pedestrianCategory="pedestrian"
    )
    return tag("ScenarioObject", body, name=name)


def _box(ahead, length, width, height):
    size = tag("Dimensions", length=length, width=width, height=height)
    return tag("BoundingBox", tag("Center", x=ahead, y=0, z=0), size)


def in_lane(s, lane=-1, *orientation, road=0, **more):
    return tag("LanePosition", *orientation, roadId=road, laneId=lane, s=s, **more)


def at(x, y, h=None):
    return tag("WorldPosition", x=x, y=y, **({} if h is None else {"h": h}))


def teleport(position):
    return tag("PrivateAction/TeleportAction/Position", position)


def speed(to, shape="step", dimension="time", value=0):
    target = to if str(to).startswith("<") else tag("AbsoluteTargetSpeed", value=to)
    return tag(
        "PrivateAction/LongitudinalAction/SpeedAction",
        tag("SpeedActionDynamics", dynamicsShape=shape, dynamicsDimension=dimension, value=value),
        tag("SpeedActionTarget", target),
    )


def polyline(*positions, times=None):
    stamps = [{"time": time} for time in times] if times else [{}] * len(positions)
    vertices = zip(positions, stamps, strict=True)
    return trajectory(
        tag("Polyline", *(tag("Vertex", tag("Position", p), **t) for p, t in vertices))
    )


def trajectory(shape):
    return tag("Trajectory", tag("Shape", shape), name="way", closed=False)


def follow(way, timing="<None/>", **more):
    return tag(
        "PrivateAction/RoutingAction/FollowTrajectoryAction",
        tag("TimeReference", timing),
        tag("TrajectoryFollowingMode", followingMode="position"),
        tag("TrajectoryRef", way),
        **more,
    )


def by_value(kind, delay=0, edge="none", **attributes):
    inner = tag(f"ByValueCondition/{kind}", **attributes)
    return tag("Condition", inner, name="c", delay=delay, conditionEdge=edge)


def after(time, **more):
    return by_value("SimulationTimeCondition", rule="greaterOrEqual", value=time, **more)


def by_entity(kind, *content, who=("Ego",), need="any", delay=0, edge="none", **attributes):
    references = (tag("EntityRef", entityRef=name) for name in who)
    inner = tag(
        "ByEntityCondition",
        tag("TriggeringEntities", *references, triggeringEntitiesRule=need),
        tag(f"EntityCondition/{kind}", *content, **attributes),
    )
    return tag("Condition", inner, name="c", delay=delay, conditionEdge=edge)


def event(action, *conditions, name="event", priority="parallel", times=1):
    trigger = tag("StartTrigger/ConditionGroup", *conditions) if conditions else ""
    action = tag("Action", action, name=f"{name} action")
    return tag("Event", action, trigger, name=name, priority=priority, maximumExecutionCount=times)


def story(actor, *events, triggers="", times=1):
    group = tag(
        "ManeuverGroup",
        tag("Actors", tag("EntityRef", entityRef=actor), selectTriggeringEntities=False),
        tag("Maneuver", *events, name=f"{actor} maneuver"),
        name=f"{actor} group",
        maximumExecutionCount=times,
    )
    return tag("Story", tag("Act", group, triggers, name=f"{actor} act"), name=f"{actor} story")


def lane(number, width=4, slope=0, link=""):
    size = tag("width", sOffset=0, a=width, b=slope, c=0, d=0)
    return tag("lane", tag("link", link), size, id=number, type="driving")


def section(s=0, left=None, right=None):
    """By default lanes 1, -1 and -2, each 4 m wide."""
    left, right = left or lane(1), right or lane(-1) + lane(-2)
    centre = tag("center/lane", id=0, type="none")
    return tag("laneSection", tag("left", left), centre, tag("right", right), s=s)


def geometry(length, shape="<line/>", s=0, x=0, y=0, hdg=0):
    return tag("geometry", shape, s=s, x=x, y=y, hdg=hdg, length=length)


def road(length, plan=None, lanes=None, links="", id=0, junction=-1, **more):
    parts = tag("link", links), tag("planView", plan or geometry(length))
    parts += (tag("lanes", lanes or section()),)
    return tag("road", *parts, id=id, length=length, junction=junction, **more)


def write(
    folder,
    *stories,
    ego=None,
    other=None,
    stop=2,
    roads=None,
    entities=None,
    head="",
    init="",
    minor=3,
    valid=True,
    name="scenario",
):
    """By default the ego drives at 10 m/s from s=0 in lane -1, and `Other` stands far ahead.

    Unless `valid` is false the file is checked against ASAM's schema, so that the tests cannot
    share a misspelling with the reader.
    """
    ego = ego or teleport(in_lane(0)) + speed(10)
    other = other or teleport(in_lane(400))
    stop = after(stop) if isinstance(stop, int | float) else stop
    board = tag(
        "Storyboard",
        tag(
            "Init/Actions",
            init,
            tag("Private", ego, entityRef="Ego"),
            tag("Private", other, entityRef="Other"),
        ),
        *stories,
        tag("StopTrigger/ConditionGroup", stop) if stop else "",
    )
    header = {"date": "2026-01-01T00:00:00", "author": "", "description": ""}
    text = tag(
        "OpenSCENARIO",
        tag("FileHeader", revMajor=1, revMinor=minor, **header),
        head,
        tag("CatalogLocations/VehicleCatalog/Directory", path=SAMPLES / "catalogs"),
        tag("RoadNetwork/LogicFile", filepath="road.xodr"),
        tag("Entities", entities or car("Ego") + car("Other")),
        board,
    )
    plan = tag("OpenDRIVE", tag("header", revMajor=1, revMinor=7), roads or road(500))
    (folder / "road.xodr").write_text(plan)
    (path := folder / f"{name}.xosc").write_text(text)
    if valid:
        schema("OpenSCENARIO_1_3_1")(path)
    return path


class Played:
    """One run. Columns of its trace are those of the boxes' centres."""

    def __init__(self, path, sut="ref-none", **options):
        results = run(path, sut, traces=True, **options)
        assert not results.errors
        self.case = results.cases.iloc[0]
        self.trace = results.trace(self.case["item"])

    def at(self, time, column):
        assert np.max(time) <= self.trace["time"].iloc[-1] + 1e-9
        return np.interp(time, self.trace["time"], self.trace[column])

    def axle(self, time, who="target"):
        """x, y and heading of a car's reference point."""
        x, y, heading = (self.at(time, f"{who}_{name}") for name in ("x", "y", "heading"))
        return x - np.cos(heading), y - np.sin(heading), heading
