"""Builds an OpenDRIVE road with two lanes, the right one centred on the ego's path.

It has no junction, so `junction_distance` is infinite when the export is read again.
"""

from __future__ import annotations

import math
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
from pyclothoids import Clothoid
from scenariogeneration import xodr

from scenario_protocol_openscenario.export.movers import Mover
from scenario_protocol_openscenario.road.tracks import Pose, Track

LANE_WIDTH = 3.5
MARGIN = 50.0
PIECE = 4.0


def road_file(name: str, ego: Mover) -> Element:
    plan = xodr.PlanView()
    for start, end in pairwise(_knots(ego)):
        piece = Clothoid.G1Hermite(*start, *end)
        curvatures = piece.KappaStart, piece.KappaEnd
        straight = max(map(abs, curvatures)) * piece.length**2 < 1e-3
        shape = xodr.Line(piece.length) if straight else xodr.Spiral(*curvatures, piece.length)
        plan.add_fixed_geometry(shape, *start)
    section = xodr.LaneSection(0, _marked(xodr.Lane(xodr.LaneType.none), xodr.RoadMarkType.broken))
    section.add_left_lane(_marked(xodr.Lane(a=LANE_WIDTH), xodr.RoadMarkType.solid))
    section.add_right_lane(_marked(xodr.Lane(a=LANE_WIDTH), xodr.RoadMarkType.solid))
    lanes = xodr.Lanes()
    lanes.add_lanesection(section)
    lanes.add_laneoffset(xodr.LaneOffset(a=LANE_WIDTH / 2))
    network = xodr.OpenDrive(name, revMinor="7")
    network.add_road(xodr.Road(0, plan, lanes))
    root: Element = network.get_element()
    # Without the time of writing, the same step always gives the same file.
    root[0].attrib.pop("date", None)
    return root


def _marked(lane: xodr.Lane, mark: xodr.RoadMarkType) -> xodr.Lane:
    lane.add_roadmark(xodr.RoadMark(mark, 0.12))
    return lane


def _knots(ego: Mover) -> list[Pose]:
    """Return poses along the ego's path, heading as it travels, and closer together in bends."""
    first = Pose(*ego.poses[0].tolist())
    track = (
        Track(*ego.poses.T) if np.ptp(ego.poses[:, :2], axis=0).max() > 1 else Track.straight(first)
    )
    along = np.arange(-MARGIN, track.length + MARGIN, PIECE)
    (x, y, _), ahead, behind = (track.poses(along + shift) for shift in (0, 0.5, -0.5))
    course = np.unwrap(np.arctan2(ahead[1] - behind[1], ahead[0] - behind[0]))
    turns = abs(np.diff(course)) > math.radians(1e-3)
    kept = np.concatenate([[True], turns[:-1] | turns[1:], [True]])
    return [Pose(*row) for row in np.column_stack([x, y, course])[kept].tolist()]
