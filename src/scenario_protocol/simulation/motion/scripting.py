"""Runs the scripts of a batch, one case at a time."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import Motion, Script
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.world import Moment, place_on_paths

_FIELDS = len(Motion._fields)


class Scripts:
    def __init__(self, start: Moment, time_step: float) -> None:
        self.time_step = time_step
        self.finished: set[int] = set()
        self.failures: dict[int, Failure] = {}
        self._running: dict[int, tuple[Script, dict[str, int]]] = {}
        for case in np.flatnonzero(start.scenes.scripted).tolist():
            scene = start.scenes.scene(case)
            assert scene.script is not None
            users = {user.name: number for number, user in enumerate(scene.road_users)}
            self._running[case] = scene.script(), users

    def __bool__(self) -> bool:
        return bool(self._running)

    def direct(self, moment: Moment) -> Directions:
        directions = Directions(moment, self)
        for row, case in enumerate(moment.scenes.case.tolist()):
            if case in self._running:
                script, users = self._running[case]
                try:
                    script.step(_Controls(directions, row, case, users))
                except ScenarioError as error:
                    self.failures[case] = Failure(moment.world.time, str(error))
        return directions


class Directions:
    """What the scripts ask for in one tick. `moment` already shows their changes of path."""

    def __init__(self, moment: Moment, scripts: Scripts) -> None:
        self.moment = moment
        self.scripts = scripts
        self.speeds: dict[tuple[int, int], tuple[float, bool]] = {}

    @cached_property
    def motions(self) -> list[float]:
        """By case, road user and field. One flat list is the fastest to read piece by piece."""
        return _states(self.moment).T.ravel().tolist()

    def span(self, row: int, user: int) -> slice:
        first = (row * len(self.moment.world.x) + user) * _FIELDS
        return slice(first, first + _FIELDS)


def _states(moment: Moment) -> Array:
    return np.array([getattr(moment.world, name) for name in Motion._fields])


class _Controls:
    __slots__ = ("_case", "_directions", "_row", "_users", "time", "time_step")

    def __init__(self, directions: Directions, row: int, case: int, users: dict[str, int]) -> None:
        self._directions, self._row, self._case, self._users = directions, row, case, users
        self.time = directions.moment.world.time
        self.time_step = directions.scripts.time_step

    def motion(self, name: str) -> Motion:
        directions = self._directions
        return Motion._make(directions.motions[directions.span(self._row, self._users[name])])

    def set_speed(self, name: str, speed: float, *, at_once: bool = False) -> None:
        if not 0 <= speed < np.inf:
            raise ScenarioError(f"the script gave {name} a speed of {speed}")
        self._directions.speeds[self._users[name], self._row] = speed, at_once

    def set_path(self, name: str, path: Path, start: float = 0.0) -> None:
        directions, user = self._directions, self._users[name]
        if not np.isfinite(path.pose(start)).all():
            raise ScenarioError(f"the script gave {name} a position that is not a finite number")
        world = directions.moment.world
        scenes = directions.moment.scenes.with_path(user, self._row, path)
        distance = world.distance.copy()
        distance[user, self._row] = start
        moved = place_on_paths(scenes, world.time, distance, world.speed, world.acceleration)
        directions.moment = Moment(moved)
        directions.motions[directions.span(self._row, user)] = _states(directions.moment)[
            :, user, self._row
        ].tolist()

    def remove(self, name: str) -> None:
        moment = self._directions.moment
        scenes = moment.scenes.with_element(
            self._users[name], self._row, present=False, solid=False
        )
        self._directions.moment = moment.on_stage(scenes)

    def finish(self) -> None:
        self._directions.scripts.finished.add(self._case)
