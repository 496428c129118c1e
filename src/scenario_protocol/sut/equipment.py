"""The sensors and the vehicle of a SuT. docs/sensors.md gives the source of each default."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal, NamedTuple

from scenario_protocol.errors import ScenarioError
from scenario_protocol.sut.sensor_errors import SENSOR_KINDS, ErrorFields

BODY_FIELDS = ("length", "width", "height", "mass")
"""The fields of `Vehicle` that change the ego's body."""


@dataclass(frozen=True, kw_only=True)
class Sensor(ErrorFields[float | None, bool | None]):
    """A sensor that reports objects. Its fields are in metres, seconds and degrees.

    The mounting point is measured from the ground under the centre of the front bumper, x forward
    and y left. An object's size is the square root of its height times its longer side.

    An object is in sight if a ray reaches its centre or a corner, at half its height, within the
    range and the field of view. Any other road user blocks a ray that passes below its own height.
    """

    name: str = "sensor"
    kind: Literal["radar", "camera", "lidar"] | None = None
    """The type of sensor, which selects its typical errors under realistic perception."""
    x: float = 0.0
    y: float = 0.0
    z: float = 0.5
    yaw_deg: float = 0.0
    range: float = math.inf
    night_range: float | None = None
    field_of_view_deg: float = 360.0
    full_range_size: float = 0.0
    """Objects below this size are seen at a proportionally shorter range."""
    min_size: float = 0.0
    """Objects below this size are never seen."""
    sees_through: bool = False
    cycle_time: float = 0.0
    """Seconds between measurements. A sensor starts at time zero without any tracks."""
    latency: float = 0.0
    """Seconds from a measurement to its report."""
    confirmation_time: float = 0.0
    """Seconds that an object has to be in sight before it is reported."""
    hold_time: float = 0.0
    """Seconds for which an object that is out of sight is still reported."""
    position_noise: float = 0.0
    """The standard deviation of white noise on the position, in metres for each axis and cycle."""
    velocity_noise: float = 0.0
    """The standard deviation of white noise on the velocity, in m/s for each axis and cycle."""
    dropout: float = 0.0
    """The chance that a cycle misses an object."""

    def __post_init__(self) -> None:
        if self.kind not in (None, *SENSOR_KINDS):
            raise ScenarioError(f"Sensor kind is {' or '.join(SENSOR_KINDS)}, not {self.kind!r}")
        if not isinstance(switch := self.predicts_by_yaw_rate, bool | None):
            raise ScenarioError(f"Sensor predicts_by_yaw_rate is true or false, not {switch!r}")
        _check_numbers(self)

    @classmethod
    def ideal(cls, **changes: Any) -> Sensor:
        """A sensor that sees every object without delay, even through obstructions."""
        return replace(cls(name="ideal", sees_through=True), **changes)

    @classmethod
    def front_radar(cls, **changes: Any) -> Sensor:
        radar = cls(
            name="front-radar",
            kind="radar",
            range=160.0,
            field_of_view_deg=90.0,
            full_range_size=2.4,
            min_size=0.25,
            cycle_time=0.06,
            latency=0.05,
            confirmation_time=0.1,
            hold_time=0.5,
        )
        return replace(radar, **changes)

    @classmethod
    def corner_radar(cls, side: Literal["left", "right"], **changes: Any) -> Sensor:
        if side not in ("left", "right"):
            raise ScenarioError(f"a corner radar's side is 'left' or 'right', not {side!r}")
        leftward = 1 if side == "left" else -1
        radar = cls.front_radar(
            name=f"corner-radar-{side}",
            x=-0.2,
            y=0.8 * leftward,
            yaw_deg=45.0 * leftward,
            range=90.0,
            field_of_view_deg=150.0,
            cycle_time=0.04,
        )
        return replace(radar, **changes)

    @classmethod
    def camera(cls, **changes: Any) -> Sensor:
        camera = cls(
            name="camera",
            kind="camera",
            x=-1.9,
            z=1.3,
            range=150.0,
            night_range=60.0,
            field_of_view_deg=100.0,
            full_range_size=2.0,
            min_size=0.25,
            cycle_time=0.04,
            latency=0.08,
            confirmation_time=0.2,
            hold_time=0.5,
        )
        return changed_sensor(camera, changes)

    @classmethod
    def lidar(cls, **changes: Any) -> Sensor:
        lidar = cls(
            name="lidar",
            kind="lidar",
            x=-2.1,
            z=1.6,
            range=250.0,
            field_of_view_deg=120.0,
            full_range_size=1.2,
            min_size=0.1,
            cycle_time=0.1,
            latency=0.05,
            confirmation_time=0.1,
            hold_time=0.5,
        )
        return replace(lidar, **changes)


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """How the ego responds to a command, in SI units. A size left at None is the protocol's.

    A command is limited, then delayed, then ramped. The brake delay is that of Maschke et al.,
    Vehicles 6(4), 2024, read second-hand. The steering rate and the load share are those of
    CommonRoad's vehicle 2, and the yaw inertia is within 1% of that vehicle's. All other defaults
    are assumptions.
    """

    brake_delay: float = 0.12
    """Seconds from any change of the commanded acceleration to the start of the response."""
    max_jerk: float = 30.0
    max_deceleration: float = 9.0
    max_acceleration: float = 3.0
    length: float | None = None
    width: float | None = None
    height: float | None = None
    mass: float | None = None
    steering_delay: float = 0.08
    """Seconds from a steering command to the response, rounded to steps of at most 0.01 s."""
    max_steering_rate: float = 0.4
    """The fastest that the front wheels turn, in radians a second."""
    max_steering: float = 0.6
    """The largest angle of the front wheels, in radians."""
    wheelbase: float | None = None
    """Metres between the axles; by default 61% of the length."""
    front_load_share: float = 0.55
    centre_of_mass_height: float = 0.0
    """In metres. With 0, braking shifts no load. With a real height, a braking car oversteers."""
    yaw_inertia: float | None = None
    """In kg m²; by default as if the whole mass sat on the two axles."""
    front_cornering_stiffness: float = 12.0
    rear_cornering_stiffness: float = 20.0
    """An axle's sideways force divided by its load, for each radian of slip. The defaults for the
    front and the rear give an understeer of 1.9° per g.
    """

    def __post_init__(self) -> None:
        _check_numbers(self)

    @classmethod
    def ideal(cls, **changes: Any) -> Vehicle:
        """A vehicle that follows its commands at once, limited only by the road's friction."""
        unlimited = cls(
            brake_delay=0.0,
            max_jerk=math.inf,
            max_deceleration=math.inf,
            max_acceleration=math.inf,
            steering_delay=0.0,
            max_steering_rate=math.inf,
        )
        return replace(unlimited, **changes)

    def body_changes(self) -> dict[str, float]:
        sizes = {name: getattr(self, name) for name in BODY_FIELDS}
        return {name: value for name, value in sizes.items() if value is not None}


