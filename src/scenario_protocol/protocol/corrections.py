"""How releases have corrected the bundled protocols, so that earlier files are still known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from scenario_protocol.protocol.protocol import Protocol, content_hash
from scenario_protocol.protocol.schema import ObstructionSpec, ProtocolSpec, ScenarioSpec
from scenario_protocol.reading.text import fold

FIRST_RELEASE = "0.1.0"
"""This is the release of any stored file that has no `corrected_in`."""
CORRECTING_RELEASES = ("0.2.0", "0.3.0")
"""The releases that changed results, in order. docs/upgrading.md lists what each changed."""
LAST_CORRECTED_IN = CORRECTING_RELEASES[-1]


class _RowOfObstructions(NamedTuple):
    before: dict[str, Any]
    after: dict[str, Any]


_GAPS = {"gap_to_ego_path": 1.0, "gap_to_target_path": 1.0}
_CLOSED_ROW = _GAPS | {"spacing": 0.0, "parallel_to": "target"}
_HIDDEN_IN_0_2 = {
    "scooter": _RowOfObstructions(
        _GAPS | {"road_users": ["small-car", "large-car"]},
        _CLOSED_ROW | {"road_users": ["large-car"] * 4},
    ),
    "cpnco-group": _RowOfObstructions(
        _CLOSED_ROW | {"road_users": ["adult"] * 4, "spacing": 0.05},
        _CLOSED_ROW | {"road_users": ["adult"] * 4},
    ),
}
_WARNING_FIRST_IN_0_3 = "FMVSS 127 S5.1, lead vehicle"
_ADDED_TO_UN_R157_IN_0_3 = (
    "free-driving",
    "car-alongside",
    "motorcycle-alongside",
    "pedestrian-at-roadside",
    "blocking-pedestrian",
    "blocking-motorcycle",
    "blocking-car",
    "partly-blocking-pedestrian",
    "partly-blocking-motorcycle",
    "partly-blocking-car",
    "blocking-pedestrian-and-car",
    "crossing-pedestrian",
    "motorcycle-cuts-in",
    "motorcycle-cuts-in-rule",
    "motorcycle-brakes",
    "pedestrian-after-cut-out",
    "motorcycle-after-cut-out",
    "pedestrian-and-car-after-cut-out",
)


def corrections_since(corrected_in: str | None) -> tuple[str, ...]:
    """Return the correcting releases that came after the one which a stored file names."""
    known, release = (FIRST_RELEASE, *CORRECTING_RELEASES), corrected_in or FIRST_RELEASE
    return known[known.index(release) + 1 :] if release in known else ()


def earlier_hashes(protocol: Protocol) -> list[str]:
    """Return the content hashes that earlier releases gave a bundled protocol or its extension."""
    before_0_3 = _before_0_3(protocol._spec)
    scenarios = list(map(_in_plain_view, before_0_3.scenario))
    specs = before_0_3, before_0_3.model_copy(update={"scenario": scenarios})
    return [content_hash(replace(protocol, _spec=spec)) for spec in specs]


def hidden_scenarios(protocol: Protocol) -> list[str]:
    """Return the names of the scenarios whose target has been hidden since 0.2.0."""
    return [
        scenario.name
        for scenario in protocol._spec.scenario
        if _in_plain_view(scenario) is not scenario
    ]


def added_scenarios(protocol: Protocol) -> list[str]:
    """Return the names of the scenarios that a protocol has had only since 0.3.0."""
    earlier = {scenario.name for scenario in _before_0_3(protocol._spec).scenario}
    return sorted({scenario.name for scenario in protocol._spec.scenario} - earlier)


def _before_0_3(spec: ProtocolSpec) -> ProtocolSpec:
    require = [
        requirement.model_copy(update={"min_warning_lead": None})
        if requirement.clause == _WARNING_FIRST_IN_0_3 and requirement.min_warning_lead == 0
        else requirement
        for requirement in spec.require
    ]
    scenarios = [scenario for scenario in spec.scenario if not _is_added(scenario)]
    return spec.model_copy(update={"require": require, "scenario": scenarios})


def _is_added(scenario: ScenarioSpec) -> bool:
    # A user's own scenario may have the same name, but hardly that clause too.
    is_ours = any(
        requirement.clause.startswith(("ALKS 4.", "5.2.5.2")) for requirement in scenario.require
    )
    return is_ours and scenario.name in _ADDED_TO_UN_R157_IN_0_3


def _in_plain_view(scenario: ScenarioSpec) -> ScenarioSpec:
    row = _HIDDEN_IN_0_2.get(fold(scenario.name))
    if row is None or scenario.obstruction != [ObstructionSpec(**row.after)]:
        return scenario
    return scenario.model_copy(update={"obstruction": [ObstructionSpec(**row.before)]})
