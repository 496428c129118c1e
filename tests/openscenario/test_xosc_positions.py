"""Positions, roads, routes and trajectories, against geometry."""

import math

import numpy as np
import pytest
from scipy.special import fresnel

from openscenario.writing import (
    Played,
    after,
    at,
    event,
    follow,
    geometry,
    in_lane,
    lane,
    polyline,
    road,
    section,
    speed,
    story,
    tag,
    teleport,
    trajectory,
    write,
)
from scenario_protocol import build_scene, run
from scenario_protocol_openscenario.reading.files import Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.network import Network, Spot
from scenario_protocol_openscenario.road.routes import Route

approx = pytest.approx
QUARTER = math.pi / 2


def placed(path, who="target"):
    """x, y and heading of the reference point at the start, the heading within ±π."""
    user = getattr(build_scene(path, "scenario[constant-p0-day]"), who)
    x, y, heading = map(float, user.path.pose(user.start))
    return x - math.cos(heading), y - math.sin(heading), math.remainder(heading - 1e-9, math.tau)


def turned(h, **more):
    return tag("Orientation", h=h, **more)


# The road runs north from (100, 0), so that t points west. The ego is at (102, 10).
NORTH = road(500, geometry(500, x=100, hdg=QUARTER))
EAST_THEN_NORTH = tag("TrajectoryRef", polyline(at(0, 0), at(10, 0), at(10, 10)))


@pytest.mark.parametrize(
    ("position", "expected"),
    [
        (at(3, 4, 1), (3, 4, 1)),
        (in_lane(50, -2, offset=0.5), (105.5, 50, QUARTER)),
        (in_lane(50, 1, offset=0.5), (97.5, 50, -QUARTER)),
        (in_lane(50, 1, turned(0.5)), (98, 50, 0.5 - QUARTER)),
        (in_lane(50, 1, turned(0.5, type="absolute")), (98, 50, 0.5)),
        (tag("RoadPosition", roadId=0, s=50, t=3), (97, 50, QUARTER)),
        (tag("RelativeWorldPosition", entityRef="Ego", dx=20, dy=1), (122, 11, QUARTER)),
        (
            tag("RelativeObjectPosition", turned(1), entityRef="Ego", dx=20, dy=1),
            (101, 30, QUARTER + 1),
        ),
        (tag("RelativeRoadPosition", entityRef="Ego", ds=20, dt=3), (99, 30, QUARTER)),
        (
            tag("RelativeLanePosition", entityRef="Ego", dLane=-1, ds=20, offset=1),
            (105, 30, QUARTER),
        ),
        (tag("RelativeLanePosition", entityRef="Ego", dLane=1, ds=20), (98, 30, QUARTER)),
        (
            tag("RelativeLanePosition", turned(math.pi), entityRef="Ego", dLane=1, ds=20),
            (98, 30, -QUARTER),
        ),
        (tag("TrajectoryPosition", EAST_THEN_NORTH, s=14, t=2), (8, 4, QUARTER)),
    ],
    ids=lambda value: value.split()[0][1:] if isinstance(value, str) else "",
)
def test_a_position(tmp_path, position, expected):
    path = write(tmp_path, ego=teleport(in_lane(10)), other=teleport(position), roads=NORTH)
    assert placed(path) == approx(expected, abs=1e-6)


def test_an_orientation_without_a_type_is_absolute_before_version_1_3(tmp_path):
    path = write(tmp_path, other=teleport(in_lane(50, -1, turned(0.5))), roads=NORTH, minor=2)
    assert placed(path)[2] == approx(0.5)


def test_a_position_can_refer_to_an_entity_that_init_places_later(tmp_path):
    ego = teleport(tag("RelativeObjectPosition", entityRef="Other", dx=-30, dy=0))
    assert placed(write(tmp_path, ego=ego), "ego") == approx((370, -2, 0), abs=1e-6)


def test_left_hand_traffic_turns_the_lanes_around(tmp_path):
    ego, other = teleport(in_lane(0, 1)), teleport(in_lane(50, 1))
    path = write(tmp_path, ego=ego, other=other, roads=road(500, rule="LHT"))
    assert placed(path) == approx((50, 2, 0), abs=1e-6)


def clothoid_point(s, rate):
    scale = math.sqrt(math.pi / rate)
    y, x = fresnel(s / scale)
    return x * scale, y * scale, rate * s**2 / 2


