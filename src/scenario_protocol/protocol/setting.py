"""What all scenarios of a protocol share: sensors, vehicle, bodies, road and clock."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeVar

from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.protocol.schema import BodySpec, ProtocolSpec, Rating
from scenario_protocol.reading.text import choose, fold, look_up
from scenario_protocol.scenario.bodies import BODIES, KINDS, Body
from scenario_protocol.sut.equipment import Sensor, Vehicle
from scenario_protocol.sut.sensor_errors import PERCEPTIONS, with_typical_errors
from scenario_protocol.sut.sut import Sut

SENSOR_PRESETS: dict[str, Callable[..., Sensor]] = {
    "ideal": Sensor.ideal,
    "front-radar": Sensor.front_radar,
    "corner-radar-left": partial(Sensor.corner_radar, "left"),
    "corner-radar-right": partial(Sensor.corner_radar, "right"),
    "camera": Sensor.camera,
    "lidar": Sensor.lidar,
}
VEHICLE_PRESETS: dict[str, Callable[..., Vehicle]] = {"ideal": Vehicle.ideal, "default": Vehicle}

T = TypeVar("T", Sensor, Vehicle)


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    source: str
    time_step: float
    settle_time: float
    friction: float
    comfort_deceleration: float | None
    sensors: tuple[Sensor, ...]
    perception: str
    vehicle: Vehicle
    bodies: Mapping[str, Body]
    rating: Rating | None
    forbids_blind_activation: bool

    @classmethod
    def of(
        cls, spec: ProtocolSpec, source: str, time_step: float | None, perception: str | None
    ) -> Setting:
        with located("sensors"):
            sensors = tuple(_equipment(Sensor, SENSOR_PRESETS, written) for written in spec.sensors)
        with located("vehicle"):
            vehicle = _equipment(Vehicle, VEHICLE_PRESETS, spec.vehicle)
        bodies = dict(BODIES)
        for name, changes in spec.road_users.items():
            with located(f"road_users: {name}"):
                bodies[fold(name)] = _body(fold(name), changes, bodies)
        bodies["ego"] = replace(bodies["ego"], **vehicle.body_changes())  # type: ignore[arg-type]
        step = time_step or spec.time_step
        return cls(
            spec.name,
            source,
            step,
            spec.settle_time,
            spec.friction,
            spec.comfort_deceleration,
            sensors,
            choose("perception", perception or spec.perception, PERCEPTIONS),
            vehicle,
            bodies,
            spec.rating,
            spec.forbid_blind_activation,
        )

    def sensors_of(self, sut: Sut, clean: bool = False) -> tuple[Sensor, ...]:
        sensors = self.sensors if sut.sensors is None else tuple(sut.sensors)
        if clean or self.perception == "clean":
            return sensors
        return tuple(with_typical_errors(sensor, sensor.kind) for sensor in sensors)

    def vehicle_of(self, sut: Sut) -> Vehicle:
        return sut.vehicle or self.vehicle

    def cycle_time_of(self, sut: Sut) -> float | None:
        if sut.cycle_time is not None and sut.cycle_time < self.time_step * (1 - 1e-6):
            raise ScenarioError(
                f"SuT '{sut.name}' has a cycle time of {sut.cycle_time:g} s, but {self.source} has "
                f"a time step of {self.time_step:g} s. Use --scenario-time-step={sut.cycle_time:g}"
            )
        return sut.cycle_time

    def ego_of(self, sut: Sut) -> Body:
        return replace(self.bodies["ego"], **self.vehicle_of(sut).body_changes())  # type: ignore[arg-type]


def _equipment(
    kind: type[T], presets: Mapping[str, Callable[..., T]], written: dict[str, Any]
) -> T:
    changes = dict(written)
    make = look_up("preset", str(changes.pop("preset")), presets) if "preset" in changes else kind
    known = [field.name for field in fields(kind)]
    if isinstance(changes.get("kind"), str):
        changes["kind"] = fold(changes["kind"])
    return make(**{choose("key", key, known): value for key, value in changes.items()})


def _body(name: str, spec: BodySpec, bodies: Mapping[str, Body]) -> Body:
    changes = spec.model_dump(exclude_none=True, exclude={"like"})
    changes["name"] = name
    if spec.kind is not None:
        changes["kind"] = choose("kind", spec.kind, KINDS)
    if spec.like is not None or name in bodies:
        return replace(look_up("road user", spec.like or name, bodies), **changes)
    if missing := [
        key for key in ("kind", "length", "width", "height", "mass") if key not in changes
    ]:
        raise ScenarioError(f"a new road user needs 'like', or else {', '.join(missing)}")
    return Body(**changes)
