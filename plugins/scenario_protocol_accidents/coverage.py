"""Chooses the bundled scenarios that cover ranked crash types, and gives them weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from scenario_protocol.protocol.protocol import bundled_protocols, read_protocol
from scenario_protocol.protocol.schema import FORMAT
from scenario_protocol.reading.files import toml_value
from scenario_protocol.reading.tables import validate
from scenario_protocol.results.weights import Weights
from scenario_protocol_accidents.crash_counts import TypeCount
from scenario_protocol_accidents.crash_types import PROTOCOL, SCENARIOS


@cache
def _groups() -> dict[str, str]:
    """Return the group of each scenario in the bundled protocol `crash-types`, by its name."""
    scenarios = read_protocol(bundled_protocols()[PROTOCOL])._spec.scenario
    return {scenario.name: scenario.group for scenario in scenarios}


def covering(ranked: Sequence[TypeCount], share: float) -> list[TypeCount]:
    """Choose the most relevant types that have scenarios, until they reach `share` of relevance.

    If they cannot reach it, all types that have scenarios and any relevance are chosen.
    """
    chosen: list[TypeCount] = []
    for count in ranked:
        is_reached = sum(taken.share for taken in chosen) >= share - 1e-9
        if SCENARIOS[count.crash_type] and count.share and not is_reached:
            chosen.append(count)
    return chosen


def weights_of(counted: Sequence[TypeCount], name: str) -> Weights:
    """Give each counted type's share of the relevance to its scenarios, split by day and night.

    The scenarios of all other types get 0, so that the weights also fit a wider protocol.
    """
    by_type = {count.crash_type: count for count in counted}
    groups, entries = dict.fromkeys(_groups().values(), 0.0), []
    for crash_type, scenarios in SCENARIOS.items():
        if not scenarios:
            continue
        count = by_type.get(crash_type)
        share, at_night = (count.share, count.night_share) if count else (0.0, 0.0)
        groups[_groups()[scenarios[0]]] += share
        entries += [
            {
                "name": scenarios[0],
                "light": light,
                "weight": _rounded(weight),
                "shared_with": scenarios[1:],
            }
            for light, weight in (("day", share * (1 - at_night)), ("night", share * at_night))
        ]
    rounded = {group: _rounded(share) for group, share in groups.items()} | {"all": 1.0}
    return validate(Weights, {"name": name, "groups": rounded, "scenario": entries}, name)


def _rounded(weight: float) -> float:
    return float(f"{weight:.6g}")


def protocol_text(chosen: Sequence[TypeCount], source: str) -> str:
    """Return the TOML of a protocol that keeps only the bundled scenarios of the chosen types.

    `source` is the name of the accident table, for the protocol's description.
    """
    share = sum(count.share for count in chosen)
    head = {
        "format": FORMAT,
        "description": f"Scenarios for {share:.0%} of the safety relevance in {source}",
        "extend": PROTOCOL,
    }
    lines = [f"{key} = {toml_value(value)}" for key, value in head.items()]
    only = [
        "  "
        + "".join(
            f"{toml_value(name)}, " for name in SCENARIOS[count.crash_type] if name in _groups()
        )
        + f"# {count.crash_type}, {count.share:.1%}"
        for count in chosen
    ]
    return "\n".join([*lines, "only = [", *only, "]\n"])
