"""What a tracker gets wrong. docs/sensors.md says how each error is drawn, and from what source."""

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
    """One that is left at None is off under clean perception, and typical under realistic.

    Errors are standard deviations. Those of range lie along the line of sight, those of bearing
    across it, and both grow in proportion to the distance.
    """

    position_error: Size = _UNSET
    """In metres, on each axis and at any distance."""
    range_error: Size = _UNSET
    """Along the line of sight, as a share of the distance."""
    bearing_error_deg: Size = _UNSET
    """Across it."""
    velocity_error: Size = _UNSET
    """In m/s, on each axis and at any distance."""
    range_rate_error: Size = _UNSET
    """In m/s for each metre of distance."""
    bearing_rate_error_deg: Size = _UNSET
    """In degrees a second."""
    acceleration_error: Size = _UNSET
    """In m/s²."""
    heading_error_deg: Size = _UNSET
    size_error: Size = _UNSET
    """Of the logarithm of length, width and height."""
    kind_error: Size = _UNSET
    """The share of the time for which the kind is wrong."""
    error_time: Size = _UNSET
    """Seconds in which the correlation of each error falls to 1/e."""
    settling_time: Size = _UNSET
    """A new track starts at rest, and nears its true velocity with this time constant. That of an
    object which is in sight when the case starts has settled.
    """
    sideways_settling_time: Size = _UNSET
    """The same, across the line of sight."""
    standing_confirmation_time: Size = _UNSET
    """Added to the confirmation time of a standing object, for each 100 m of distance."""
    miss_share: Size = _UNSET
    """The share of the time for which an object in sight is missed."""
    miss_time: Size = _UNSET
    """The mean length of such a spell."""
    ghost_rate: Size = _UNSET
    """Ghosts a second, while this sensor has none."""
    ghost_time: Size = _UNSET
    """Their mean life."""
    night_increase: Size = _UNSET
    """At night, there are 1 plus this times as many misses and ghosts."""
    confidence_time: Size = _UNSET
    """The time constant with which a new track's confidence nears 1."""
    predicts_by_yaw_rate: Switch = _UNSET
    """Predictions and the path follow the ego's yaw rate, and not the way that it will take."""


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
    """For the fields that it leaves unset. One of no kind gets a lidar's."""
    column = SENSOR_KINDS.index(kind or "lidar")
    unset = (name for name in ERROR_FIELDS if getattr(sensor, name) is None)
    return replace(sensor, **{name: _TYPICAL[name][column] for name in unset})


def errors_of(sensor: ErrorFields[Any, Any]) -> ErrorFields[float, bool]:
    """With 0 for the fields that are unset."""
    stated: dict[str, Any] = {name: getattr(sensor, name) or 0 for name in ERROR_FIELDS}
    return ErrorFields(**stated)


def has_errors(sensor: ErrorFields[Any, Any]) -> bool:
    return any(getattr(sensor, name) for name in ERROR_FIELDS)
