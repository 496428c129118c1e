"""A small perceptron whose weights are one flat vector."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol_realism.windows import INPUTS, OUTPUTS

SIZES = (INPUTS, 24, 24, OUTPUTS)
WEIGHTS = sum((before + 1) * after for before, after in pairwise(SIZES))


def initial_weights(generator: np.random.Generator) -> Array:
    layers = [
        np.vstack([generator.normal(0, before**-0.5, (before, after)), np.zeros(after)])
        for before, after in pairwise(SIZES)
    ]
    return np.concatenate([layer.ravel() for layer in layers])


def _layers(weights: Array) -> list[Array]:
    """Split the weights into matrices (inputs + 1, outputs), each with the bias in its last row."""
    shapes = [(before + 1, after) for before, after in pairwise(SIZES)]
    parts = np.split(weights, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _forward(layers: list[Array], inputs: Array) -> tuple[list[Array], Array]:
    """Return each layer's inputs, with a column of ones for its bias, and the network's output."""
    fed, output = list[Array](), inputs
    for layer in layers:
        fed.append(np.column_stack([np.tanh(output) if fed else output, np.ones(len(inputs))]))
        output = fed[-1] @ layer
    return fed, output


def _backward(layers: list[Array], fed: list[Array], seed: Array) -> list[Array]:
    """Return the derivatives by each layer's output. `seed` is (windows, directions, outputs)."""
    derivatives = [seed]
    for layer, activation in zip(layers[:0:-1], fed[:0:-1], strict=True):
        derivatives.insert(0, (derivatives[0] @ layer[:-1].T) * (1 - activation[:, None, :-1] ** 2))
    return derivatives


def predict(weights: Array, inputs: Array) -> Array:
    return _forward(_layers(weights), inputs)[1]


def loss_gradient(weights: Array, inputs: Array, targets: Array) -> Array:
    """Return the gradient of half the mean squared error by the weights, (weights,)."""
    layers = _layers(weights)
    fed, output = _forward(layers, inputs)
    derivatives = _backward(layers, fed, (output - targets)[:, None] / len(inputs))
    return np.concatenate(
        [(before.T @ after[:, 0]).ravel() for before, after in zip(fed, derivatives, strict=True)]
    )


def jacobian(weights: Array, inputs: Array) -> Array:
    """Return the derivatives of the outputs by the weights, (windows, outputs, weights)."""
    layers = _layers(weights)
    fed, _ = _forward(layers, inputs)
    seed = np.broadcast_to(np.eye(OUTPUTS), (len(inputs), OUTPUTS, OUTPUTS))
    blocks = [
        (before[:, None, :, None] * after[:, :, None, :]).reshape(len(inputs), OUTPUTS, -1)
        for before, after in zip(fed, _backward(layers, fed, seed), strict=True)
    ]
    return np.concatenate(blocks, axis=2)
