"""The shapes in which a speed or an offset goes from one value to another."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Shape(NamedTuple):
    share: Callable[[Any], Any]
    """Of the change, by the share of the time or distance. Both go from 0 to 1."""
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