def test_a_lane_of_a_spiral_is_driven_at_the_given_speed(tmp_path):
    spiral = road(100, geometry(100, '<spiral curvStart="0" curvEnd="0.02"/>'))
    # 2 m to the right of the reference line, the way is longer by 2 m for each radian.
    x, y, heading = clothoid_point(80, 2e-4)
    time = (80 + 2 * heading) / 20
    ego = teleport(in_lane(0)) + speed(20)
    played = Played(write(tmp_path, ego=ego, other=teleport(at(0, 50)), roads=spiral, stop=4.2))
    expected = x + 2 * math.sin(heading), y - 2 * math.cos(heading), heading
    assert played.axle(time, "ego") == approx(expected, abs=1e-3)


def test_a_parametric_cubic(tmp_path):
    # The parabola y = x² / 100, up to x = 50, whose length has a closed form.
    length = 25 * (math.sqrt(2) + math.asinh(1))
    numbers = dict.fromkeys(("aU", "cU", "dU", "aV", "bV", "dV"), 0) | {"bU": 50, "cV": 25}
    plan = geometry(length, tag("paramPoly3", pRange="normalized", **numbers))
    s = 25 * (0.5 * math.sqrt(1.25) + math.asinh(0.5))
    other = teleport(tag("RoadPosition", roadId=0, s=s, t=0))
    path = write(tmp_path, other=other, roads=road(length, plan))
    assert placed(path) == approx((25, 6.25, math.atan(0.5)), abs=1e-3)


def test_a_lane_is_kept_across_sections_that_renumber_it(tmp_path):
    # From s=20 a new inner lane opens by 0.1 m a metre, and the whole road is shifted by 1 m.
    first = section(right=lane(-1, link='<successor id="-2"/>'))
    second = section(20, right=lane(-1, 0, 0.1) + lane(-2))
    lanes = tag("laneOffset", s=0, a=1, b=0, c=0, d=0) + first + second
    played = Played(write(tmp_path, roads=road(500, lanes=lanes), stop=4))
    time = (20 + math.hypot(15, 1.5)) / 10
    assert played.axle(time, "ego") == approx((35, 1 - 1.5 - 2, -math.atan(0.1)), abs=2e-3)


def test_a_bend_is_followed_beyond_the_part_that_is_laid_out_first(tmp_path):
    bend = road(3000, geometry(3000, '<arc curvature="0.001"/>'))
    ego, other = teleport(in_lane(0)) + speed(60), teleport(at(0, 50))
    played = Played(write(tmp_path, ego=ego, other=other, roads=bend, stop=30), time_step=0.1)
    angle = 1800 / 1002
    expected = 1002 * math.sin(angle), 1000 - 1002 * math.cos(angle), angle
    assert played.axle(30, "ego") == approx(expected, abs=5e-3)


def junction():
    """Road 0 runs east to (50, 0). Road 1 goes on from (70, 0); road 2 comes south to (60, 10)."""

    def link(end, name, contact):
        return tag(end, elementType="road", elementId=name, contactPoint=contact)

    def connection(name, lanes):
        links = (tag("laneLink", **{"from": each, "to": each}) for each in lanes)
        return tag(
            "connection", *links, id=name, incomingRoad=0, connectingRoad=name, contactPoint="start"
        )

    into = tag("successor", elementType="junction", elementId=9)
    turn = geometry(10 * QUARTER, '<arc curvature="0.1"/>', x=50)
    turn_lanes = section(right=lane(-1, link='<successor id="1"/>'))
    return (
        road(50, links=into)
        + road(100, geometry(100, x=70), id=1)
        + road(100, geometry(100, x=60, y=110, hdg=-QUARTER), links=into, id=2)
        + road(10 * QUARTER, turn, turn_lanes, link("successor", 2, "end"), id=3, junction=9)
        + road(20, geometry(20, x=50), links=link("successor", 1, "start"), id=4, junction=9)
        + tag("junction", connection(3, [-1]), connection(4, [-1, -2]), id=9)
    )


WAYPOINTS = (in_lane(20), in_lane(10, 1, road=2))
LEFT_TURN = tag(
    "Route",
    *(tag("Waypoint", tag("Position", each), routeStrategy="shortest") for each in WAYPOINTS),
    name="left",
    closed=False,
)
ASSIGN = tag("PrivateAction/RoutingAction/AssignRouteAction", LEFT_TURN)
ACQUIRE = tag("PrivateAction/RoutingAction/AcquirePositionAction/Position", WAYPOINTS[1])
AFTER_THE_TURN = 62, 10 + 40 - 10 - 12 * QUARTER, QUARTER


