"""The extremes and the sum of a column over some cases, which is all that a gate needs."""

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
    weight: float
    """The sum of the cases' weights. `total` is the sum of the values times those weights."""
    cases: int
    unknown: int
    """The number of cases without a value. If there are any, the other fields mean nothing."""

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> Span:
        weights = np.ones(len(values)) if weights is None else weights
        total = float((values[weights > 0] * weights[weights > 0]).sum())
        numbers = float(values.min()), float(values.max()), total, float(weights.sum())
        return cls(*numbers, len(values), int(np.isnan(values).sum()))

    @classmethod
    def joined(cls, spans: Sequence[Span]) -> Span:
        least, most, total, weight, cases, unknown = zip(*spans, strict=True)
        sums = math.fsum(total), math.fsum(weight), sum(cases), sum(unknown)
        return cls(min(least), max(most), *sums)

    @property
    def mean(self) -> float:
        return self.total / self.weight if self.weight else math.nan
