"""The chance of a serious or fatal injury (MAIS 3+) in a collision.

The curves are those of Lubbe, Wu and Jeppsson, "Safe speeds", Traffic Safety Research 2, 2022.
The coefficients are second-hand, and hold for adults.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Array, Number
from scenario_protocol.scenario.bodies import KINDS


class _Curve(NamedTuple):
    """A logistic curve of the risk of injury over the closing speed in km/h, at a fixed age."""

    intercept: float
    per_kph: float
    per_year: float
    age: float


_DRIVER, _CYCLIST = _Curve(-7.654, 0.041, 0.021, 39), _Curve(-7.467, 0.079, 0.047, 39)
_BY_KIND = {
    "car": _DRIVER,
    "motorcycle": _Curve(-4.555, 0.040, 0.011, 39),
    "bicycle": _CYCLIST,
    "scooter": _CYCLIST,
    "pedestrian": _Curve(-6.190, 0.078, 0.038, 46),
    "object": _DRIVER,
}
_CURVES = np.array([_BY_KIND[kind] for kind in KINDS]).T
OBJECT = KINDS.index("object")


def injury_risk(kind: Array | int, impact_speed: Array, mass: Array, other_mass: Number) -> Array:
    """The chance of a serious or fatal injury to the road user who is hit.

    `kind` is that road user's index into `KINDS`, and `mass` is the ego's. Units are SI. In a crash
    into an object, the risk is that of the ego's driver, taken from the crash with an equal car
    that changes the ego's speed by as much.
    """
    intercept, per_kph, per_year, age = _CURVES[:, kind]
    closing = np.where(kind == OBJECT, 2 * impact_speed / (1 + mass / other_mass), impact_speed)
    return np.asarray(1 / (1 + np.exp(-(intercept + per_kph * closing / KPH + per_year * age))))