@pytest.mark.parametrize(
    ("routing", "expected"),
    [("", (80, -2, 0)), (ASSIGN, AFTER_THE_TURN), (ACQUIRE, AFTER_THE_TURN)],
    ids=["straight on", "route", "acquired position"],
)
def test_the_way_through_a_junction(tmp_path, routing, expected):
    ego = routing + teleport(in_lane(40)) + speed(20)
    path = write(tmp_path, ego=ego, other=teleport(at(0, 50)), roads=junction())
    assert Played(path).axle(2, "ego") == approx(expected, abs=2e-3)
    assert build_scene(path, "scenario[constant-p0-day]").junction_distance == approx(10 - 3)


def test_a_lane_that_leaves_its_route_fails_the_case(tmp_path):
    ego = teleport(in_lane(40, -2)) + speed(20) + ASSIGN
    path = write(tmp_path, ego=ego, other=teleport(at(0, 50)), roads=junction())
    (error,) = run(path, "ref-none").errors.values()
    assert "<road>: lane -2 does not lead on" in error


@pytest.mark.parametrize(
    ("coordinates", "x"),
    [("FromLaneCoordinates", 61), ("FromRoadCoordinates", 59)],
)
@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_route_coordinates_count_in_the_direction_of_the_route(tmp_path, coordinates, x):
    left = {"laneId": -1, "laneOffset": 1} if "Lane" in coordinates else {"t": 1}
    where = tag(f"InRoutePosition/{coordinates}", pathS=30 + 10 * QUARTER + 5, **left)
    other = teleport(tag("RoutePosition", tag("RouteRef", LEFT_TURN), where))
    assert placed(write(tmp_path, other=other, roads=junction())) == approx(
        (x, 15, QUARTER), abs=1e-6
    )


def test_a_relative_position_reaches_into_the_next_road(tmp_path):
    other = teleport(tag("RelativeLanePosition", entityRef="Ego", dLane=-1, ds=90))
    assert placed(write(tmp_path, other=other, roads=junction())) == approx((90, -6, 0), abs=1e-6)


START = at(0, 50, 0)
SEGMENT = {"curvatureStart": 0, "curvatureEnd": 0.2, "length": 20}


@pytest.mark.parametrize(
    "shape",
    [
        tag("Clothoid", tag("Position", START), curvature=0, curvaturePrime=0.01, length=20),
        tag("ClothoidSpline/ClothoidSplineSegment", tag("PositionStart", START), **SEGMENT),
        tag("ClothoidSpline/ClothoidSplineSegment", **SEGMENT),
    ],
    ids=["clothoid", "spline", "spline from where it is"],
)
def test_the_rear_axle_follows_a_clothoid_at_the_given_speed(tmp_path, shape):
    other = teleport(START) + speed(10) + follow(trajectory(shape))
    played = Played(write(tmp_path, other=other, stop=3))
    x, y, heading = clothoid_point(18, 0.01)
    assert played.axle(1.8) == approx((x, 50 + y, heading), abs=2e-3)
    x, y, heading = clothoid_point(20, 0.01)
    beyond = x + 10 * math.cos(heading), 50 + y + 10 * math.sin(heading), heading
    assert played.axle(3) == approx(beyond, abs=0.05)


def test_a_polyline_is_entered_at_an_offset_and_turned_at_its_corners(tmp_path):
    way = polyline(at(0, 50), at(10, 50), at(10, 80))
    played = Played(write(tmp_path, other=speed(10) + follow(way, initialDistanceOffset=4)))
    assert played.axle(0) == approx((4, 50, 0), abs=1e-4)
    assert played.axle(2) == approx((10, 64, QUARTER), abs=1e-4)


@pytest.mark.parametrize(("domain", "begins"), [("relative", 0.5 + 0.25), ("absolute", 0.25)])
def test_timed_vertices_set_the_speed(tmp_path, domain, begins):
    way = polyline(at(0, 50), at(10, 50), at(10, 50), at(14, 50), times=[0, 0.5, 0.75, 1.25])
    timing = tag("Timing", domainAbsoluteRelative=domain, scale=2, offset=0.25)
    going = story("Other", event(follow(way, timing), after(0.5)))
    played = Played(write(tmp_path, going, other=teleport(at(0, 50)), stop=4))
    times = begins + np.array([0.5, 1.25, 2, 3])
    assert played.axle(times)[0] == approx([5, 10, 12, 16], abs=1e-3)


