"""All that a gate needs of one column of some cases."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array


class Span(NamedTuple):
    least: float
    most: float
    total: float
    cases: int
    unknown: int
    """Cases without a value. The three numbers mean nothing if there are any."""

    @classmethod
    def of(cls, values: Array) -> Span:
        numbers = float(values.min()), float(values.max()), float(values.sum())
        return cls(*numbers, len(values), int(np.isnan(values).sum()))

    @classmethod
    def joined(cls, spans: Sequence[Span]) -> Span:
        least, most, total, cases, unknown = zip(*spans, strict=True)
        return cls(min(least), max(most), math.fsum(total), sum(cases), sum(unknown))
