"""Bundled scenarios that were corrected after a release, so that its files are still known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from scenario_protocol.protocol.protocol import Protocol, content_hash
from scenario_protocol.protocol.schema import ObstructionSpec, ScenarioSpec
from scenario_protocol.reading.text import fold

LAST_CORRECTED_IN = "0.2.0"
"""The latest release that changed results. docs/upgrading.md lists what it changed."""


class _Correction(NamedTuple):
    """A scenario's row of obstructions, as it was and as it is."""

    before: dict[str, Any]
    after: dict[str, Any]


_GAPS = {"gap_to_ego_path": 1.0, "gap_to_target_path": 1.0}
_CLOSED_ROW = _GAPS | {"spacing": 0.0, "parallel_to": "target"}
_CORRECTIONS = {
    "scooter": _Correction(
        _GAPS | {"road_users": ["small-car", "large-car"]},
        _CLOSED_ROW | {"road_users": ["large-car"] * 4},
    ),
    "cpnco-group": _Correction(
        _CLOSED_ROW | {"road_users": ["adult"] * 4, "spacing": 0.05},
        _CLOSED_ROW | {"road_users": ["adult"] * 4},
    ),
}


def corrected_scenarios(protocol: Protocol) -> list[str]:
    """In a bundled protocol, or in one that extends it."""
    return [each.name for each in protocol._spec.scenario if _as_it_was(each) is not each]


def hash_before_corrections(protocol: Protocol) -> str:
    scenarios = list(map(_as_it_was, protocol._spec.scenario))
    spec = protocol._spec.model_copy(update={"scenario": scenarios})
    return content_hash(replace(protocol, _spec=spec))


def _as_it_was(scenario: ScenarioSpec) -> ScenarioSpec:
    correction = _CORRECTIONS.get(fold(scenario.name))
    if correction is None or scenario.obstruction != [ObstructionSpec(**correction.after)]:
        return scenario
    return scenario.model_copy(update={"obstruction": [ObstructionSpec(**correction.before)]})