def lane_change(target, shape, dimension, value, **more):
    dynamics = {"dynamicsShape": shape, "dynamicsDimension": dimension, "value": value}
    return tag(
        "PrivateAction/LateralAction/LaneChangeAction",
        tag("LaneChangeActionDynamics", **dynamics),
        tag("LaneChangeTarget", target),
        **more,
    )


EGOS_LANE = tag("RelativeTargetLane", entityRef="Ego", value=0)
BESIDE = teleport(in_lane(100, -2)) + speed(10)


@pytest.mark.parametrize(("dimension", "value"), [("time", 2), ("rate", math.pi)])
@pytest.mark.parametrize("acceleration", [0, 3, -2])
def test_a_timed_lane_change_keeps_its_time_at_any_speed(tmp_path, dimension, value, acceleration):
    change = event(lane_change(EGOS_LANE, "sinusoidal", dimension, value), after(0.5))
    ramp = speed(10 + 4 * acceleration, "linear", "time", 4)
    speeding = event(ramp, after(0.5), name="ramp")
    played = Played(write(tmp_path, story("Other", change, speeding), other=BESIDE, stop=3))
    times = np.linspace(0, 2, 2001)
    lateral_speed = math.pi * np.sin(times * QUARTER)
    ahead = np.sqrt((10 + acceleration * times) ** 2 - lateral_speed**2)
    x, y, heading = played.axle(0.5 + times)
    assert y == approx(-6 + 2 * (1 - np.cos(times * QUARTER)), abs=0.01)
    assert x[-1] == approx(105 + (ahead[1:] + ahead[:-1]).sum() * 0.0005, abs=0.01)
    assert heading[1000] == approx(math.atan2(math.pi, ahead[1000]), abs=0.005)


def test_a_lane_change_over_a_distance_ends_at_its_offset(tmp_path):
    target = tag("AbsoluteTargetLane", value=-1)
    change = lane_change(target, "cubic", "distance", 20, targetLaneOffset=1)
    x, y, _ = Played(write(tmp_path, other=BESIDE + change, stop=3)).axle(np.linspace(0, 3, 31))
    share = np.minimum((x - 100) / 20, 1)
    assert y == approx(-6 + 5 * (3 * share**2 - 2 * share**3), abs=2e-3)


def test_a_relative_lane_is_to_the_left_of_the_entity_that_it_names(tmp_path):
    to_the_left = tag("RelativeTargetLane", entityRef="Other", value=1)
    other = teleport(in_lane(300, 1)) + speed(10) + lane_change(to_the_left, "linear", "time", 1)
    played = Played(write(tmp_path, other=other))
    assert played.axle(2)[:2] == approx((300 - math.sqrt(100 - 16) - 10, -2), abs=0.02)


@pytest.mark.parametrize(
    "target",
    [
        tag("AbsoluteTargetLaneOffset", value=1),
        tag("RelativeTargetLaneOffset", entityRef="Ego", value=-3),
    ],
    ids=["absolute", "relative"],
)
def test_a_lane_offset_is_reached_with_the_given_lateral_acceleration(tmp_path, target):
    # y = (1 - cos(πt / T)) / 2 peaks at π² / 2T², which for T = 2 s is:
    peak = math.pi**2 / 8
    offset = tag(
        "PrivateAction/LateralAction/LaneOffsetAction",
        tag("LaneOffsetActionDynamics", dynamicsShape="sinusoidal", maxLateralAcc=peak),
        tag("LaneOffsetTarget", target),
        continuous=False,
    )
    played = Played(write(tmp_path, other=BESIDE + offset, stop=3))
    assert played.axle(np.array([0.5, 1, 2, 3]))[1] == approx([-5.854, -5.5, -5, -5], abs=2e-3)


def test_a_relative_lane_position_faces_as_its_entity_does(tmp_path):
    ahead = tag("RelativeLanePosition", entityRef="Ego", dLane=0, ds=-50)
    path = write(tmp_path, ego=teleport(in_lane(300, 1)), other=teleport(ahead), roads=NORTH)
    assert placed(path) == approx((98, 250, -QUARTER), abs=1e-6)


def test_ds_lane_counts_along_the_lane_and_not_along_the_reference_line(tmp_path):
    # The ego's lane has a radius of 52 m, and the one to its left of 48.
    bend = road(100, geometry(100, '<arc curvature="0.02"/>'))
    ahead = tag("RelativeLanePosition", entityRef="Ego", dLane=1, dsLane=26)
    path = write(tmp_path, other=teleport(ahead), roads=bend)
    assert placed(path) == approx((48 * math.sin(0.5), 50 - 48 * math.cos(0.5), 0.5), abs=1e-3)


