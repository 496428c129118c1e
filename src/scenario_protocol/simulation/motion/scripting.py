"""Runs the scripts of a batch, one case at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol.scenario.parameters import FRICTION
from scenario_protocol.scenario.paths import Path
from scenario_protocol.scenario.scene import Motion, Script
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State

Orders: TypeAlias = dict[tuple[int, int], tuple[float, bool]]
"""The speeds that scripts have set in a tick, by (road user, case row). Each comes with whether it
is to be reached at once.
"""
JUMP = 0.5
"""A steered ego is moved to a new path that starts more than this many metres from both the ego and
its place on its old path. Otherwise it stays where it is.
"""


class Scripts:
    """Runs a batch's scripts, and serves as the `ScriptControls` of the one that is running."""

    def __init__(self, start: State, time_step: float, failures: dict[int, Failure]) -> None:
        self.time, self.time_step, self._failures = start.time, time_step, failures
        self.finished: set[int] = set()
        # Kept so that a script cannot put back what a control run has taken away.
        self._at_the_start = start.scenes.present, start.scenes.solid
        self.running: dict[int, tuple[Script, dict[str, int]]] = {}
        for case in np.flatnonzero(start.scenes.scripted).tolist():
            scene = start.scenes.scene(case)
            assert scene.script is not None
            users = {user.name: number for number, user in enumerate(scene.road_users)}
            self.running[case] = scene.script(), users

    def direct(self, state: State, active: Array) -> tuple[State, Orders]:
        """Run each active case's script. Return the changed state, and the speeds that were set."""
        self.time, self._orders = state.time, Orders()
        self._scenes, self._paths = state.scenes, dict[tuple[int, int], tuple[Path, float]]()
        motions = np.array([getattr(state, name) for name in Motion._fields]).T
        cases = state.scenes.case.tolist()
        for self._row in np.flatnonzero(active & state.scenes.scripted).tolist():
            self._case, self._motions = cases[self._row], motions[self._row].tolist()
            script, self._users = self.running[self._case]
            try:
                script.step(self)
            except ScenarioError as error:
                self._failures[self._case] = Failure(state.time, str(error))
        if self._scenes is not state.scenes:
            state = replace(state, scenes=self._scenes)
        return _on_new_paths(state, self._paths) if self._paths else state, self._orders

    def motion(self, name: str) -> Motion:
        return Motion(*self._motions[self._users[name]])

    def set_speed(self, name: str, speed: float, *, at_once: bool = False) -> None:
        if not 0 <= speed < np.inf:
            raise ScenarioError(f"the script gave {name} a speed of {speed}")
        self._orders[self._users[name], self._row] = speed, at_once

    def set_path(self, name: str, path: Path, start: float = 0.0) -> None:
        if not np.isfinite(pose := path.pose(start)).all():
            raise ScenarioError(f"the script gave {name} a position that is not a finite number")
        self._paths[self._users[name], self._row] = path, start
        motion = self._motions[self._users[name]]
        motion[:3], motion[-1] = map(float, pose), start

    def remove(self, name: str) -> None:
        place = self._users[name], self._row
        self._scenes = self._scenes.with_values(place, present=False, solid=False)

    def put_back(self, name: str, *, visible: bool = True) -> None:
        present, solid = (bool(mask[self._users[name], self._case]) for mask in self._at_the_start)
        place = self._users[name], self._row
        self._scenes = self._scenes.with_values(place, present=present and visible, solid=solid)

    def set_environment(self, *, night: bool | None = None, friction: float | None = None) -> None:
        if friction is not None and not FRICTION.minimum <= friction <= FRICTION.maximum:
            raise ScenarioError(f"the script gave the road a friction of {friction}")
        values = {"night": night, "friction": friction}
        given = {name: value for name, value in values.items() if value is not None}
        self._scenes = self._scenes.with_values(self._row, **given)

    def finish(self) -> None:
        self.finished.add(self._case)


def _on_new_paths(old: State, changes: dict[tuple[int, int], tuple[Path, float]]) -> State:
    """Apply all of a tick's path changes together, since each pass costs as much as a tick."""
    distance = old.distance.copy()
    for place, (_, start) in changes.items():
        distance[place] = start
    scenes = old.scenes.with_paths({place: path for place, (path, _) in changes.items()})
    new = State.on_paths(scenes, old.time, distance, old.speed, old.acceleration)
    if old.turning is None:
        return new
    real, planned = (
        np.array([state.x[EGO], state.y[EGO], state.heading[EGO]]) for state in (old, new)
    )
    on_old_path = old.scenes.ego_paths.poses(old.distance[EGO])
    apart = [np.hypot(*(planned[:2] - pose[:2])) for pose in (real, on_old_path)]
    x, y, heading = np.where(np.minimum(*apart) > JUMP, planned, real)
    return new.with_steered_egos(x, y, heading, old.turning)
