"""Draws the runs of a <Stochastic> variation.

Without a `randomSeed`, the user's seed is taken. The values drawn differ from esmini's.
"""

from __future__ import annotations

import math
import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from statistics import NormalDist
from typing import TypeAlias

from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import declared_name
from scenario_protocol_openscenario.reading.settings import MAX_PERMUTATIONS

LEAST_PROBABILITY = 1e-9

_Quantiles: TypeAlias = Callable[[float], float | str]
"""A quantile function gives the value at a share from 0 to 1.

Each value thus takes exactly one random draw, and no other value shifts it.
"""


def draw_runs(node: Node, default_seed: int) -> list[dict[str, Element]]:
    """Return, for each run, a map from parameter names to elements with the drawn `value`."""
    count, seed = node.integer("numberOfTestRuns"), node.number("randomSeed", 0.0, most=math.inf)
    if not 1 <= count <= MAX_PERMUTATIONS:
        raise node.error(f"numberOfTestRuns must be from 1 to {MAX_PERMUTATIONS:,}")
    if not node.has("randomSeed"):
        seed = default_seed
    runs: list[dict[str, Element]] = [{} for _ in range(count)]
    for distribution in node.children("StochasticDistribution"):
        if (name := declared_name(distribution, "parameterName")) in runs[0]:
            raise distribution.error(f"{name} is already varied by an earlier distribution")
        if (shape := distribution.child()).tag not in _READERS:
            raise shape.unsupported()
        value_at, draw = _READERS[shape.tag](shape), random.Random(f"{float(seed)} {name}").random
        for run in runs:
            value = {"value": str(value_at(draw()))}
            run[name] = replace(shape.element, attributes=value, children=())
    return runs


def _range(node: Node, *, required: bool = True) -> tuple[float, float]:
    if (limits := node.child("Range") if required else node.optional("Range")) is None:
        return -math.inf, math.inf
    lowest = limits.number("lowerLimit")
    return lowest, limits.number("upperLimit", least=lowest)


def _weighted(node: Node, weights: Sequence[float]) -> Callable[[float], tuple[int, float]]:
    """Return a function from a share to the index of a choice, and the share within that choice."""
    ends = list(accumulate(weights))
    if not ends or ends[-1] < LEAST_PROBABILITY:
        raise node.error("leaves nothing to draw")

    def choose(share: float) -> tuple[int, float]:
        at = bisect_right(ends, share * ends[-1])
        return at, 1 - (ends[at] - share * ends[-1]) / weights[at]

    return choose


def _set(node: Node) -> _Quantiles:
    elements = node.children("Element")
    choose = _weighted(node, [element.number("weight", least=0) for element in elements])
    values = [
        element.element.attributes.get("value") or element.text("value") for element in elements
    ]
    for element in elements:
        element.ignore("value")
    return lambda share: values[choose(share)[0]]


def _uniform(node: Node) -> _Quantiles:
    lowest, highest = _range(node)
    return lambda share: lowest + share * (highest - lowest)


def _histogram(node: Node) -> _Quantiles:
    bins = node.children("Bin")
    choose = _weighted(node, [bin_node.number("weight", least=0) for bin_node in bins])
    within = list(map(_uniform, bins))

    def value_at(share: float) -> float | str:
        at, rest = choose(share)
        return within[at](rest)

    return value_at


def _bell(
    node: Node, mean: float, variance: float, limits: Sequence[float]
) -> Callable[[float], float]:
    """Return the quantile function of a normal distribution truncated at `limits`.

    Clipping instead would pile values up at the limits.
    """
    if not variance:
        if not limits[0] <= mean <= limits[1]:
            raise node.error("leaves nothing to draw")
        return lambda _: mean
    normal = NormalDist(mean, math.sqrt(variance))
    first, last = map(normal.cdf, limits)
    if last - first < LEAST_PROBABILITY:
        raise node.error("leaves nothing to draw")
    return lambda share: normal.inv_cdf(min(max(first + share * (last - first), 1e-16), 1 - 1e-16))


def _normal(node: Node) -> _Quantiles:
    mean, variance = node.number("expectedValue"), node.number("variance", least=0)
    return _bell(node, mean, variance, _range(node, required=False))


def _log_normal(node: Node) -> _Quantiles:
    """Read a log-normal distribution, whose mean and variance are of the values, not their logs."""
    mean = node.number("expectedValue", least=1e-12)
    variance = math.log1p(node.number("variance", least=0) / mean**2)
    limits = [math.log(limit) if limit > 0 else -math.inf for limit in _range(node, required=False)]
    logarithm = _bell(node, math.log(mean) - variance / 2, variance, limits)
    return lambda share: math.exp(logarithm(share))


def _poisson(node: Node) -> _Quantiles:
    mean = node.number("expectedValue", least=1e-12)
    (lowest, highest), spread = _range(node, required=False), 10 * math.sqrt(mean) + 10
    counts = range(math.ceil(max(lowest, mean - spread, 0)), int(min(highest, mean + spread)) + 1)
    choose = _weighted(
        node, [math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)) for n in counts]
    )
    return lambda share: counts[choose(share)[0]]


_READERS: dict[str, Callable[[Node], _Quantiles]] = {
    "Histogram": _histogram,
    "LogNormalDistribution": _log_normal,
    "NormalDistribution": _normal,
    "PoissonDistribution": _poisson,
    "ProbabilityDistributionSet": _set,
    "UniformDistribution": _uniform,
}
