"""A few numbers of a case that tell whether a controller drove it the same way again."""

from __future__ import annotations

import math
from typing import TypeAlias

from scenario_protocol.arrays import Columns

Sample: TypeAlias = dict[str, float | None]
"""Some columns of one case, in SI units. None where a column has no value."""
COMPARED = (
    "collided",
    "impact_speed",
    "brake_time",
    "warning_time",
    "peak_brake_demand",
    "speed_deviation",
    "min_distance",
    "path_deviation",
    "end_time",
)
ROUNDING = 1e-3
"""The tolerance in the kinematic backend. A neural network's rounding may depend on the batch."""
PHYSICS_NOISE = 0.3
"""The tolerance in other backends. One with physics of its own never repeats a case exactly."""


def sample_of(columns: Columns, case: int) -> Sample:
    values = {name: float(columns[name][case]) for name in COMPARED if name in columns}
    return {name: None if math.isnan(value) else value for name, value in values.items()}


def sample_key(item_id: str, case: int) -> str:
    return f"{item_id} {case}"


def item_and_case(key: str) -> tuple[str, int]:
    """Split a `sample_key` into the item's id and the case's number."""
    item_id, _, case = key.rpartition(" ")
    return item_id, int(case)


def tolerance_in(backend_name: str) -> float:
    """Return by how much two samples of one case may differ, in the unit of each column."""
    return ROUNDING if backend_name == "kinematic" else PHYSICS_NOISE


def difference(first: Sample, second: Sample, tolerance: float) -> str:
    """Describe the first column in which two samples differ. The text is empty if they agree."""
    for name in COMPARED:
        one, other = first.get(name), second.get(name)
        if one != other and (one is None or other is None or abs(one - other) > tolerance):
            return f"{name} was {_shown(name, one)} and then {_shown(name, other)}"
    return ""


def _shown(name: str, value: float | None) -> str:
    if value is None:
        return "empty"
    return str(bool(value)).lower() if name == "collided" else f"{value:.5g}"
