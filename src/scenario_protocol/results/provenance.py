"""What a run was made with, so that results can be traced and are never mixed up."""

from __future__ import annotations

import json
import math
import platform
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from scenario_protocol.protocol import corrections
from scenario_protocol.protocol.equipment_keys import (
    EQUIPMENT_KEYS,
    changed_sensors,
    changed_vehicle,
)
from scenario_protocol.protocol.protocol import Protocol, bundled_origin, content_hash
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.step import Step
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.source import source_hash
from scenario_protocol.results.state import describe_state
from scenario_protocol.sut.equipment import Sensor, Vehicle
from scenario_protocol.sut.sut import Sut

DISTRIBUTION = "pytest-scenario-protocol"


def describe_software() -> dict[str, str]:
    return {
        DISTRIBUTION: version(DISTRIBUTION),
        "numpy": sys.modules["numpy"].__version__,
        "python": platform.python_version(),
    }


def describe_protocol(protocol: Protocol, steps: Sequence[Step]) -> dict[str, Any]:
    setting = steps[0].scenario.setting
    rating, scenarios = setting.rating, dict[str, dict[str, Any]]()
    for step in steps:
        spec = step.scenario.spec
        described = {"description": spec.description, "layout": spec.layout, "target": spec.target}
        scenarios.setdefault(step.scenario.name, described)
    return {
        "hash": content_hash(protocol),
        "corrected_in": corrections.LAST_CORRECTED_IN,
        "corrected_scenarios": corrections.hidden_scenarios(protocol),
        "added_scenarios": corrections.added_scenarios(protocol),
        "earlier_hashes": corrections.earlier_hashes(protocol),
        "origin": bundled_origin(protocol),
        "description": protocol._spec.description,
        "time_step": setting.time_step,
        "friction": setting.friction,
        "perception": setting.perception,
        "forbid_blind_activation": setting.forbids_blind_activation,
        "parametrizations": list(dict.fromkeys(step.parametrization.name for step in steps)),
        "scenarios": scenarios,
        "colours": dict(rating.colours) if rating else {},
        "extended_points": _extended_points(steps) or None,
        "extended_shares": rating.extended_shares if rating and rating.extended_points else None,
    }


def _extended_points(steps: Sequence[Step]) -> list[list[Any]]:
    """Rows of a parametrization, a scenario, a light, and the most that its steps can earn."""
    rating, totals = (
        steps[0].scenario.setting.rating,
        defaultdict[tuple[str, str, str], float](float),
    )
    for step in steps:
        if rating and step.points and rating.is_extended(step.scenario.name):
            key = step.parametrization.name, step.scenario.name, step.light
            totals[key] += step.points * step.weight
    return [[*key, round(total, 12)] for key, total in totals.items()]


def describe_search(protocol: Protocol) -> dict[str, Any]:
    """What falsification takes from a protocol beyond its content hash."""
    spec = protocol._spec
    ranges = {
        f"{each.name} ({number})": each.model_dump(mode="json")["search"]
        for number, each in enumerate(spec.scenario, 1)
        if each.search
    }
    needs = [*spec.require, *(need for each in spec.scenario for need in each.require)]
    return {"ranges": ranges, "clauses": [each.clause for each in needs]}


def describe_sut(
    sut: Sut, settings: Sequence[Setting], registered_by: object, stored: bool
) -> dict[str, Any]:
    """Only results that are `stored` can be mixed up, so only they get the thorough hashes."""

    def plain(part: Any) -> dict[str, Any]:
        # JSON has no infinity.
        return {
            key: "inf" if value == float("inf") else value for key, value in asdict(part).items()
        }

    return {
        "kind": "simulated",
        "version": None if sut.version is None else str(sut.version),
        "source_hash": source_hash(sut.controller, registered_by, follow_imports=stored),
        **(describe_state(sut.controller) if stored else {}),
        "cycle_time": None if sut.cycle_time is None else float(sut.cycle_time),
        "own_sensors": sut.sensors is not None,
        "own_vehicle": sut.vehicle is not None,
        "sensors": {each.name: list(map(plain, each.sensors_of(sut))) for each in settings},
        "vehicle": {each.name: plain(each.vehicle_of(sut)) for each in settings},
    }


def equipment_of_case(
    provenance: dict[str, Any], info: ItemInfo, case: dict[str, Any]
) -> tuple[tuple[Sensor, ...], Vehicle]:
    """What `describe_sut` has recorded, changed by the keys in that row of the case table."""

    def fields(part: dict[str, Any]) -> dict[str, Any]:
        return {key: float(value) if value == "inf" else value for key, value in part.items()}

    sut, given = provenance["suts"][info.sut], {*info.values, *info.swept}
    changes = tuple(
        (key, case[key.name])
        for key in EQUIPMENT_KEYS
        if key.name in given and not math.isnan(case[key.name])
    )
    sensors = [Sensor(**fields(each)) for each in sut["sensors"][info.protocol]]
    vehicle = Vehicle(**fields(sut["vehicle"][info.protocol]))
    return changed_sensors(sensors, changes), changed_vehicle(vehicle, changes)


def differences(before: Any, now: Any, path: str = "") -> list[str]:
    """Each setting that differs between two descriptions, in words."""
    if all(isinstance(each, list) and each and isinstance(each[0], dict) for each in (before, now)):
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
