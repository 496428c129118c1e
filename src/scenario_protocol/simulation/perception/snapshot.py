"""The columns behind an observation, computed on demand from what was sensed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, direction, into_frame
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.simulation.geometry.bends import arc_length
from scenario_protocol.simulation.geometry.lanes import LINE_KINDS, STRAIGHT
from scenario_protocol.simulation.motion.steering import turning_of
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State, Turning
from scenario_protocol.sut.equipment import Vehicle
from scenario_protocol.sut.observation import PATH_POINTS, PATH_SPACING

_KIND_NAMES = np.array(KINDS, dtype=object)


def _path_ahead(state: State) -> Array:
    """The points that the front bumper's centre will pass on the ego's path, (points, 2, cases).

    They are x and y in the frame of the ego's front bumper, also if the ego is beside its path.
    """
    scenes, ego = state.scenes, state.truth.ego.box
    ahead, front = np.arange(PATH_POINTS)[:, None] * PATH_SPACING, ego.half_length
    cos, sin = into_frame(scenes.cos[EGO], scenes.sin[EGO], ego.cos, ego.sin)
    x = ahead * cos + (front * (cos - 1) + state.offset * sin)
    path = np.stack([x, (ahead + front) * sin - state.offset * cos], axis=1)
    if len(rows := np.flatnonzero(scenes.curve[EGO] != STRAIGHT)):
        x, y, heading, _ = scenes.curves.poses(
            scenes.curve[EGO, rows], state.distance[EGO, rows] + ahead
        )
        (cos, sin), (ego_x, ego_y, ego_cos, ego_sin, front, _) = (
            direction(heading),
            (field[rows] for field in ego),
        )
        x, y = into_frame(x + cos * front - ego_x, y + sin * front - ego_y, ego_cos, ego_sin)
        path[:, 0, rows], path[:, 1, rows] = x - front, y
    return path


def _arc_ahead(state: State, turning: Turning) -> Array:
    """The points that the front bumper passes if the ego holds its yaw rate, as predicted."""
    curvature, front = turning.curvature(state.speed[EGO]), state.scenes.half_length[EGO]
    ahead = np.arange(PATH_POINTS)[:, None] * PATH_SPACING
    on_arc = np.minimum(ahead, arc_length(curvature))
    turned = on_arc * curvature
    chord = on_arc * np.sinc(turned / (2 * np.pi)) * direction(turning.slip + turned / 2)
    centre = chord + (ahead - on_arc) * direction(turning.slip + turned)
    x, y = centre + front * np.array(direction(turned))
    return np.stack([x - front, y], axis=1)


def _lane_ahead(state: State) -> Columns:
    roads = state.scenes.roads
    place = roads.paths.place_of(*state.truth.ego.box.corner(1, 0))
    lines, kinds, edges = roads.borders(place.distance, place.offset)
    heading = (place.course - state.heading[EGO] + np.pi) % (2 * np.pi) - np.pi
    columns = {"heading": heading, "curvature": roads.paths.curvature(place.distance)}
    for at, side in enumerate(("left", "right")):
        columns[f"{side}_distance"] = abs(lines[at] - place.offset)
        columns[f"{side}_type"] = LINE_KINDS[kinds[at]]
        columns[f"{side}_edge"] = abs(edges[at] - place.offset)
    return columns


_EGO_COLUMNS: dict[str, Callable[[State], Array]] = {
    "ego_speed": lambda now: now.speed[EGO],
    "ego_acceleration": lambda now: now.acceleration[EGO],
    "ego_length": lambda now: 2 * now.scenes.half_length[EGO],
    "ego_width": lambda now: 2 * now.scenes.half_width[EGO],
    "ego_height": lambda now: now.scenes.height[EGO],
    "junction_distance": lambda now: now.scenes.junction_at - now.distance[EGO],
    "path": _path_ahead,
}

# Each column has the value of an empty slot, and the function that computes it.
_OBJECT_COLUMNS: dict[str, tuple[Any, Callable[[State, Perception], Array]]] = {
    "detected": (False, lambda _, seen: seen.detected),
    "id": (0, lambda _, seen: seen.ids),
    "kind": ("", lambda _, seen: _KIND_NAMES[seen.kind]),
    "x": (np.nan, lambda now, seen: seen.prediction.relative.x - now.scenes.half_length[EGO]),
    "y": (np.nan, lambda _, seen: seen.prediction.relative.y),
    "vx": (np.nan, lambda _, seen: seen.prediction.relative.vx),
    "vy": (np.nan, lambda _, seen: seen.prediction.relative.vy),
    "acceleration": (np.nan, lambda _, seen: seen.acceleration),
    "heading": (
        np.nan,
        lambda _, seen: np.arctan2(seen.prediction.relative.sin, seen.prediction.relative.cos),
    ),
    "length": (np.nan, lambda _, seen: 2 * seen.prediction.objects.half_length),
    "width": (np.nan, lambda _, seen: 2 * seen.prediction.objects.half_width),
    "height": (np.nan, lambda _, seen: seen.height),
    "ttc": (np.inf, lambda _, seen: seen.prediction.ttc),
    "headway": (np.inf, lambda _, seen: seen.prediction.headway),
    "predicted_pet": (np.inf, lambda _, seen: seen.prediction.encroachment[0]),
    "predicted_priority": (np.nan, lambda _, seen: seen.prediction.encroachment[1]),
    "confidence": (np.nan, lambda _, seen: seen.confidence * seen.detected),
}


class SensedSnapshot:
    """The `Snapshot` of one tick for the cases at `rows`. It computes each column on first use."""

    def __init__(
        self, state: State, perception: Perception, vehicle: Vehicle, plan_speed: Array, rows: Array
    ) -> None:
        self._state, self._perception, self._rows = state, perception, rows
        self._vehicle, self._plan_speed = vehicle, plan_speed
        self._columns: Columns = {}
        self.time, self.cases = state.time, len(rows)

    def column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._compute(name)
        return self._columns[name]

    def _compute(self, name: str) -> Array:
        if name == "ego_set_speed":
            given = self._state.scenes.set_speed
            return np.where(np.isnan(given), self._plan_speed, given).take(self._rows)
        if name in ("ego_yaw_rate", "ego_steering"):
            values: Array = getattr(self._turning, name.removeprefix("ego_"))
            return values.take(self._rows)
        if name.startswith("lane_"):
            return self._lane[name.removeprefix("lane_")].take(self._rows)
        if name == "path" and self._perception.by_yaw_rate:
            return _arc_ahead(self._state, self._turning).take(self._rows, axis=-1)
        if name in _EGO_COLUMNS:
            return _EGO_COLUMNS[name](self._state).take(self._rows, axis=-1)
        empty, read = _OBJECT_COLUMNS[name]
        values, detected = read(self._state, self._perception), self._perception.detected
        if np.count_nonzero(detected) < detected.size:
            values = np.where(detected, values, empty)
        return values.take(self._places)

    @cached_property
    def _turning(self) -> Turning:
        return turning_of(self._state, self._vehicle)

    @cached_property
    def _lane(self) -> Columns:
        return _lane_ahead(self._state)

    @cached_property
    def _places(self) -> Array:
        """Flat indices into (slots, cases) that put the reported objects first, sorted by id.

        Then neither an object's slot nor an empty slot between others reveals what is in the scene.
        """
        ids, detected = self._perception.ids, self._perception.detected
        if len(ids) == 1:
            return self._rows[None]
        order = np.argsort(
            np.where(detected, ids, np.iinfo(ids.dtype).max).take(self._rows, axis=1), axis=0
        )
        return np.asarray(order * self._state.cases + self._rows)
