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
    """For the objects of a batch that are present. Its arrays run over those."""

    def __init__(self, scenes: SceneBatch) -> None:
        self.scenes, present = scenes, scenes.present[OBJECTS]
        self._shape, self._flat = present.shape, np.flatnonzero(present)
        cases = self._flat % scenes.cases
        self._half_sizes = [
            each[OBJECTS].take(self._flat) for each in (scenes.half_length, scenes.half_width)
        ]
        self._height = scenes.height[OBJECTS].take(self._flat)
        self._size = np.sqrt(self._height * (2 * np.maximum(*self._half_sizes)))
        self._night, self._bumper = scenes.night[cases], scenes.half_length[EGO, cases]
        # The points that rays are cast to: each corner, and the centre.
        self._ahead, self._left = np.array([*CORNERS, (0, 0)]).T[..., None].repeat(len(cases), 2)
        number = np.cumsum(present).reshape(present.shape) - 1
        both = present[:, None] & present[None] & ~np.eye(len(present), dtype=bool)[..., None]
        hidden, hider, case = np.nonzero(both)
        self._hidden, self._hider = number[hidden, case], number[hider, case]

    def sight(self, sensor: Sensor, state: State) -> tuple[Array, Array]:
        """Which objects are in the sensor's field, and which of those it sees; (slots, cases).

        An object is seen if a ray reaches its centre or one of its corners, at half its height.
        """
        x, y, cos, sin = (each.take(self._flat) for each in state.truth.relative[:4])
        objects = Box(x - self._bumper - sensor.x, y - sensor.y, cos, sin, *self._half_sizes)
        reach = np.where(
            self._night,
            sensor.range if sensor.night_range is None else sensor.night_range,
            float(sensor.range),
        )
        if sensor.full_range_size:
            reach = reach * np.minimum(self._size / sensor.full_range_size, 1)
        reach[self._size < sensor.min_size] = -1
        yaw, half_angle = math.radians(sensor.yaw_deg), math.radians(sensor.field_of_view_deg / 2)
        cone = math.cos(yaw), math.sin(yaw), math.cos(half_angle) if half_angle < math.pi else -2.0
        x, y, in_field = _aim(objects, self._ahead, self._left, reach, cone)
        clear = in_field
        if len(self._hidden) and not sensor.sees_through:
            hidden, hider = self._hidden, self._hider
            hiders = Box(*[field.take(hider) for field in objects])
            rays = x.take(hidden, axis=1), y.take(hidden, axis=1), self._height[hidden] / 2
            point, ray = np.nonzero(
                _is_blocked(*rays, float(sensor.z), hiders, self._height[hider])
            )
            clear = in_field.copy()
            clear[point, hidden[ray]] = False
        masks = np.zeros((2, *self._shape), bool)
        masks[0].put(self._flat, in_field.any(axis=0))
        masks[1].put(self._flat, clear.any(axis=0))
        return masks[0], masks[1]


@formula
def _aim(
    box: Box, ahead: Array, left: Array, reach: Array, cone: tuple[float, float, float]
) -> tuple[Array, Array, Array]:
    """A point of the box, and whether it lies in range and in the cone of view."""
    (x, y), (cos, sin, least_cos) = box.corner(ahead, left), cone
    distance = np.sqrt(x * x + y * y)
    return x, y, (distance <= reach) & (x * cos + y * sin >= distance * least_cos)


@formula
def _is_blocked(x: Array, y: Array, z: Array, sensor_z: float, hider: Box, height: Array) -> Array:
    """Whether the ray from the sensor to a point passes through a box."""
    enters, leaves = boxes.rectangle_interval(
        *into_frame(-hider.x, -hider.y, hider.cos, hider.sin),
        *into_frame(x, y, hider.cos, hider.sin),
        hider.half_length,
        hider.half_width,
    )
    enters, leaves = (np.minimum(np.maximum(each, 0), 1) for each in (enters, leaves))
    rise = z - sensor_z
    return (enters < leaves) & (sensor_z + np.minimum(rise * enters, rise * leaves) < height)
