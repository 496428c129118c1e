"""Lays a protocol that says `extend` over the protocol that it extends."""

from __future__ import annotations

from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.protocol.values import parse_range
from scenario_protocol.reading.text import choose, fold
from scenario_protocol.scenario.parameters import LIGHT

Data = dict[str, Any]
LONGEST_NARROWED = 100_000


def extend(base: Data, own: Data) -> Data:
    """Merge two protocols, given as tables with plain keys. `base` is known to be valid."""
    merged = base | {"description": ""} | own
    for key in ("gates", "require"):
        merged[key] = _listed(base.get(key, [])) + _listed(own.get(key, []))
    if isinstance(own.get("road_users"), dict):
        merged["road_users"] = base.get("road_users", {}) | own["road_users"]
    scenarios = _only(base["scenario"], own.get("only"))
    inherited = {fold(scenario["name"]) for scenario in scenarios}
    added = []
    for scenario in _listed(own.get("scenario", [])):
        if not (isinstance(scenario, dict) and isinstance(name := scenario.get("name"), str)):
            added.append(scenario)
        elif "layout" in scenario:
            scenarios = [earlier for earlier in scenarios if fold(earlier["name"]) != fold(name)]
            added.append(scenario)
        else:
            if fold(name) not in inherited:
                choose("scenario to amend (a new one needs a layout)", name, _names(scenarios))
            scenarios = _amend(scenarios, scenario)
    merged["scenario"] = scenarios + added
    merged["require"] = _still_applying(base, merged) + _listed(own.get("require", []))
    return merged


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(scenarios: list[Data]) -> list[str]:
    return [scenario["name"] for scenario in scenarios]


def _titles(scenario: Data) -> list[str]:
    return [str(scenario.get("name")), str(scenario.get("group", "all"))]


def _is_among(scenario: Data, names: list[str]) -> bool:
    return not set(map(fold, names)).isdisjoint(map(fold, _titles(scenario)))


def _only(scenarios: list[Data], only: Any) -> list[Data]:
    if only is None:
        return scenarios
    known = [title for scenario in scenarios for title in _titles(scenario)]
    wanted = [choose("scenario or group", str(name), known) for name in _listed(only)]
    return [scenario for scenario in scenarios if _is_among(scenario, wanted)]


def _still_applying(base: Data, merged: Data) -> list[Data]:
    """Return the inherited requirements whose scenarios remain, also if they changed groups."""
    tables = [table for table in merged["scenario"] if isinstance(table, dict)]
    known = {fold(title) for scenario in tables for title in _titles(scenario)}
    kept = []
    for requirement in base.get("require", []):
        if "scenarios" not in requirement:
            kept.append(requirement)
            continue
        names = _listed(requirement["scenarios"])
        covered = {
            fold(scenario["name"]) for scenario in base["scenario"] if _is_among(scenario, names)
        }
        regrouped = [
            table["name"]
            for table in tables
            if fold(_titles(table)[0]) in covered
            and not _is_among(table, names)
            and _titles(table) not in map(_titles, base["scenario"])
        ]
        if names := [name for name in names if fold(name) in known] + regrouped:
            kept.append(requirement | {"scenarios": names})
    return kept


def _amend(scenarios: list[Data], amendment: Data) -> list[Data]:
    name = fold(amendment["name"])
    for table in ("steps", "sweep", "fixed", "search"):
        if not isinstance(amendment.get(table, {}), dict):
            raise ScenarioError(f"scenario '{amendment['name']}': {table} must be one table here")
    amended = [
        _amended(scenario, amendment) if fold(scenario["name"]) == name else scenario
        for scenario in scenarios
    ]
    namesakes = [scenario for scenario in amended if fold(scenario["name"]) == name]
    for key, written in amendment.get("steps", {}).items():
        wanted = _spelt_out(written)
        had = [_values(block, key) for namesake in namesakes for block in namesake["steps"]]
        narrows = wanted and all(any(value in values for values in had) for value in wanted)
        if narrows and not all(had):
            raise ScenarioError(
                f"scenario '{amendment['name']}': only some of its steps set {key}, so it cannot "
                "be narrowed by that. Give it a layout, and write its steps anew"
            )
        for scenario in namesakes:
            blocks = (
                _narrowed(block, key, wanted)
                if narrows
                else _replaced(scenario, block, key, written)
                for block in scenario["steps"]
            )
            kept = [block for block in blocks if block]
            scenario["steps"] = [block for at, block in enumerate(kept) if block not in kept[:at]]
    return [scenario for scenario in amended if scenario.get("steps") != []]


def _amended(scenario: Data, amendment: Data) -> Data:
    """Return a copy of a scenario with all but its steps amended.

    A key that the amendment gives in another table, such as `sweep`, leaves its old one.
    """
    moved = {
        _stem(key) for table in ("steps", "sweep", "fixed") for key in amendment.get(table, {})
    }
    result = scenario | amendment | {"name": scenario["name"]}
    for table in ("sweep", "fixed", "search"):
        result[table] = _without(scenario.get(table, {}), moved) | amendment.get(table, {})
    moved -= {_stem(key) for key in amendment.get("steps", {})}
    stepped = {
        key: value
        for key, value in scenario.get("fixed", {}).items()
        if key in amendment.get("steps", {})
    }
    result["steps"] = [
        _without(block, moved) | stepped for block in _listed(scenario.get("steps", {}))
    ]
    result["require"] = scenario.get("require", []) + _listed(amendment.get("require", []))
    return result


def _stem(key: str) -> str:
    return key.removesuffix("_kph")


def _without(table: Data, stems: set[str]) -> Data:
    return {key: value for key, value in table.items() if _stem(key) not in stems}


def _spelt_out(written: Any) -> list[Any]:
    if isinstance(written, dict):
        span = parse_range(written)
        return span.values() if span.count <= LONGEST_NARROWED else []
    return [fold(value) if isinstance(value, str) else value for value in _listed(written)]


def _values(block: Data, key: str) -> list[Any]:
    return _spelt_out(block.get(key, LIGHT.default if key == LIGHT.name else []))


def _narrowed(block: Data, key: str, wanted: list[Any]) -> Data | None:
    kept = [value for value in _values(block, key) if value in wanted]
    return block | {key: kept} if kept else None


def _replaced(scenario: Data, block: Data, key: str, written: Any) -> Data:
    # A pre-test belongs to the ladder that it was set for.
    on_ladder = _stem(key) == _stem(str(scenario.get("ladder")))
    return _without(block, {_stem(key), "pretest"} if on_ladder else {_stem(key)}) | {key: written}
