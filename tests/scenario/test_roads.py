"""Lanes, lines and edges."""

import math

import numpy as np
import pytest

from scenario_protocol import Path, Road, RoadLine, ScenarioError, build_scene
from support import protocol

CENTRE, KERB = RoadLine(1.75, "dashed"), RoadLine(-1.75, "edge")
WIDENING = RoadLine([(100, 1.75), (150, 5.25)], "solid")


def test_a_lane_lies_between_the_nearest_lines_that_exist_there():
    road = Road(Path(0, 0, 0), [WIDENING, CENTRE, KERB])
    assert road.lane_at(0) == (CENTRE, KERB)
    assert road.lane_at(0, -2) is road.lane_at(0, 3) is road.lane_at(110, 3) is None
    assert road.lane_at(125, 3) == (WIDENING, CENTRE)
    assert WIDENING.offset_at(125) == 3.5


@pytest.mark.parametrize(
    "arguments", [(1.0, "wavy"), (math.nan,), ([(5, 0), (1, 0)],), ([1.0, 2.0],), ("left",)]
)
def test_a_bad_line_is_refused(arguments):
    with pytest.raises(ScenarioError, match="road line"):
        RoadLine(*arguments)


@pytest.mark.parametrize(
    ("layout", "values"),
    [
        ("longitudinal", {}),
        ("crossing", {"target_speed": 5}),
        ("bend", {"radius": 150}),
        ("turning", {"target_speed": 2, "target_offset": 9.5}),
    ],
)
def test_the_ego_of_a_built_in_layout_starts_in_the_middle_of_a_lane(layout, values):
    scenario = {"layout": layout, "fixed": {"ego_speed": 5} | values}
    scene = build_scene(protocol(scenario), "s[constant]")
    x, y, _ = scene.ego.path.pose(scene.ego.start)
    along = np.linspace(-200, 200, 40001)
    road_x, road_y, _ = scene.road.path.pose(along)
    apart = np.hypot(road_x - x, road_y - y)
    assert apart.min() < 0.01
    left, right = scene.road.lane_at(along[apart.argmin()])
    assert (left.offset, right.offset) == (1.75, -1.75)