def route(*positions, strategy="shortest"):
    stops = (tag("Waypoint", tag("Position", each), routeStrategy=strategy) for each in positions)
    return tag("Route", *stops, name="route", closed=False)


@pytest.mark.parametrize(("lane_id", "y"), [(1, 2.5), (-1, 1.5)])
@pytest.mark.filterwarnings("ignore:Notes on the OpenSCENARIO files")
def test_against_the_s_axis_a_routes_lane_is_the_one_that_goes_its_way(tmp_path, lane_id, y):
    where = tag("InRoutePosition/FromLaneCoordinates", pathS=20, laneId=lane_id, laneOffset=0.5)
    on_route = tag("RoutePosition", tag("RouteRef", route(in_lane(300, 1), in_lane(9, 1))), where)
    x, found, heading = placed(write(tmp_path, other=teleport(on_route)))
    assert (x, found, math.cos(heading)) == approx((280, y, -1), abs=1e-6)


def fork():
    """From road 0 to road 3, by one of three roads whose shapes no route looks at."""

    def link(kind, element, number):
        return tag(kind, elementType=element, elementId=number, contactPoint="start")

    def between(number, length, limit, junction):
        plan, onward = geometry(length, x=100), link("successor", "road", 3)
        text = road(length, plan, links=onward, id=number, junction=junction)
        return text.replace("<planView>", tag("type/speed", max=limit, unit="km/h") + "<planView>")

    joins = (
        tag(
            "connection",
            '<laneLink from="-1" to="-1"/>',
            incomingRoad=0,
            connectingRoad=n,
            contactPoint="start",
        )
        for n in (10, 11, 12)
    )
    return tag(
        "OpenDRIVE",
        road(100, links=link("successor", "junction", 1)),
        between(10, 100, 30, junction=1),
        between(11, 200, 100, junction=1),
        between(12, 900, 100, junction=-1),
        road(100, id=3),
        tag("junction", *joins, id=1),
    )


@pytest.mark.parametrize(
    ("strategy", "taken"),
    [("shortest", "10"), ("random", "10"), ("fastest", "11"), ("leastIntersections", "12")],
)
def test_a_route_strategy(tmp_path, strategy, taken):
    (path := tmp_path / "fork.xodr").write_text(fork())
    root = Files().read(path, "OpenDRIVE")
    network = Network(root)
    first, *_, last = (network.road(Node(each, {}), "id") for each in root.all("road"))
    spots = Spot(first, 0, -2, -1), Spot(last, 50, -2, -1)
    found = Route.through(spots, True, network, ["shortest", strategy])
    assert [leg.road.id for leg in found.legs] == ["0", taken, "3"]


@pytest.mark.parametrize("start", [20, 45])
def test_a_lane_that_tapers_leads_into_its_successor(tmp_path, start):
    on = tag("successor", id=-1)
    lanes = section(0, right=lane(-1, link=on) + lane(-2, slope=-0.08, link=on))
    ramp = road(500, lanes=lanes + section(50, right=lane(-1)))
    other = teleport(in_lane(start, -2)) + speed(12)
    played = Played(write(tmp_path, other=other, roads=ramp, stop=6), time_step=0.05)
    assert played.axle(5.5)[1:] == approx((-2, 0), abs=1e-6)
    assert np.abs(played.trace["target_heading"]).max() < 0.2


def test_a_lane_that_opens_from_nothing_is_entered_smoothly(tmp_path):
    first = section(0, right=lane(-1, link=tag("successor", id=-2)))
    split = road(100, lanes=first + section(50, right=lane(-1) + lane(-2, 0, slope=0.08)))
    other = teleport(in_lane(40)) + speed(20)
    played = Played(write(tmp_path, other=other, roads=split, stop=3), time_step=0.05)
    x, y, _ = played.axle(2.5)
    assert y == approx(-4 - 0.08 * (x - 50) / 2, abs=1e-3)


def test_an_ego_that_would_leave_the_map_with_its_lanes_traffic_faces_along_s(tmp_path):
    ego, other = teleport(in_lane(5, 1)) + speed(10), teleport(in_lane(29, 1))
    with pytest.warns(UserWarning, match="lane positions face along the s-axis"):
        case = Played(write(tmp_path, ego=ego, other=other, stop=3), time_step=0.1).case
    assert case["collision_time"] == approx(2)
