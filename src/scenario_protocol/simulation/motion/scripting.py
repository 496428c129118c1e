"""Runs the scripts of a batch, one case at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import Motion, Script
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State

Orders: TypeAlias = dict[tuple[int, int], tuple[float, bool]]
"""By road user and row: a speed, and whether it is to be reached at once."""


class Scripts:
    """Also the `ScriptControls` of whichever case's script is running."""

    def __init__(self, start: State, time_step: float, failures: dict[int, Failure]) -> None:
        self.time, self.time_step, self._failures = start.time, time_step, failures
        self.finished: set[int] = set()
        self.running: dict[int, tuple[Script, dict[str, int]]] = {}
        for case in np.flatnonzero(start.scenes.scripted).tolist():
            scene = start.scenes.scene(case)
            assert scene.script is not None
            users = {user.name: number for number, user in enumerate(scene.road_users)}
            self.running[case] = scene.script(), users

    def direct(self, state: State, active: Array) -> tuple[State, Orders]:
        """The state with the scripts' changes of path, and their orders for this tick."""
        self.time, self._state, self._orders = state.time, state, Orders()
        motions = np.array([getattr(state, name) for name in Motion._fields]).T
        for self._row in np.flatnonzero(active & state.scenes.scripted).tolist():
            self._case, self._motions = (
                int(state.scenes.case[self._row]),
                motions[self._row].tolist(),
            )
            script, self._users = self.running[self._case]
            try:
                script.step(self)
            except ScenarioError as error:
                self._failures[self._case] = Failure(state.time, str(error))
        return self._state, self._orders

    def motion(self, name: str) -> Motion:
        return Motion._make(self._motions[self._users[name]])

    def set_speed(self, name: str, speed: float, *, at_once: bool = False) -> None:
        if not 0 <= speed < np.inf:
            raise ScenarioError(f"the script gave {name} a speed of {speed}")
        self._orders[self._users[name], self._row] = speed, at_once

    def set_path(self, name: str, path: Path, start: float = 0.0) -> None:
        if not np.isfinite(path.pose(start)).all():
            raise ScenarioError(f"the script gave {name} a position that is not a finite number")
        old, place = self._state, (self._users[name], self._row)
        distance = old.distance.copy()
        distance[place] = start
        scenes = old.scenes.with_path(*place, path)
        self._state = State.on_paths(scenes, old.time, distance, old.speed, old.acceleration)
        if old.turning is not None:
            pose = old.x[EGO], old.y[EGO], old.heading[EGO]
            self._state = self._state.with_steered_egos(*pose, old.turning)
        moved = [float(getattr(self._state, field)[place]) for field in Motion._fields]
        self._motions[self._users[name]] = moved

    def remove(self, name: str) -> None:
        scenes = self._state.scenes.with_element(
            self._users[name], self._row, present=False, solid=False
        )
        self._state = replace(self._state, scenes=scenes)

    def finish(self) -> None:
        self.finished.add(self._case)
