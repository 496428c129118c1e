"""Makes the fields of sensors and vehicle into keys of steps, such as `camera_latency`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from scenario_protocol.scenario.parameters import Parameter
from scenario_protocol.sut.equipment import (
    BODY_FIELDS,
    Sensor,
    Vehicle,
    changed_sensor,
    number_fields,
)
from scenario_protocol.sut.sensor_errors import SENSOR_KINDS

PARTS = ("vehicle", "sensor", *SENSOR_KINDS)
"""The first words of such keys. Later ones win, so `camera_range` overrides `sensor_range`."""
_HELPFUL = ("range", "night_range", "field_of_view_deg", "hold_time")


@dataclass(frozen=True, kw_only=True)
class EquipmentKey(Parameter):
    part: str
    field: str

    @property
    def changes_the_body(self) -> bool:
        return self.part == "vehicle" and self.field in BODY_FIELDS

    @property
    def helps(self) -> bool:
        """Whether a higher value of this key makes a step easier."""
        return self.field.startswith("max_") or self.field in _HELPFUL


EQUIPMENT_KEYS = tuple(
    EquipmentKey(f"{part}_{name}", minimum=low, maximum=high, part=part, field=name)
    for part in PARTS
    for name, (low, high, _) in number_fields(Vehicle if part == "vehicle" else Sensor).items()
)
Changes: TypeAlias = tuple[tuple[EquipmentKey, float], ...]
"""The equipment keys that a case sets, with their values, in the order of `PARTS`."""


def changed_sensors(sensors: Sequence[Sensor], changes: Changes) -> tuple[Sensor, ...]:
    if not changes:
        return tuple(sensors)
    return tuple(
        changed_sensor(sensor, _fields(changes, "sensor", sensor.kind)) for sensor in sensors
    )


def changed_vehicle(vehicle: Vehicle, changes: Changes) -> Vehicle:
    return replace(vehicle, **_fields(changes, "vehicle")) if changes else vehicle


def _fields(changes: Changes, *parts: str | None) -> dict[str, Any]:
    return {key.field: value for key, value in changes if key.part in parts}