def changed_sensor(sensor: Sensor, changes: Mapping[str, Any]) -> Sensor:
    """Copy a sensor with changes. A new `range` also caps `night_range`, unless that is given."""
    changed = replace(sensor, **changes)
    if "range" not in changes or "night_range" in changes or changed.night_range is None:
        return changed
    return replace(changed, night_range=min(changed.night_range, changed.range))


class Limits(NamedTuple):
    lowest: float = 0.0
    highest: float = math.inf
    may_be_infinite: bool = False


_NOT_NUMBERS = ("name", "kind", "sees_through", "predicts_by_yaw_rate")
_LIMITS = {
    **dict.fromkeys(("x", "y", "yaw_deg"), Limits(-math.inf)),
    **dict.fromkeys(("range", "night_range"), Limits(may_be_infinite=True)),
    **dict.fromkeys(("dropout", "kind_error", "miss_share", "size_error"), Limits(0, 1)),
    "field_of_view_deg": Limits(0, 360),
    **dict.fromkeys(("brake_delay", "steering_delay"), Limits(0, 10)),
    "max_steering": Limits(1e-3, 1.2),
    "front_load_share": Limits(0.1, 0.9),
    "centre_of_mass_height": Limits(0, 3),
    **dict.fromkeys(("front_cornering_stiffness", "rear_cornering_stiffness"), Limits(1, 100)),
    **dict.fromkeys(
        ("max_jerk", "max_deceleration", "max_acceleration", "max_steering_rate"),
        Limits(1e-3, may_be_infinite=True),
    ),
    **dict.fromkeys((*BODY_FIELDS, "wheelbase", "yaw_inertia"), Limits(0.1)),
}


def number_fields(part: type[Sensor | Vehicle]) -> dict[str, Limits]:
    names = (field.name for field in fields(part) if field.name not in _NOT_NUMBERS)
    return {name: _LIMITS.get(name, Limits()) for name in names}


def _check_numbers(part: Sensor | Vehicle) -> None:
    for name, (lowest, highest, may_be_infinite) in number_fields(type(part)).items():
        value = getattr(part, name)
        if value is None and getattr(type(part), name) is None:
            continue
        numeric = isinstance(value, Real) and not isinstance(value, bool)
        if not (
            numeric and lowest <= value <= highest and (may_be_infinite or math.isfinite(value))
        ):
            raise ScenarioError(
                f"{type(part).__name__} {name} must be a number from {lowest:g} to {highest:g}, "
                f"not {value!r}"
            )
