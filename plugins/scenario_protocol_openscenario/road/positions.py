"""Reads positions, routes and trajectories, which can each be defined by the others.

Each reader gives a function of the world, since a position can be relative to an entity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

from scenario_protocol_openscenario.playing.actors import Actor, NoEntitiesError, World
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road import trajectories
from scenario_protocol_openscenario.road.lanes import (
    advance,
    along_centre,
    lane_beside,
    lane_centre,
)
from scenario_protocol_openscenario.road.network import STRATEGIES, Spot
from scenario_protocol_openscenario.road.roads import END_TOLERANCE, Road
from scenario_protocol_openscenario.road.routes import Route
from scenario_protocol_openscenario.road.tracks import MAX_LENGTH, Pose
from scenario_protocol_openscenario.road.trajectories import Segment, Trajectory

T = TypeVar("T")
LANES_OF_THE_ROUTE = (
    "on a route against the s-axis, a laneId is taken to count in the route's direction"
)


class Place(NamedTuple):
    pose: Pose
    spot: Spot | None = None
    oriented: bool = False
    """This is true if the file states the heading."""


Position: TypeAlias = Callable[[World], Place]


def _located(node: Node, compute: Callable[[World], T]) -> Callable[[World], T]:
    """Wrap `compute` so that its ValueError becomes an error at the node's file and line."""

    def checked(world: World) -> T:
        try:
            return compute(world)
        except ValueError as error:
            raise node.error(str(error)) from None

    return checked


def _computed_once(
    node: Node, reading: Reading, compute: Callable[[World], T]
) -> Callable[[World], T]:
    """Compute a value now if it refers to no entity, so that its faults show before any run.

    Otherwise the returned function computes it at each call.
    """
    try:
        value = _located(node, compute)(World({}, reading.network, {}))
    except NoEntitiesError:
        return _located(node, compute)
    return lambda _: value


def read_position(holder: Node, reading: Reading) -> Position:
    """Read the position inside `holder`, and return a function that finds it in a world.

    An <Orientation> without a `type` is relative from version 1.3 on, and absolute before. A
    relative one counts from the s-axis for road and relative lane positions, and from the lane's
    traffic for lane positions.
    """
    node = holder.child()
    if node.tag not in _READERS:
        raise node.unsupported()
    node.ignore("z", "dz")
    unturned = _READERS[node.tag](node, reading)
    if (orientation := node.optional("Orientation")) is None:
        return _computed_once(node, reading, unturned)
    orientation.ignore("p", "r")
    is_relative_by_default = reading.version >= (1, 3) or reading.dialect.scenario_runner
    default = "relative" if is_relative_by_default else "absolute"
    relative = orientation.choice("type", ("relative", "absolute"), default) == "relative"
    angle = orientation.number("h", 0.0) * reading.dialect.leftward

    def turned(world: World) -> Place:
        pose, spot, _ = unturned(world)
        return Place(pose._replace(heading=angle + pose.heading * relative), spot, True)

    return _computed_once(node, reading, turned)


def spot_of(actor: Actor) -> Spot:
    if (spot := actor.spot()) is None or spot.lane is None:
        raise ValueError(f"{actor.name} is in no lane of the road network")
    return spot


def _on_road(road: Road, s: float, t: float, forward: bool, lane: int | None = None) -> Place:
    if not road.reaches(s):
        raise ValueError(f"s={s:g} is not on road {road.id}, which is {road.length:g} m long")
    x, y, heading = road.pose(s, t)
    spot = Spot(road, s, t, lane or road.lane_at(s, t))
    return Place(Pose(x, y, heading + (0 if forward else math.pi)), spot)


def _world(node: Node, reading: Reading) -> Position:
    if offset := reading.network.shifted_by:
        raise node.error(
            f"is not supported on a map with an <offset> ({offset.file}:{offset.line})"
        )
    node.ignore("p", "r")
    leftward = reading.dialect.leftward
    pose = Pose(node.number("x"), node.number("y") * leftward, node.number("h", 0.0) * leftward)
    place = Place(pose, oriented=node.has("h"))
    return lambda _: place


def _relative_world(node: Node, reading: Reading) -> Position:
    name, dx, dy = reading.entity(node), node.number("dx"), node.number("dy")
    dy *= reading.dialect.leftward

    def place(world: World) -> Place:
        x, y, heading = world.actor(name).pose
        return Place(Pose(x + dx, y + dy, heading))

    return place


