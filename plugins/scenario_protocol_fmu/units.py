"""Finds the size of an FMU variable's unit in SI units."""

from __future__ import annotations

import math
from typing import Any

from scenario_protocol import ScenarioError
from scenario_protocol_fmu.signals import (
    ACCELERATION,
    ANGLE,
    ANGULAR_SPEED,
    CURVATURE,
    LENGTH,
    SPEED,
    TIME,
)

_SIZES: dict[str, dict[str, float]] = {
    LENGTH: {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0},
    TIME: {"s": 1.0, "ms": 0.001},
    SPEED: {"m/s": 1.0, "m.s-1": 1.0, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    ACCELERATION: {"m/s2": 1.0, "m/s^2": 1.0, "m/s²": 1.0, "m.s-2": 1.0, "g": 9.80665},
    ANGLE: {"rad": 1.0, "deg": math.pi / 180},
    ANGULAR_SPEED: {"rad/s": 1.0, "deg/s": math.pi / 180},
    CURVATURE: {"1/m": 1.0, "m-1": 1.0, "1/km": 0.001},
}
# Each dimension is given as the exponents of metres and seconds.
_DIMENSIONS = {
    LENGTH: (1, 0),
    TIME: (0, 1),
    SPEED: (1, -1),
    ACCELERATION: (1, -2),
    ANGLE: (0, 0),
    ANGULAR_SPEED: (0, -1),
    CURVATURE: (-1, 0),
}
_NO_UNIT = (None, "", "1", "-")


def unit_size(quantity: str, declared: str | None, stated: str | None, definitions: Any) -> float:
    """Return the size in SI units of the unit that the FMU `declared` or the user `stated`.

    With neither, the size is 1.
    """
    known = _SIZES.get(quantity, {})
    choices = f"the units of {quantity} are {', '.join(known)}" if known else "it takes no unit"
    if stated is not None and stated not in known:
        raise ScenarioError(f"cannot be in '{stated}': {choices}")
    if declared is None or declared in _NO_UNIT:
        return known[stated] if stated else 1.0
    size = known.get(declared) or _defined_size(quantity, declared, definitions)
    if size is None and stated is None:
        hint = ". If it means one of them, say so: 'SIGNAL in UNIT'" if known else ""
        raise ScenarioError(f"is in '{declared}', but {choices}{hint}")
    if stated is not None and size is not None and not math.isclose(size, known[stated]):
        raise ScenarioError(f"is declared in '{declared}', not in '{stated}'")
    return size or known[stated or ""]


def _defined_size(quantity: str, unit: str, definitions: Any) -> float | None:
    base = next(
        (definition.baseUnit for definition in definitions if definition.name == unit), None
    )
    if base is None or any((base.kg, base.A, base.K, base.mol, base.cd, base.offset)):
        return None
    fits = (base.m, base.s) == _DIMENSIONS.get(quantity) and base.rad == (
        quantity in (ANGLE, ANGULAR_SPEED)
    )
    return float(base.factor) if fits and base.factor > 0 else None
