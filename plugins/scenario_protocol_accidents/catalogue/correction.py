"""True counts of crash types, from a classifier's answers and its known confusions.

The counts start from the shares of the training, and move toward those most likely to give a file's
answers. Severities are corrected in the same way. The 95% interval covers the chance in the sample
and in the confusion rates.
"""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array

CONVERGED = 1000
"""Iterations."""
_STRAY = 0.001
"""Of one report: how often each confusion is taken to occur that was never seen."""


def _likelihoods(
    confusions: Array, generator: np.random.Generator | None = None, draws: int = 1
) -> Array:
    """The chance of each answer for each true type, (draws, types, answers).

    With a generator they are drawn as the held-out reports allow, so a rare type's are uncertain.
    """
    counts = np.tile(confusions + np.eye(*confusions.shape) + _STRAY, (draws, 1, 1))
    counts = counts if generator is None else generator.gamma(counts)
    return np.asarray(counts / counts.sum(axis=2, keepdims=True))


def corrected(answers: Array, confusions: Array) -> Array:
    """The totals (rows, types) behind those of the answers (rows, answers).

    The fewer reports were held out, the less their confusions are to be trusted, and the sooner
    the iteration stops. Run to its end, it would blow up their chance errors.
    """
    iterations = math.ceil(math.sqrt(confusions.sum()) / 5)
    return _likeliest(answers, _likelihoods(confusions), confusions.sum(axis=1) + 1, iterations)


def drawn(answers: Array, confusions: Array, generator: np.random.Generator) -> Array:
    """The same for an interval: each row with confusions drawn anew, and run to its end."""
    chances = _likelihoods(confusions, generator, len(answers))
    return _likeliest(answers, chances, np.ones(len(confusions)), CONVERGED)


def _likeliest(answers: Array, chances: Array, start: Array, iterations: int) -> Array:
    """By expectation-maximisation, which keeps the sum and lets no total fall below 0."""
    totals = np.tile(start, (len(answers), 1))
    for _ in range(iterations):
        expected = (totals[:, None] @ chances)[:, 0]
        totals = totals * (chances @ (answers / np.maximum(expected, 1e-300))[..., None])[..., 0]
    return totals
