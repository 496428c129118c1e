"""Estimates the true counts of crash types from a classifier's answers and its known confusions.

The counts start from the types' shares among the training reports, and move toward the counts that
are most likely to give a file's answers. Severities are corrected in the same way. The 95% interval
covers the random error of both the file's sample and the confusion rates.

Throughout, `confusions` counts the held-out training reports by true type and by answer. Its shape
is (types, answers), where the answers are the types and then `unknown`.
"""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array

CONVERGED = 1000
"""The number of iterations after which the estimate is taken to have converged."""
_STRAY = 0.001
"""This fraction of a report is added to every confusion, so that an unseen one stays possible."""


def _likelihoods(
    confusions: Array, generator: np.random.Generator | None = None, draws: int = 1
) -> Array:
    """Return the chance of each answer for each true type, with the shape (draws, types, answers).

    With a generator, the chances are drawn from a Dirichlet distribution over the held-out counts.
    They then vary most for the types that had few reports.
    """
    counts = np.tile(confusions + np.eye(*confusions.shape) + _STRAY, (draws, 1, 1))
    counts = counts if generator is None else generator.gamma(counts)
    return np.asarray(counts / counts.sum(axis=2, keepdims=True))


def corrected(answers: Array, confusions: Array) -> Array:
    """Turn totals by answer, (rows, answers), into totals by true type, (rows, types).

    The fewer reports were held out, the less their confusions can be trusted, and the sooner the
    iteration stops. If it ran until it converged, it would amplify their random errors.
    """
    iterations = math.ceil(math.sqrt(confusions.sum()) / 5)
    return _likeliest(answers, _likelihoods(confusions), confusions.sum(axis=1) + 1, iterations)


def drawn(answers: Array, confusions: Array, generator: np.random.Generator) -> Array:
    """Turn resampled totals, (draws, answers), into the draws of an interval, (draws, types).

    Unlike in `corrected`, each row gets its own random confusion rates and is iterated until it
    converges.
    """
    chances = _likelihoods(confusions, generator, len(answers))
    return _likeliest(answers, chances, np.ones(len(confusions)), CONVERGED)


def _likeliest(answers: Array, chances: Array, start: Array, iterations: int) -> Array:
    """Estimate the totals by true type, (rows, types), by expectation-maximisation.

    The method keeps each row's sum, and lets no total fall below 0. `start` is the first guess,
    with the shape (types,).
    """
    totals = np.tile(start, (len(answers), 1))
    for _ in range(iterations):
        expected = (totals[:, None] @ chances)[:, 0]
        totals = totals * (chances @ (answers / np.maximum(expected, 1e-300))[..., None])[..., 0]
    return totals