def _relative_object(node: Node, reading: Reading) -> Position:
    name, dx, dy = reading.entity(node), node.number("dx"), node.number("dy")
    dy *= reading.dialect.leftward
    return lambda world: Place(world.actor(name).pose.moved(dx, dy))


def _road(node: Node, reading: Reading) -> Position:
    road, s, t = reading.network.road(node, "roadId"), node.number("s"), node.number("t")
    return lambda _: _on_road(road, s, t, forward=True)


def _lane(node: Node, reading: Reading) -> Position:
    road, lane = reading.network.road(node, "roadId"), node.integer("laneId")
    s, offset = node.number("s"), node.number("offset", 0.0)
    if reading.dialect.scenario_runner and road.runs_forward(lane):
        offset = -offset  # scenario_runner counts it to the right of the traffic.
    forward = reading.lanes_face_along_s or road.runs_forward(lane)
    return lambda _: _on_road(road, s, lane_centre(road, lane, s) + offset, forward, lane)


def _relative_road(node: Node, reading: Reading) -> Position:
    name, ds, dt = reading.entity(node), node.number("ds"), node.number("dt")

    def place(world: World) -> Place:
        here = spot_of(actor := world.actor(name))
        forward = here.runs_forward(actor.heading) or not reading.dialect.scenario_runner
        (road, s, t, _), same_way = advance(
            world.network, here, ds if forward else -ds, actor.route
        )
        return _on_road(road, s, t + (dt if same_way else -dt), same_way == forward)

    return place


def _relative_lane(node: Node, reading: Reading) -> Position:
    """Read a <RelativeLanePosition>.

    `ds` counts along the s-axis, `dsLane` the way that the entity faces, and `dLane` in lane ids.
    """
    if node.has("ds") == node.has("dsLane"):
        raise node.error("needs either ds or dsLane")
    name, lanes = reading.entity(node), node.integer("dLane")
    ds, offset = node.number("ds" if node.has("ds") else "dsLane"), node.number("offset", 0.0)
    along_lane, scenario_runner = node.has("dsLane"), reading.dialect.scenario_runner
    # Without an orientation, the position faces as its entity does, even against the s-axis.
    faces_along_s = bool(node.element.all("Orientation")) and not scenario_runner

    def place(world: World) -> Place:
        here = spot_of(actor := world.actor(name))
        forward = here.runs_forward(actor.heading)
        if along_lane:
            (road, s, _, lane), same_way = along_centre(
                world.network, here, forward, ds, actor.route
            )
        else:
            ahead = -ds if scenario_runner and not forward else ds
            (road, s, _, lane), same_way = advance(world.network, here, ahead, actor.route)
        assert lane is not None
        side = 1 if same_way else -1
        lane = lane_beside(lane, lanes * side)
        t = lane_centre(road, lane, s) + offset * side
        return _on_road(road, s, t, same_way == (forward or faces_along_s), lane)

    return place


def _on_route(node: Node, reading: Reading) -> Position:
    """Read a <RoutePosition>.

    An oncoming lane cannot be named where the route runs against the s-axis.
    """
    route = read_route(node.child("RouteRef").child(), reading)
    where = node.child("InRoutePosition").child("FromRoadCoordinates", "FromLaneCoordinates")
    distance = where.number("pathS", least=0)
    lane = where.integer("laneId") if where.tag == "FromLaneCoordinates" else None
    left = where.number("t") if lane is None else where.number("laneOffset", 0.0)

    def place(world: World) -> Place:
        (road, forward), s = route(world).at(distance)
        side = 1 if forward else -1
        if lane is None:
            return _on_road(road, s, left * side, forward)
        # Against the s-axis, some authors name the road's own lane, and some count as if the road
        # ran the route's way. Both mean the lane whose traffic goes that way.
        side = 1 if road.runs_forward(lane) == forward else side
        if side < 0:
            reading.notes.add(LANES_OF_THE_ROUTE)
        t = lane_centre(road, lane * side, s) + left * side
        return _on_road(road, s, t, forward, lane * side)

    return place


def _on_trajectory(node: Node, reading: Reading) -> Position:
    trajectory = read_trajectory(node.child("TrajectoryRef").child(), reading)
    s, t = node.number("s", least=0), node.number("t", 0.0)

    def place(world: World) -> Place:
        track = trajectory(world, None).track
        if s > track.length + END_TOLERANCE:
            raise ValueError(f"s={s:g} is not on the trajectory, which is {track.length:g} m long")
        return Place(track.pose(s)._replace(heading=track.course(s)).moved(0, t))

    return place


