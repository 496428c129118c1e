"""Finds and checks the place at which a scene is put down in one of CARLA's towns.

A place fits if both sides of the ego are on the carriageway from its run-up on, the others are on
any lane or sidewalk, and the ground is level.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import carla
import numpy as np

from scenario_protocol import BackendError, ScenarioError, World
from scenario_protocol_carla.frames import Site, State, rows_in_play, states_of, unit

LEVEL = 0.1
"""The ground may be this many metres above or below the ground at the ego's start."""
SPACING, SEARCH_SPACING = 2.0, 2.0
AFTER_MEETING, SHORTEST_TIME, SHORTEST_WAY = 1.5, 5.0, 15.0
"""Paths are checked until `AFTER_MEETING` seconds after the ego's closest approach to the target.

Within the time limit, at least `SHORTEST_TIME` seconds are checked. The ego's path is checked for
at least `SHORTEST_WAY` metres.
"""
_LANES = carla.LaneType
_FOR_THE_EGO = carla.LaneType(
    _LANES.Driving | _LANES.Bidirectional | _LANES.Shoulder | _LANES.Parking
)


class Place(NamedTuple):
    """The pose of the ego's centre at time zero, in CARLA's metres and clockwise degrees."""

    x: float
    y: float
    yaw: float

    @classmethod
    def read(cls, given: Any) -> Place:
        with suppress(TypeError, ValueError):
            place = cls(*map(float, given.split(",") if isinstance(given, str) else given))
            if all(map(math.isfinite, place)):
                return place
        raise ScenarioError(f"a place in CARLA is given as X,Y,YAW, not {given!r}")

    @classmethod
    def of(cls, site: Site, ego: State) -> Place:
        location = site.location(ego.position)
        return cls(location.x, location.y, site.yaw(ego.heading))

    def site(self, ego: State) -> Site:
        return Site.putting(ego, complex(self.x, -self.y), -math.radians(self.yaw))

    def __str__(self) -> str:
        return ",".join(f"{round(value, 2) + 0.0:g}" for value in self)


class _Point(NamedTuple):
    position: complex
    name: str
    is_ego: bool


class Town:
    def __init__(self, name: str, road_map: carla.Map) -> None:
        self.name, self._map = name, road_map
        self._found: dict[tuple[_Point, ...], Site | None] = {}

    def site_for(self, start: World, run_up: float, time_limit: float, wanted: Site | None) -> Site:
        """Return `wanted` at the ground's height, or without it the town's first site that fits."""
        ego, points = states_of(start)[0], tuple(_points(start, run_up, time_limit))
        if wanted is not None:
            site, problem = self._fitted(wanted, points)
            if problem:
                raise BackendError(f"in {self.name} at {Place.of(wanted, ego)}, {problem}")
            return site
        if points not in self._found:
            fitted = (self._fitted(place.site(ego), points) for place in self._starts)
            self._found[points] = next((site for site, problem in fitted if not problem), None)
        if (found := self._found[points]) is None:
            raise BackendError(f"{self.name} has no level place where these paths fit the roads")
        return found

    @cached_property
    def _starts(self) -> list[Place]:
        """The places to try, in a fixed order: the middles of driving lanes, in their direction."""
        waypoints = self._map.generate_waypoints(SEARCH_SPACING)
        waypoints.sort(key=lambda waypoint: (waypoint.road_id, waypoint.lane_id, waypoint.s))
        poses = (waypoint.transform for waypoint in waypoints)
        return [Place(pose.location.x, pose.location.y, pose.rotation.yaw) for pose in poses]

    def _fitted(self, site: Site, points: tuple[_Point, ...]) -> tuple[Site, str]:
        """Return the site at the ground's height, and why the points do not fit it, or ""."""
        for number, point in enumerate(points):
            height = self.height_at(
                site, point.position, _FOR_THE_EGO if point.is_ego else _LANES.Any
            )
            if height is not None and number == 0:
                site = site._replace(height=height)
            if height is None or abs(height - site.height) > LEVEL:
                at = site.location(point.position)
                under = f"the path of '{point.name}' at {at.x:.0f},{at.y:.0f}"
                if height is None:
                    return site, f"there is no road under {under}"
                return (
                    site,
                    f"the ground is not level: it is {height - site.height:+.2f} m under {under}",
                )
        return site, ""

    def height_at(self, site: Site, point: complex, lanes: Any = _LANES.Any) -> float | None:
        """Return the ground's height in metres at a point of the scene, or None off `lanes`."""
        # A point exactly between two lanes belongs to neither, so try one beside it too.
        for probe in (point, point + 0.02 + 0.03j):
            if waypoint := self._map.get_waypoint(site.location(probe), False, lanes):
                return float(waypoint.transform.location.z)
        return None


def _points(start: World, run_up: float, time_limit: float) -> Iterator[_Point]:
    """Yield the points that need road: both sides of the ego, and the other users' centres."""
    users, ego = start.road_users(), states_of(start)[0]
    duration = min(
        max(_time_of_meeting(start, time_limit) + AFTER_MEETING, SHORTEST_TIME), time_limit
    )
    yield _Point(ego.position, users[0].name, True)
    # The others come first, since they rule most places out.
    for row in sorted(rows_in_play(start), reverse=True):
        user = users[row]
        way = max(float(user.speed) * duration, SHORTEST_WAY * (row == 0))
        x, y, heading = user.path.pose(
            user.start + np.linspace(way, 0, math.ceil(way / SPACING) + 1)
        )
        poses = list(zip((x + 1j * y).tolist(), heading.tolist(), strict=True))
        if row:
            yield from (_Point(position, user.name, False) for position, _ in poses)
            continue
        times = np.linspace(0, run_up, math.ceil(float(user.speed) * run_up / SPACING) + 1).tolist()
        poses += [(ego.coasted(-time).position, ego.heading) for time in times]
        for position, angle in poses:
            aside = unit(angle) * 1j * user.body.width / 2
            yield from (_Point(position + offset, user.name, True) for offset in (aside, -aside))


def _time_of_meeting(start: World, time_limit: float) -> float:
    """Return the time in seconds at which ego and target are closest, at their initial speeds.

    The time is 0 without a target.
    """
    if 1 not in rows_in_play(start):
        return 0.0
    times = np.arange(0, min(time_limit, 60), 0.1)
    ego, target = (
        np.array(user.path.pose(user.start + user.speed * times)[:2])
        for user in start.road_users()[:2]
    )
    return float(times[np.hypot(*(ego - target)).round(3).argmin()])
