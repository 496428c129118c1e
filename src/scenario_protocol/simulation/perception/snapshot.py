"""The columns behind an observation, computed on demand from what was sensed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, direction, into_frame
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import STRAIGHT
from scenario_protocol.simulation.world import Moment
from scenario_protocol.sut.observation import PATH_POINTS, PATH_SPACING

_KIND_NAMES = np.array(KINDS, dtype=object)


def _path_ahead(moment: Moment, _: Perception) -> Array:
    scenes, world = moment.scenes, moment.world
    ahead = np.arange(PATH_POINTS)[:, None] * PATH_SPACING
    path = np.zeros((PATH_POINTS, 2, scenes.cases))
    path[:, 0] = ahead
    if len(rows := np.flatnonzero(scenes.curve[0] != STRAIGHT)):
        x, y, heading, _course = scenes.curves.poses(
            scenes.curve[0, rows], world.distance[0, rows] + ahead
        )
        (cos, sin), front = direction(heading), scenes.half_length[0, rows]
        ego_x, ego_y, ego_cos, ego_sin = (field[0, rows] for field in moment.users)
        x, y = into_frame(x + cos * front - ego_x, y + sin * front - ego_y, ego_cos, ego_sin)
        path[:, 0, rows], path[:, 1, rows] = x - front, y
    return path


_EGO_COLUMNS: dict[str, Callable[[Moment, Perception], Array]] = {
    "ego_speed": lambda now, _: now.world.speed[0],
    "ego_acceleration": lambda now, _: now.world.acceleration[0],
    "ego_length": lambda now, _: 2 * now.scenes.half_length[0],
    "ego_width": lambda now, _: 2 * now.scenes.half_width[0],
    "ego_height": lambda now, _: now.scenes.height[0],
    "junction_distance": lambda now, _: now.scenes.junction_at - now.world.distance[0],
    "path": _path_ahead,
}

_OBJECT_COLUMNS: dict[str, Callable[[Moment, Perception], Array]] = {
    "id": lambda now, _: now.scenes.object_id,
    "detected": lambda _, seen: seen.detected,
    "kind": lambda now, _: _KIND_NAMES[now.scenes.kind[1:]],
    "x": lambda now, seen: seen.outlook.pair.x - now.scenes.half_length[0],
    "y": lambda _, seen: seen.outlook.pair.y,
    "vx": lambda _, seen: seen.outlook.velocity[0],
    "vy": lambda _, seen: seen.outlook.velocity[1],
    "acceleration": lambda _, seen: seen.acceleration,
    "heading": lambda _, seen: np.arctan2(seen.outlook.pair.sin, seen.outlook.pair.cos),
    "length": lambda now, _: 2 * now.scenes.half_length[1:],
    "width": lambda now, _: 2 * now.scenes.half_width[1:],
    "height": lambda now, _: now.scenes.height[1:],
    "ttc": lambda _, seen: seen.outlook.ttc,
    "headway": lambda _, seen: seen.outlook.headway,
    "predicted_pet": lambda _, seen: seen.outlook.encroachment[0],
    "predicted_priority": lambda _, seen: seen.outlook.encroachment[1],
}

_UNDETECTED: dict[str, Any] = {
    "detected": False,
    "id": 0,
    "kind": "",
    **dict.fromkeys(("ttc", "headway", "predicted_pet"), np.inf),
}


class SensedSnapshot:
    def __init__(self, moment: Moment, perception: Perception) -> None:
        self._moment, self._perception = moment, perception
        self._columns: Columns = {}
        self.time = moment.world.time
        self.slots, self.cases = perception.detected.shape

    def column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._compute(name)
        return self._columns[name]

    def _compute(self, name: str) -> Array:
        if name in _EGO_COLUMNS:
            return _EGO_COLUMNS[name](self._moment, self._perception)
        values = _OBJECT_COLUMNS[name](self._moment, self._perception)
        if not (detected := self._perception.detected).all():
            values = np.where(detected, values, _UNDETECTED.get(name, np.nan))
        return values if self.slots == 1 else np.take_along_axis(values, self._order, axis=0)

    @cached_property
    def _order(self) -> Array:
        """Reported objects first and by id, so that neither a place nor a gap gives one away."""
        ids = self._moment.scenes.object_id
        return np.argsort(np.where(self._perception.detected, ids, np.iinfo(ids.dtype).max), axis=0)