_READERS: dict[str, Callable[[Node, Reading], Position]] = {
    "WorldPosition": _world,
    "RelativeWorldPosition": _relative_world,
    "RelativeObjectPosition": _relative_object,
    "RoadPosition": _road,
    "RelativeRoadPosition": _relative_road,
    "LanePosition": _lane,
    "RelativeLanePosition": _relative_lane,
    "RoutePosition": _on_route,
    "TrajectoryPosition": _on_trajectory,
}


def read_route(reference: Node, reading: Reading) -> Callable[[World], Route]:
    node = reading.catalogs.resolve(reference, "Route")
    _refuse_closed(node)
    waypoints, strategies = [], []
    for waypoint in node.children("Waypoint"):
        strategies.append(waypoint.choice("routeStrategy", STRATEGIES))
        waypoints.append(read_position(waypoint.child("Position"), reading))
    if len(waypoints) < 2:
        raise node.error("needs two waypoints")

    def route(world: World) -> Route:
        spots = [spot_at(position(world), world) for position in waypoints]
        forward = spots[0].road.runs_forward(spots[0].lane or 0)
        return Route.through(spots, forward, world.network, strategies)

    return _computed_once(node, reading, route)


def spot_at(place: Place, world: World) -> Spot:
    if (spot := place.spot or world.network.locate(place.pose)) is None:
        raise ValueError(f"({place.pose.x:g}, {place.pose.y:g}) is in no lane of the road network")
    return spot


def read_trajectory(
    reference: Node, reading: Reading
) -> Callable[[World, Pose | None], Trajectory]:
    """Read a trajectory, and return a function that builds it in a world.

    The function's second argument is the start pose for a spline that states none.
    """
    node = reading.catalogs.resolve(reference, "Trajectory")
    _refuse_closed(node)
    shape = node.child("Shape").child("Polyline", "Clothoid", "ClothoidSpline")
    if shape.tag == "Polyline":
        fixed = _computed_once(shape, reading, _polyline(shape, reading))
        return lambda world, _: fixed(world)
    parts = shape.children("ClothoidSplineSegment") if shape.tag == "ClothoidSpline" else [shape]
    segments = [_segment(part, reading) for part in parts]
    if not segments:
        raise shape.error("<ClothoidSplineSegment> is missing")

    def spline(world: World, start: Pose | None = None) -> Trajectory:
        placed = [
            replace(segment, start=position(world).pose) if position else segment
            for segment, position in segments
        ]
        if (start := placed[0].start or start) is None:
            raise ValueError("needs a <PositionStart> here")
        return trajectories.spline(placed, start)

    if segments[0][1] is None:
        return lambda world, start: _located(shape, lambda _: spline(world, start))(world)
    fixed = _computed_once(shape, reading, spline)
    return lambda world, _: fixed(world)


def _polyline(shape: Node, reading: Reading) -> Callable[[World], Trajectory]:
    vertices = shape.children("Vertex")
    if len(vertices) < 2:
        raise shape.error("needs two vertices")
    positions = [read_position(vertex.child("Position"), reading) for vertex in vertices]
    times = [vertex.number("time") for vertex in vertices if vertex.has("time")]

    def polyline(world: World) -> Trajectory:
        poses, _, oriented = zip(*(position(world) for position in positions), strict=True)
        return trajectories.polyline(poses, all(oriented), times * (len(times) == len(poses)))

    return polyline


def _segment(node: Node, reading: Reading) -> tuple[Segment, Position | None]:
    # These times are unused: an action with <Timing> is refused unless vertices have times.
    node.ignore("startTime", "stopTime", "timeStart")
    length = node.number("length", least=0, most=MAX_LENGTH)
    if node.tag == "Clothoid":
        first = node.number("curvature")
        rate = node.number("curvaturePrime", node.number("curvatureDot", 0.0))
        start = read_position(node.child("Position"), reading)
        return Segment(length, first, first + rate * length), start
    curvatures = node.number("curvatureStart"), node.number("curvatureEnd")
    holder = node.optional("PositionStart")
    segment = Segment(length, *curvatures, turn=node.number("hOffset", 0.0))
    return segment, read_position(holder, reading) if holder else None


def _refuse_closed(node: Node) -> None:
    if node.flag("closed", False):
        raise node.error('closed="true" is not supported')
