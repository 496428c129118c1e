"""The lanes and lines of an OpenDRIVE road become the scene's `Road`."""

import math

import pytest

from openscenario.writing import (
    at,
    geometry,
    in_lane,
    lane,
    road,
    section,
    speed,
    tag,
    teleport,
    write,
)
from scenario_protocol import build_scene

approx = pytest.approx


def marked(number, *marks, width=4, kind="driving"):
    size = tag("width", sOffset=0, a=width, b=0, c=0, d=0)
    lines = (tag("roadMark", sOffset=s, type=mark, color="white") for s, mark in marks)
    return tag("lane", size, *lines, id=number, type=kind)


def road_of(folder, **parts):
    return build_scene(write(folder, **parts), "scenario[constant-p0-day]").road


def lines_at(found, distance):
    """From right to left."""
    offsets = ((float(line.offset_at(distance)), line.kind) for line in found.lines)
    return sorted((round(left, 6), kind) for left, kind in offsets if not math.isnan(left))


def test_marks_and_edges_are_measured_from_the_middle_of_the_egos_lane(tmp_path):
    right = marked(-1, (0, "broken"), (100, "solid")) + marked(-2, (0, "solid"), width=3)
    lanes = section(right=right + marked(-3, width=2, kind="sidewalk"))
    ego = teleport(in_lane(20, offset=0.5)) + speed(10)
    found = road_of(tmp_path, roads=road(500, lanes=lanes), ego=ego)
    assert found.path.pose(0) == approx((20, -2, 0))
    assert lines_at(found, 10) == [
        (-7, "unmarked"),
        (-5, "edge"),
        (-5, "solid"),
        (-2, "dashed"),
        (2, "unmarked"),
        (6, "edge"),
        (6, "unmarked"),
    ]
    assert [found.lane_at(distance)[1].kind for distance in (79, 81)] == ["dashed", "solid"]


def test_against_the_reference_line_left_and_right_change_places(tmp_path):
    ego = teleport(in_lane(300, 1, tag("Orientation", type="absolute", h=math.pi))) + speed(10)
    edges = [left for left, kind in lines_at(road_of(tmp_path, ego=ego), 50) if kind == "edge"]
    assert edges == [-2, 10]


def test_lines_follow_a_bend_and_a_lane_that_widens(tmp_path):
    plan = geometry(450, tag("arc", curvature=0.005))
    lanes = section(right=lane(-1) + lane(-2, width=0, slope=0.01))
    found = road_of(tmp_path, roads=road(450, plan, lanes))
    # The ego's lane has a radius of 202 m, so s = 200 m lies 202 m along it.
    assert lines_at(found, 202)[0] == (approx(-4, abs=1e-3), "edge")
    x, y, _ = found.path.pose(202)
    assert (x, y) == approx((202 * math.sin(1), 200 - 202 * math.cos(1)), abs=2e-3)


def test_an_ego_beside_all_lanes_has_no_road(tmp_path):
    assert road_of(tmp_path, ego=teleport(at(0, 50, 0)) + speed(10)) is None
