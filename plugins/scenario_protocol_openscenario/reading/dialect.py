"""Recognizes files for CARLA's scenario_runner, which reads the standard in its own way.

The differences follow scenario_runner's source. Conditions have no edges and stay true, and a
`step` holds its speed for its time or distance. `ds` counts the way that the entity faces, and a
lane position's `offset` to the right. y and all angles are left-handed only if the file's
description starts with `CARLA:`.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.nodes import Node

CRITERION = "criteria_"
"""A stop condition whose name has this prefix is a pass criterion instead."""
EGO_PROPERTY = {"name": "type", "value": "ego_vehicle"}
NOTE = "read as CARLA's scenario_runner reads it"

_FIXED_CRITERIA: dict[str, dict[str, Any] | None] = {
    "collisiontest": {"no_contact": True},
    "keeplanetest": {"column": "built-in:min_line_distance", "at_least": 0},
    # Leaving the road fails an item anyway.
    "offroadtest": None,
    "onsidewalktest": None,
}
_LIMITS = {
    "drivendistancetest": ("distance_driven", "at_least"),
    "maxvelocitytest": ("peak_speed", "at_most"),
}


class Dialect(NamedTuple):
    scenario_runner: bool
    leftward: int
    """This sign is -1 where y and angles are in CARLA's left-handed frame, and otherwise 1."""


@lru_cache(maxsize=64)
def dialect_of(root: Element) -> Dialect:
    headers = root.all("FileHeader")
    left_handed = any(
        header.attributes.get("description", "").startswith("CARLA:") for header in headers
    )
    marked = any(element.attributes == EGO_PROPERTY for element in root.descendants())
    return Dialect(left_handed or marked, -1 if left_handed else 1)


def is_criterion(condition: Element) -> bool:
    return condition.attributes.get("name", "").startswith(CRITERION)


def read_criterion(condition: Node, notes: set[str]) -> list[dict[str, Any]]:
    """Turn a criterion into protocol requirements. As in scenario_runner, `rule` is ignored."""
    condition.ignore()
    name = condition.text("name")
    test = name.removeprefix(CRITERION).casefold()
    if test == "keeplanetest":
        notes.add(f"{name} is checked only for a SuT that steers")
    if test in _FIXED_CRITERIA:
        return [{"clause": name, **found}] if (found := _FIXED_CRITERIA[test]) else []
    values = condition.element.all("ByValueCondition", "ParameterCondition")
    if test in _LIMITS and values and values[0].attributes.get("parameterRef"):
        (column, side), limit = _LIMITS[test], Node(values[0], condition.parameters).number("value")
        return [{"clause": name, "column": f"built-in:{column}", side: limit}]
    notes.add(f"{name} is not checked")
    return []
