"""What a run was made with. It is stored as JSON, and keys of earlier releases are kept."""

from __future__ import annotations

import json
import math
from typing import Any

from pydantic import BaseModel, ConfigDict

from scenario_protocol.options import RECORDED, Options
from scenario_protocol.protocol.equipment_keys import (
    EQUIPMENT_KEYS,
    changed_sensors,
    changed_vehicle,
)
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.sut.equipment import Sensor, Vehicle

DISTRIBUTION = "pytest-scenario-protocol"


class _Description(BaseModel):
    """A stored description. A field's default stands for what an earlier release did not store."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


class ScenarioDescription(_Description):
    description: str
    layout: str
    target: str


class ProtocolDescription(_Description):
    hash: str
    """A hash of all the protocol's content that decides results."""
    corrected_in: str | None = None
    corrected_scenarios: list[str] = []
    added_scenarios: list[str] = []
    earlier_hashes: list[str] = []
    origin: str | None = None
    """The name of the bundled protocol that this one is, or extends."""
    description: str
    time_step: float
    friction: float
    perception: str = "clean"
    forbid_blind_activation: bool = False
    parametrizations: list[str]
    scenarios: dict[str, ScenarioDescription]
    colours: dict[str, float]
    extended_points: list[list[Any]] | None = None
    """Rows of a parametrization, a scenario, a light, and the most that its steps can earn."""
    extended_shares: list[float] | None = None


class SutDescription(_Description):
    kind: str
    """It is `simulated`, or `track` for a vehicle whose runs were measured."""
    version: str | None = None
    source_hash: str | None = None
    state_hash: str | None = None
    unreadable: str | None = None
    """The name of something that the controller holds, and that `state_hash` cannot cover."""
    environment_hash: str | None = None
    cycle_time: float | None = None
    own_sensors: bool = False
    own_vehicle: bool = False
    sensors: dict[str, list[dict[str, Any]]] = {}
    """The fields of each of the SuT's sensors, by protocol."""
    vehicle: dict[str, dict[str, Any]] = {}
    """The fields of the SuT's vehicle, by protocol."""


class BackendDescription(_Description):
    """A backend's name, and as extra fields whatever the backend says of itself."""

    name: str


class Provenance(_Description):
    """What a run was made with. Its extra fields are the options that make runs incomparable."""

    started: str
    machine: str
    versions: dict[str, str]
    backend: BackendDescription
    falsify: dict[str, Any] | None
    realism_models: dict[str, str] | None
    impact_energy: str
    impact_energy_hash: str
    measures: list[str]
    protocols: dict[str, ProtocolDescription]
    suts: dict[str, SutDescription]
    references: dict[str, SutDescription] | None = None

    @property
    def options(self) -> Options:
        """The run's options, as far as they were recorded. All others have their defaults."""
        stored = self.model_extra or {}
        return Options(**{name: stored[name] for name in RECORDED if name in stored})

    def equipment_of(
        self, info: ItemInfo, case: dict[str, Any]
    ) -> tuple[tuple[Sensor, ...], Vehicle]:
        """Return the SuT's sensors and vehicle, as the keys in this row of the case table
        set them.
        """

        def numbers(part: dict[str, Any]) -> dict[str, Any]:
            return {key: float(value) if value == "inf" else value for key, value in part.items()}

        sut, given = self.suts[info.sut], {*info.values, *info.swept}
        changes = tuple(
            (key, case[key.name])
            for key in EQUIPMENT_KEYS
            if key.name in given and not math.isnan(case[key.name])
        )
        sensors = [Sensor(**numbers(sensor)) for sensor in sut.sensors[info.protocol]]
        vehicle = Vehicle(**numbers(sut.vehicle[info.protocol]))
        return changed_sensors(sensors, changes), changed_vehicle(vehicle, changes)


def differences(before: Any, now: Any, path: str = "") -> list[str]:
    """Return a line for each setting that differs between two descriptions in JSON form."""
    if all(
        isinstance(value, list) and value and isinstance(value[0], dict) for value in (before, now)
    ):
        before, now = dict(enumerate(before, 1)), dict(enumerate(now, 1))
    if isinstance(before, dict) and isinstance(now, dict):
        return [
            difference
            for key in dict.fromkeys([*before, *now])
            for difference in differences(before.get(key), now.get(key), f"{path} {key}".strip())
        ]
    if before == now:
        return []
    return [f"{path.replace('_', ' ')}: was {_brief(before)}, now {_brief(now)}"]


def _brief(value: Any) -> str:
    if value is None:
        return "absent"
    text = "present" if isinstance(value, dict) else json.dumps(value, ensure_ascii=False)
    return text if len(text) < 80 else text[:77] + "..."
