"""From ranked crash types to the bundled scenarios that cover them, and their weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from scenario_protocol.protocol.protocol import bundled_protocols, read_protocol
from scenario_protocol.protocol.schema import FORMAT
from scenario_protocol.reading.files import toml_value
from scenario_protocol.reading.tables import validate
from scenario_protocol.scoring.weights import Weights
from scenario_protocol_accidents.crash_counts import TypeCount
from scenario_protocol_accidents.crash_types import PROTOCOL, SCENARIOS


@cache
def _groups() -> dict[str, str]:
    """Of the scenarios of the bundled protocol."""
    scenarios = read_protocol(bundled_protocols()[PROTOCOL])._spec.scenario
    return {each.name: each.group for each in scenarios}


def covering(ranked: Sequence[TypeCount], share: float) -> list[TypeCount]:
    """The most relevant types that have scenarios, until they reach this share, or all of them."""
    chosen: list[TypeCount] = []
    for each in ranked:
        is_reached = sum(taken.share for taken in chosen) >= share - 1e-9
        if SCENARIOS[each.crash_type] and each.share and not is_reached:
            chosen.append(each)
    return chosen


def weights_of(counted: Sequence[TypeCount], name: str) -> Weights:
    """The scenarios of any other type get 0, so that the weights also fit a wider protocol."""
    by_type = {each.crash_type: each for each in counted}
    groups, entries = dict.fromkeys(_groups().values(), 0.0), []
    for crash_type, scenarios in SCENARIOS.items():
        if not scenarios:
            continue
        each = by_type.get(crash_type)
        share, at_night = (each.share, each.night_share) if each else (0.0, 0.0)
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
    share = sum(each.share for each in chosen)
    head = {
        "format": FORMAT,
        "description": f"Scenarios for {share:.0%} of the safety relevance in {source}",
        "extend": PROTOCOL,
    }
    lines = [f"{key} = {toml_value(value)}" for key, value in head.items()]
    only = [
        "  "
        + "".join(
            f"{toml_value(name)}, " for name in SCENARIOS[each.crash_type] if name in _groups()
        )
        + f"# {each.crash_type}, {each.share:.1%}"
        for each in chosen
    ]
    return "\n".join([*lines, "only = [", *only, "]\n"])
