"""The shapes in which a speed or an offset goes from one value to another."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol_openscenario.reading.nodes import Node


class Shape(NamedTuple):
    share: Callable[[Any], Any]
    """This maps the share of the time or distance to the share of the change, both from 0 to 1."""
    steepest: float
    """The peak of the first derivative."""
    sharpest: float
    """The peak of the second derivative."""


STEP = Shape(lambda u: 1.0, 0.0, 0.0)
SHAPES = {
    "step": STEP,
    "linear": Shape(lambda u: u, 1.0, math.inf),
    "cubic": Shape(lambda u: u * u * (3 - 2 * u), 1.5, 6.0),
    "sinusoidal": Shape(lambda u: (1 - np.cos(math.pi * u)) / 2, math.pi / 2, math.pi**2 / 2),
}
FOLLOWING_MODES = ("position", "follow")


def read_dynamics(node: Node) -> tuple[Shape, str, float]:
    """The shape, dimension and value of a <TransitionDynamics>. A step needs only its shape."""
    shape = SHAPES[node.choice("dynamicsShape", SHAPES)]
    dimensions = "time", "rate", "distance"
    dimension = node.choice("dynamicsDimension", dimensions, "time" if shape is STEP else None)
    # Files give the rate of a deceleration with either sign.
    least = -1e8 if dimension == "rate" else 0
    return shape, dimension, abs(node.number("value", 0.0 if shape is STEP else None, least=least))
