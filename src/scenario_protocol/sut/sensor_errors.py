"""The errors of a sensor. docs/sensors.md says how each is drawn, and gives its source."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar

PERCEPTIONS = ("clean", "realistic")
Size = TypeVar("Size")
Switch = TypeVar("Switch")
Errors = TypeVar("Errors", bound="ErrorFields[Any, Any]")
_UNSET: Any = None


@dataclass(frozen=True, kw_only=True)
class ErrorFields(Generic[Size, Switch]):
    """The fields of a `Sensor` that set its errors.

    A field that is left at None is off under clean perception, and takes its typical value under
    realistic perception. Errors are standard deviations. Range errors lie along the line of sight,
    bearing errors lie across it, and both grow in proportion to the distance.
    """

    position_error: Size = _UNSET
    """In metres, on each axis and at any distance."""
    range_error: Size = _UNSET
    """Along the line of sight, as a share of the distance."""
    bearing_error_deg: Size = _UNSET
    """Across the line of sight, in degrees."""
    velocity_error: Size = _UNSET
    """In m/s, on each axis and at any distance."""
    range_rate_error: Size = _UNSET
    """Along the line of sight, in m/s for each metre of distance."""
    bearing_rate_error_deg: Size = _UNSET
    """Across the line of sight, in degrees a second."""
    acceleration_error: Size = _UNSET
    """In m/s²."""
    heading_error_deg: Size = _UNSET
    size_error: Size = _UNSET
    """The error in the logarithm of length, width and height."""
    kind_error: Size = _UNSET
    """The share of the time for which the kind is wrong."""
    error_time: Size = _UNSET
    """Seconds in which the correlation of each error falls to 1/e."""
    settling_time: Size = _UNSET
    """A new track starts at rest, and nears its true velocity along the line of sight with this
    time constant. An object that is in sight when the case starts has already settled.
    """
    sideways_settling_time: Size = _UNSET
    """Like `settling_time`, for the velocity across the line of sight."""
    standing_confirmation_time: Size = _UNSET
    """Seconds added to the confirmation time of a standing object, for each 100 m of distance."""
    miss_share: Size = _UNSET
    """The share of the time for which an object in sight is missed."""
    miss_time: Size = _UNSET
    """The mean length of a miss, in seconds."""
    ghost_rate: Size = _UNSET
    """New ghosts (false objects) a second, while this sensor has none."""
    ghost_time: Size = _UNSET
    """The mean life of a ghost, in seconds."""
    night_increase: Size = _UNSET
    """At night, misses and ghosts are multiplied by 1 plus this value."""
    confidence_time: Size = _UNSET
    """The time constant with which a new track's confidence nears 1."""
    predicts_by_yaw_rate: Switch = _UNSET
    """Predictions and `path` follow the ego's present yaw rate, not its planned path."""


ERROR_FIELDS = tuple(field.name for field in fields(ErrorFields))
SENSOR_KINDS = ("radar", "camera", "lidar")
_TYPICAL: dict[str, tuple[float, float, float]] = {  # by SENSOR_KINDS
    "position_error": (0.2, 0.1, 0.14),
    "range_error": (0.002, 0.03, 0),
    "bearing_error_deg": (0.5, 0.2, 0.1),
    "velocity_error": (0.1, 0.2, 0.22),
    "range_rate_error": (0, 0.02, 0),
    "bearing_rate_error_deg": (0.5, 0.3, 0.1),
    "acceleration_error": (0.5, 1.0, 0.5),
    "heading_error_deg": (15, 8, 6),
    "size_error": (0.25, 0.08, 0.06),
    "kind_error": (0.3, 0.05, 0.1),
    "error_time": (1.0, 1.0, 1.0),
    "settling_time": (0, 0.3, 0.2),
    "sideways_settling_time": (0.6, 0.4, 0.3),
    "standing_confirmation_time": (2.0, 0.5, 0.5),
    "miss_share": (0.05, 0.05, 0.02),
    "miss_time": (0.3, 0.3, 0.3),
    "ghost_rate": (0.1, 0.02, 0.02),
    "ghost_time": (0.3, 0.3, 0.3),
    "night_increase": (0, 3, 0),
    "confidence_time": (0.3, 0.3, 0.3),
    "predicts_by_yaw_rate": (True, True, True),
}


def with_typical_errors(sensor: Errors, kind: str | None) -> Errors:
    """Copy a sensor with the typical errors of `kind` in the fields that it leaves at None.

    If `kind` is None, the errors are a lidar's.
    """
    column = SENSOR_KINDS.index(kind or "lidar")
    unset = (name for name in ERROR_FIELDS if getattr(sensor, name) is None)
    return replace(sensor, **{name: _TYPICAL[name][column] for name in unset})


def errors_of(sensor: ErrorFields[Any, Any]) -> ErrorFields[float, bool]:
    """A sensor's error fields, with 0 in place of None."""
    stated: dict[str, Any] = {name: getattr(sensor, name) or 0 for name in ERROR_FIELDS}
    return ErrorFields(**stated)


def has_errors(sensor: ErrorFields[Any, Any]) -> bool:
    return any(getattr(sensor, name) for name in ERROR_FIELDS)
