"""Fits a behaviour model to recorded tracks, and sketches the curvature of its loss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol_realism import network
from scenario_protocol_realism.model import CHUNK, RealismModel
from scenario_protocol_realism.windows import FORWARD_SPEED, OUTPUTS, Windows, cut

NOISE_FLOOR = 0.1
BLOCK_SAMPLES, SHORTEST_SAMPLES, CLIP_SAMPLES = 300, 31, 61
HELD_OUT = 0.3
FEWEST_BLOCKS = 10
BATCHES, BATCH_SIZE, LEARNING_RATE, WEIGHT_DECAY = 4000, 128, 0.003, 0.001
SKETCH_WINDOWS, SKETCH_WIDTH, RANK = 2000, 300, 150
BANDS = (5.0, 150.0)


def split(tracks: Sequence[Array], seed: int = 0) -> tuple[list[Array], list[Array]]:
    """Cut tracks into training and held-out pieces. Whole 30 s blocks are held out, as windows
    overlap.
    """
    blocks = _pieces(tracks, BLOCK_SAMPLES)
    if len(blocks) < FEWEST_BLOCKS:
        raise ScenarioError(
            f"training needs at least {FEWEST_BLOCKS} tracks or 30 s blocks of 3 s or more, "
            f"and there are {len(blocks)}"
        )
    shuffled = [blocks[index] for index in np.random.default_rng(seed).permutation(len(blocks))]
    held_out = round(HELD_OUT * len(blocks))
    return shuffled[held_out:], _pieces(shuffled[:held_out], CLIP_SAMPLES)


def _pieces(tracks: Sequence[Array], samples: int) -> list[Array]:
    pieces = (
        track[first : first + samples]
        for track in tracks
        for first in range(0, len(track), samples)
    )
    return [piece for piece in pieces if len(piece) >= SHORTEST_SAMPLES]


def train(tracks: Sequence[Array], credit: str = "", seed: int = 0) -> RealismModel:
    """Fit a model to tracks, each of which is positions in metres at 10 Hz, (samples, 2)."""
    training, held_out = split(tracks, seed)
    if not any(np.ptp(block, axis=0).max() > 1 for block in training):
        raise ScenarioError("no track moves by more than 1 m; are x and y in metres?")
    generator = np.random.default_rng(seed)
    mirrored = [block * [1, -1] for block in training]
    inputs, targets, _ = map(np.concatenate, zip(*map(cut, training + mirrored), strict=True))
    mean, scale = inputs.mean(axis=0), np.sqrt(inputs.var(axis=0) + NOISE_FLOOR**2)
    variances, axes = np.linalg.eigh(
        targets.T @ targets / len(targets) + NOISE_FLOOR**2 * np.eye(OUTPUTS)
    )
    whitening = (axes / np.sqrt(variances)) @ axes.T
    scaled = (inputs - mean) / scale
    weights = _fit(scaled, targets @ whitening, generator)
    facts = {"speed_cap": float(np.quantile(inputs[:, FORWARD_SPEED], 0.95))}
    model = RealismModel(
        weights, *_sketch(weights, scaled, generator), mean, scale, whitening, facts
    )
    clips = [held_out[index] for index in generator.permutation(len(held_out))[:300]]
    worst = np.array([np.max(model.score(Windows(*cut(clip))), axis=1) for clip in clips])
    measured = {
        "novelty_99": float(np.quantile(worst[:, 1], 0.99)),
        "score_quantiles": {
            str(q): float(np.quantile(worst[:, 0], q / 100)) for q in (5, 50, 95, 99)
        },
        "bands": list(BANDS),
        "minutes": round(sum(map(len, tracks)) / 600, 1),
        "credit": credit,
    }
    return replace(model, facts=facts | measured)


def _fit(inputs: Array, targets: Array, generator: np.random.Generator) -> Array:
    """Fit the weights with Adam, at a learning rate that falls to zero."""
    weights = network.initial_weights(generator)
    mean, square = np.zeros((2, len(weights)))
    for step in range(1, BATCHES + 1):
        batch = generator.integers(len(inputs), size=BATCH_SIZE)
        gradient = (
            network.loss_gradient(weights, inputs[batch], targets[batch]) + WEIGHT_DECAY * weights
        )
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        rate = LEARNING_RATE * (1 - (step - 1) / BATCHES)
        weights -= rate * (mean / (1 - 0.9**step)) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    return weights


def _sketch(weights: Array, inputs: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return the leading eigenvectors and eigenvalues of mean(JᵀJ), by a Nyström sketch."""
    sample = inputs[generator.permutation(len(inputs))[:SKETCH_WINDOWS]]
    probe = np.linalg.qr(generator.normal(size=(network.WEIGHTS, SKETCH_WIDTH)))[0]
    image = np.zeros_like(probe)
    for first in range(0, len(sample), CHUNK):
        jacobian = network.jacobian(weights, sample[first : first + CHUNK]).reshape(
            -1, network.WEIGHTS
        )
        image += jacobian.T @ (jacobian @ probe) / len(sample)
    shift = 1e-9 * np.linalg.norm(image)
    image += shift * probe
    core = probe.T @ image
    factor = np.linalg.cholesky((core + core.T) / 2)
    vectors, values, _ = np.linalg.svd(np.linalg.solve(factor, image.T).T, full_matrices=False)
    return vectors[:, :RANK], np.maximum(values[:RANK] ** 2 - shift, 0)
