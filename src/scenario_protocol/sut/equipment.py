"""The sensors and the vehicle of a SuT. docs/sensors.md gives the source of each default."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal

from scenario_protocol.errors import ScenarioError


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """A sensor that reports objects. Metres, seconds and degrees.

    The mounting point is measured from the ground under the centre of the front bumper,
    x forward and y left. An object's size is the square root of its height times its longer side.
    """

    name: str = "sensor"
    x: float = 0.0
    y: float = 0.0
    z: float = 0.5
    yaw_deg: float = 0.0
    range: float = math.inf
    night_range: float | None = None
    field_of_view_deg: float = 360.0
    full_range_size: float = 0.0
    """Smaller objects are seen at a proportionally shorter range."""
    min_size: float = 0.0
    """Smaller objects are never seen."""
    sees_through: bool = False
    cycle_time: float = 0.0
    latency: float = 0.0
    confirmation_time: float = 0.0
    hold_time: float = 0.0
    """How long an object that is out of sight is still reported."""
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    """Standard deviations, for each axis and cycle."""
    dropout: float = 0.0
    """The chance that a cycle misses an object."""

    def __post_init__(self) -> None:
        signed = ("x", "y", "yaw_deg")
        for name in (field.name for field in fields(self)):
            if name not in ("name", "sees_through"):
                lowest = -math.inf if name in signed else 0.0
                highest = {"dropout": 1.0, "field_of_view_deg": 360.0}.get(name, math.inf)
                _check(self, name, lowest, highest, may_be_infinite=name.endswith("range"))

    @classmethod
    def ideal(cls, **changes: Any) -> Sensor:
        """Sees everything at once, through obstructions."""
        return replace(cls(name="ideal", sees_through=True), **changes)

    @classmethod
    def front_radar(cls, **changes: Any) -> Sensor:
        radar = cls(
            name="front-radar",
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
        return replace(camera, **changes)

    @classmethod
    def lidar(cls, **changes: Any) -> Sensor:
        lidar = cls(
            name="lidar",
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
    """How the ego answers a command, in SI units. A size left at None is the protocol's."""

    brake_delay: float = 0.12
    """Between any change of command and the start of the response."""
    max_jerk: float = 30.0
    max_deceleration: float = 9.0
    max_acceleration: float = 3.0
    length: float | None = None
    width: float | None = None
    height: float | None = None
    mass: float | None = None

    def __post_init__(self) -> None:
        _check(self, "brake_delay", 0.0, 10.0)
        for name in ("max_jerk", "max_deceleration", "max_acceleration"):
            _check(self, name, 1e-3, math.inf, may_be_infinite=True)
        for name in ("length", "width", "height", "mass"):
            _check(self, name, 0.1, math.inf)

    @classmethod
    def ideal(cls, **changes: Any) -> Vehicle:
        """Delivers the commanded acceleration at once, up to the road's friction."""
        unlimited = cls(
            brake_delay=0.0, max_jerk=math.inf, max_deceleration=math.inf, max_acceleration=math.inf
        )
        return replace(unlimited, **changes)

    def body_changes(self) -> dict[str, float]:
        sizes = {name: getattr(self, name) for name in ("length", "width", "height", "mass")}
        return {name: value for name, value in sizes.items() if value is not None}


def _check(
    part: Sensor | Vehicle, name: str, lowest: float, highest: float, may_be_infinite: bool = False
) -> None:
    value = getattr(part, name)
    if value is None and getattr(type(part), name) is None:
        return
    numeric = isinstance(value, Real) and not isinstance(value, bool)
    if not (numeric and lowest <= value <= highest and (may_be_infinite or math.isfinite(value))):
        raise ScenarioError(
            f"{type(part).__name__} {name} must be a number from {lowest:g} to {highest:g}, "
            f"not {value!r}"
        )
