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
"""Metres by which the ground may be above or below that under the ego's start."""
SPACING, SEARCH_SPACING = 2.0, 2.0
AFTER_MEETING, SHORTEST_TIME, SHORTEST_WAY = 1.5, 5.0, 15.0
"""The paths are checked until this long after the closest approach, and for at least that much."""
_LANES = carla.LaneType
_FOR_THE_EGO = carla.LaneType(
    _LANES.Driving | _LANES.Bidirectional | _LANES.Shoulder | _LANES.Parking
)


class Place(NamedTuple):
    """Of the ego's centre at time zero, as CARLA shows it: metres, and degrees to the right."""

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
        return ",".join(f"{round(each, 2) + 0.0:g}" for each in self)


class _Point(NamedTuple):
    position: complex
    name: str
    is_ego: bool


class Town:
    def __init__(self, name: str, road_map: carla.Map) -> None:
        self.name, self._map = name, road_map
        self._found: dict[tuple[_Point, ...], Site | None] = {}

    def site_for(self, start: World, run_up: float, time_limit: float, wanted: Site | None) -> Site:
        """`wanted`, at the ground's height, or else the first site of the town that fits."""
        ego, points = states_of(start)[0], tuple(_points(start, run_up, time_limit))
        if wanted is not None:
            site, problem = self._fitted(wanted, points)
            if problem:
                raise BackendError(f"in {self.name} at {Place.of(wanted, ego)}, {problem}")
            return site
        if points not in self._found:
            fitted = (self._fitted(each.site(ego), points) for each in self._starts)
            self._found[points] = next((site for site, problem in fitted if not problem), None)
        if (found := self._found[points]) is None:
            raise BackendError(f"{self.name} has no level place where these paths fit the roads")
        return found

    @cached_property
    def _starts(self) -> list[Place]:
        """The middles of the driving lanes, with their traffic, in an order that never changes."""
        waypoints = self._map.generate_waypoints(SEARCH_SPACING)
        waypoints.sort(key=lambda each: (each.road_id, each.lane_id, each.s))
        poses = (each.transform for each in waypoints)
        return [Place(each.location.x, each.location.y, each.rotation.yaw) for each in poses]

    def _fitted(self, site: Site, points: tuple[_Point, ...]) -> tuple[Site, str]:
        """With its height, and what does not fit there."""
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
        """None beside these lanes."""
        # The very line between two lanes belongs to neither.
        for each in (point, point + 0.02 + 0.03j):
            if waypoint := self._map.get_waypoint(site.location(each), False, lanes):
                return float(waypoint.transform.location.z)
        return None


def _points(start: World, run_up: float, time_limit: float) -> Iterator[_Point]:
    """Where there has to be road: under both sides of the ego, and under the others' centres."""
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
        poses += [(ego.coasted(-each).position, ego.heading) for each in times]
        for position, angle in poses:
            aside = unit(angle) * 1j * user.body.width / 2
            yield from (_Point(position + each, user.name, True) for each in (aside, -aside))


def _time_of_meeting(start: World, time_limit: float) -> float:
    """Of the ego and the target, at their first speeds. 0 without a target."""
    if 1 not in rows_in_play(start):
        return 0.0
    times = np.arange(0, min(time_limit, 60), 0.1)
    ego, target = (
        np.array(each.path.pose(each.start + each.speed * times)[:2])
        for each in start.road_users()[:2]
    )
    return float(times[np.hypot(*(ego - target)).round(3).argmin()])
