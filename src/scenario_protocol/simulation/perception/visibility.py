"""Which objects a sensor has in sight: range, field of view, size and line of sight."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, into_frame
from scenario_protocol.simulation.geometry import boxes as geometry
from scenario_protocol.simulation.scenes import SceneBatch
from scenario_protocol.simulation.world import Moment
from scenario_protocol.sut.equipment import Sensor


class _Subjects(NamedTuple):
    """The objects that are present, as flat indices, and each one's possible obstructions."""

    flat: Array
    size: Array
    height: Array
    night: Array
    hidden: Array
    hider: Array


def _subjects(scenes: SceneBatch) -> _Subjects:
    if "subjects" not in scenes.derived:
        present = scenes.present[1:]
        flat = np.flatnonzero(present)
        number = np.cumsum(present).reshape(present.shape) - 1
        both = present[:, None] & present[None] & ~np.eye(len(present), dtype=bool)[..., None]
        hidden, hider, case = np.nonzero(both)
        height = scenes.height[1:].take(flat)
        side = 2 * np.maximum(scenes.half_length, scenes.half_width)[1:].take(flat)
        night = scenes.night[flat % scenes.cases]
        scenes.derived["subjects"] = _Subjects(
            flat, np.sqrt(height * side), height, night, number[hidden, case], number[hider, case]
        )
    return scenes.derived["subjects"]  # type: ignore[no-any-return]


def sight(sensor: Sensor, moment: Moment) -> tuple[Array, Array]:
    """Which objects are in the sensor's field, and which of those it sees; (slots, cases).

    An object is seen if a ray reaches its centre or one of its corners, at half its height.
    """
    subjects = _subjects(moment.scenes)
    pair = moment.truth.pair.pick(subjects.flat)
    pair = pair._replace(x=pair.x - pair.ego_half_length - sensor.x, y=pair.y - sensor.y)
    corner_x, corner_y = pair.corners()
    x, y = np.concatenate([corner_x, [pair.x]]), np.concatenate([corner_y, [pair.y]])

    night_range = sensor.range if sensor.night_range is None else sensor.night_range
    reach = np.where(subjects.night, night_range, sensor.range)
    if sensor.full_range_size:
        reach = reach * np.minimum(subjects.size / sensor.full_range_size, 1)
    distance = np.sqrt(x * x + y * y)
    in_field = (distance <= reach) & (subjects.size >= sensor.min_size)
    if sensor.field_of_view_deg < 360:
        yaw, half_angle = math.radians(sensor.yaw_deg), math.radians(sensor.field_of_view_deg / 2)
        in_field &= x * math.cos(yaw) + y * math.sin(yaw) >= distance * math.cos(half_angle)

    clear = in_field
    if len(subjects.hidden) and not sensor.sees_through:
        clear = in_field & ~_blocked(sensor, subjects, pair, x, y)
    masks = np.zeros((2, *moment.truth.pair.x.shape), bool)
    masks[0].put(subjects.flat, in_field.any(axis=0))
    masks[1].put(subjects.flat, clear.any(axis=0))
    return masks[0], masks[1]


def _blocked(sensor: Sensor, subjects: _Subjects, pair: geometry.Pair, x: Array, y: Array) -> Array:
    """Which rays from the sensor to the points (5, objects) pass through another object."""
    hidden, hider = subjects.hidden, subjects.hider
    cos, sin = pair.cos[hider], pair.sin[hider]
    enters, leaves = geometry.aligned_interval(
        *into_frame(-pair.x[hider], -pair.y[hider], cos, sin),
        *into_frame(x.take(hidden, axis=1), y.take(hidden, axis=1), cos, sin),
        pair.half_length[hider],
        pair.half_width[hider],
    )
    enters, leaves = np.clip(enters, 0, 1), np.clip(leaves, 0, 1)
    rise = subjects.height[hidden] / 2 - sensor.z
    lowest = sensor.z + np.minimum(rise * enters, rise * leaves)
    point, ray = np.nonzero((enters < leaves) & (lowest < subjects.height[hider]))
    blocked = np.zeros(x.shape, bool)
    blocked[point, hidden[ray]] = True
    return blocked
