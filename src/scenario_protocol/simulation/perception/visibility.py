"""Which objects a sensor has in sight: range, field of view, size and line of sight."""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array, into_frame
from scenario_protocol.formulas import formula
from scenario_protocol.scenario import boxes
from scenario_protocol.scenario.boxes import CORNERS, Box
from scenario_protocol.simulation.scenes import EGO, OBJECTS, SceneBatch
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.equipment import Sensor


class Visibility:
    """Finds what one sensor sees in a batch. Its arrays are (slots, cases), flattened."""

    def __init__(self, sensor: Sensor, scenes: SceneBatch) -> None:
        self.scenes, present = scenes, scenes.present[OBJECTS]
        self._shape, self._mounting = present.shape, (float(sensor.x), float(sensor.y))
        self._sensor_z, self._height = float(sensor.z), scenes.height[OBJECTS].ravel()
        self._half_sizes = scenes.half_length[OBJECTS].ravel(), scenes.half_width[OBJECTS].ravel()
        self._bumper = np.tile(scenes.half_length[EGO], len(present))
        self._reach = np.where(present, _reach(sensor, scenes), -1.0).ravel()
        yaw, half_angle = math.radians(sensor.yaw_deg), math.radians(sensor.field_of_view_deg / 2)
        least_cos = math.cos(half_angle) if half_angle < math.pi else -2.0
        self._cone = math.cos(yaw), math.sin(yaw), least_cos
        # The points that rays are cast to: each corner, and the centre.
        self._ahead, self._left = (
            np.array([*CORNERS, (0.0, 0.0)]).T[..., None].repeat(present.size, 2)
        )
        both = present[:, None] & present[None] & ~np.eye(len(present), dtype=bool)[..., None]
        hidden, hider, case = np.nonzero(both & (not sensor.sees_through))
        self._hidden, self._hider = hidden * scenes.cases + case, hider * scenes.cases + case

    def sight(self, state: State) -> tuple[Array, Array]:
        """Which objects are in the sensor's field, and which of those it sees, each (slots, cases).

        An object is seen if a ray reaches its centre or one of its corners, at half its height.
        """
        poses = [values.ravel() for values in state.truth.relative[:4]]
        objects, x, y, clear, in_field = self._aim(*poses)
        in_sight = in_field
        if len(hidden := self._hidden):
            hiders = Box(*[field.take(self._hider) for field in objects])
            rays = x.take(hidden, axis=1), y.take(hidden, axis=1), self._height[hidden] / 2
            blocked = _is_blocked(*rays, self._sensor_z, hiders, self._height[self._hider])
            point, ray = blocked.nonzero()
            clear[point, hidden[ray]] = False
            in_sight = np.asarray(clear.any(axis=0))
        return in_field.reshape(self._shape), in_sight.reshape(self._shape)

    @formula
    def _aim(
        self, x: Array, y: Array, cos: Array, sin: Array
    ) -> tuple[Box, Array, Array, Array, Array]:
        """Move the objects from the ego's frame to the sensor's position, and test its field.

        Returns the boxes, the x and y of their corners and centres, which of those points lie in
        range and in the cone of view, and which boxes have such a point.
        """
        (sensor_x, sensor_y), (axis_x, axis_y, least_cos) = self._mounting, self._cone
        box = Box(x - self._bumper - sensor_x, y - sensor_y, cos, sin, *self._half_sizes)
        x, y = box.corner(self._ahead, self._left)
        distance = np.sqrt(x * x + y * y)
        in_field = (distance <= self._reach) & (x * axis_x + y * axis_y >= distance * least_cos)
        return box, x, y, in_field, in_field.any(axis=0)


def _reach(sensor: Sensor, scenes: SceneBatch) -> Array:
    """The sensor's range for each object in metres, (slots, cases); negative for one too small."""
    longest = 2 * np.maximum(scenes.half_length, scenes.half_width)
    size = np.sqrt(scenes.height * longest)[OBJECTS]
    at_night = sensor.range if sensor.night_range is None else sensor.night_range
    reach = np.where(scenes.night, at_night, float(sensor.range))
    if sensor.full_range_size:
        reach = reach * np.minimum(size / sensor.full_range_size, 1)
    return np.where(size < sensor.min_size, -1.0, reach)


@formula
def _is_blocked(x: Array, y: Array, z: Array, sensor_z: float, hider: Box, height: Array) -> Array:
    """Whether the ray from the sensor to a point passes through a box."""
    enters, leaves = boxes.rectangle_interval(
        *into_frame(-hider.x, -hider.y, hider.cos, hider.sin),
        *into_frame(x, y, hider.cos, hider.sin),
        hider.half_length,
        hider.half_width,
    )
    enters, leaves = (np.minimum(np.maximum(share, 0), 1) for share in (enters, leaves))
    rise = z - sensor_z
    return (enters < leaves) & (sensor_z + np.minimum(rise * enters, rise * leaves) < height)
