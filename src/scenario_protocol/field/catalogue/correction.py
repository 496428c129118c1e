"""True counts of crash types, from a classifier's answers and its known confusions."""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import Array

ITERATIONS = 1000
_STRAY = 0.001
"""Of one report: how often each confusion is taken to occur that was never seen."""


def likelihoods(
    confusions: Array, generator: np.random.Generator | None = None, draws: int = 1
) -> Array:
    """The chance of each answer for each true type, (draws, types, answers).

    With a generator they are drawn as the held-out reports allow, so a rare type's are uncertain.
    """
    counts = np.tile(confusions + np.eye(*confusions.shape) + _STRAY, (draws, 1, 1))
    counts = counts if generator is None else generator.gamma(counts)
    return np.asarray(counts / counts.sum(axis=2, keepdims=True))


def corrected(answers: Array, chances: Array) -> Array:
    """The most likely totals (draws, types) behind those of the answers (draws, answers).

    They are found by expectation-maximisation, which keeps the sum and no total below 0.
    """
    totals = np.ones((len(answers), chances.shape[1]))
    for _ in range(ITERATIONS):
        expected = (totals[:, None] @ chances)[:, 0]
        totals = totals * (chances @ (answers / np.maximum(expected, 1e-300))[..., None])[..., 0]
    return totals
