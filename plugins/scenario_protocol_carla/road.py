"""Generates the default map: one flat, straight road wide enough to lie under every path.

It has no markings, walls or buildings, and is loaded again only for a case that needs more room.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scenario_protocol import World
from scenario_protocol_carla.frames import rows_in_play

LANES = 32
"""A wide road gets wider lanes, not more of them, to keep the server's mesh small."""
BLOCK = 1200.0
"""The road reaches a multiple of this many metres from the origin in each direction."""
VERGE = 10.0
"""The road extends this many metres beside and beyond each path."""
EGO_SPEED_GAIN = 15.0
"""The road has room for a controller that speeds the ego up by this many m/s."""
LONGEST_PATH = 2000.0


class Road(NamedTuple):
    """The road's rectangle in metres, in the protocol's frame, which is also OpenDRIVE's."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def under(cls, start: World, run_up: float, time_limit: float) -> Road:
        """Return the road under all paths, with each road user at its highest possible speed.

        The road also covers the ego's run-up of `run_up` seconds before time zero.
        """
        points = []
        users = start.road_users()
        for row in rows_in_play(start):
            user = users[row]
            speed = max(float(user.speed), user.body.top_speed) + EGO_SPEED_GAIN * (row == 0)
            reach = min(speed * time_limit, LONGEST_PATH)
            x, y, _ = user.path.pose(user.start + np.linspace(0, reach, math.ceil(reach) + 1))
            points.append(x + 1j * y)
        velocity = complex(start.vx[0, 0], start.vy[0, 0])
        every = np.concatenate([*points, [points[0][0] - velocity * run_up]])
        return cls(
            every.real.min() - VERGE,
            every.real.max() + VERGE,
            every.imag.min() - VERGE,
            every.imag.max() + VERGE,
        )

    def holds(self, point: complex) -> bool:
        return self.west <= point.real <= self.east and self.south <= point.imag <= self.north

    def joined(self, other: Road) -> Road:
        return Road(
            min(self.west, other.west),
            max(self.east, other.east),
            min(self.south, other.south),
            max(self.north, other.north),
        )

    def with_room(self) -> Road:
        """Return a larger road, with room for other cases and for paths that a script adds.

        That saves map loads, which can crash a server when repeated.
        """
        length = math.ceil(max(-self.west, self.east) / BLOCK) * BLOCK
        width = math.ceil(max(-self.south, self.north) / BLOCK) * BLOCK
        return Road(-length, length, -width, width)

    def opendrive(self) -> str:
        """Return the road as an OpenDRIVE document.

        The road runs east, and y = 0 is the middle of the first lane on its right.
        """
        width = (self.north - self.south) / LANES
        line = width / 2
        left = range(math.ceil((self.north - line) / width), 0, -1)
        right = range(-1, -math.ceil((line - self.south) / width) - 1, -1)
        return _DOCUMENT.format(
            x=self.west,
            y=line,
            length=self.east - self.west,
            left="".join(_LANE.format(id=lane_id, width=width) for lane_id in left),
            right="".join(_LANE.format(id=lane_id, width=width) for lane_id in right),
        )


_LANE = """
          <lane id="{id}" type="driving" level="false">
            <width sOffset="0" a="{width}" b="0" c="0" d="0"/>
          </lane>"""

_DOCUMENT = """\
<?xml version="1.0" encoding="UTF-8"?>
<OpenDRIVE>
  <header revMajor="1" revMinor="4" name="scenario-protocol" version="1">
    <geoReference><![CDATA[+proj=tmerc +lat_0=0 +lon_0=0 +datum=WGS84]]></geoReference>
  </header>
  <road name="proving ground" length="{length}" id="1" junction="-1">
    <planView>
      <geometry s="0" x="{x}" y="{y}" hdg="0" length="{length}"><line/></geometry>
    </planView>
    <elevationProfile><elevation s="0" a="0" b="0" c="0" d="0"/></elevationProfile>
    <lanes>
      <laneOffset s="0" a="0" b="0" c="0" d="0"/>
      <laneSection s="0">
        <left>{left}
        </left>
        <center><lane id="0" type="none" level="false"/></center>
        <right>{right}
        </right>
      </laneSection>
    </lanes>
  </road>
</OpenDRIVE>
"""
