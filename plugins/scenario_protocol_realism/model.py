"""A trained behaviour model, and its file: plain arrays in an .npz, format 1."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.reading.archives import open_arrays, save_arrays
from scenario_protocol_realism import network
from scenario_protocol_realism.windows import (
    FORWARD_SPEED,
    FUTURE,
    INPUTS,
    OUTPUTS,
    SAMPLE_TIME,
    STRIDE,
    Windows,
)

FORMAT = 1
PRIOR_PRECISION = 0.1
CHUNK = 128


class WindowScores(NamedTuple):
    """How a model rates each window of a track. Arrays are (windows,)."""

    score: Array
    novelty: Array
    error: Array
    """The mean distance in metres between the predicted and the real future."""


@dataclass(frozen=True)
class RealismModel:
    weights: Array
    directions: Array
    curvatures: Array
    """These eigenvalues and `directions`, (weights, rank), are the Gauss-Newton matrix's
    largest.
    """
    input_mean: Array
    input_scale: Array
    whitening: Array
    facts: dict[str, Any]
    """It holds `speed_cap`, `novelty_99`, `bands`, held-out `score_quantiles`, `minutes` and
    `credit`.
    """

    def score(self, windows: Windows) -> WindowScores:
        chunks = [
            self._score(
                windows.inputs[first : first + CHUNK], windows.targets[first : first + CHUNK]
            )
            for first in range(0, len(windows.inputs), CHUNK)
        ]
        return WindowScores(*np.concatenate([np.empty((3, 0)), *chunks], axis=1))

    def _score(self, inputs: Array, targets: Array) -> Array:
        # Far from the training speeds any prediction is cheap to reach, which would hide faults.
        capped = inputs.copy()
        capped[:, FORWARD_SPEED] = np.minimum(inputs[:, FORWARD_SPEED], self.facts["speed_cap"])
        residual = targets @ self.whitening - network.predict(self.weights, self.scaled(capped))
        kernel = self._kernel(capped)
        score = (residual * np.linalg.solve(kernel, residual[..., None])[..., 0]).sum(axis=1) / 2
        if (fast := capped[:, FORWARD_SPEED] < inputs[:, FORWARD_SPEED]).any():
            kernel[fast] = self._kernel(inputs[fast])
        drift = np.linalg.solve(self.whitening, residual.T).T.reshape(-1, FUTURE, 2).cumsum(axis=1)
        error = np.linalg.norm(drift * STRIDE * SAMPLE_TIME, axis=2).mean(axis=1)
        return np.array([score, np.trace(kernel, axis1=1, axis2=2) / OUTPUTS, error])

    def scaled(self, inputs: Array) -> Array:
        return np.asarray((inputs - self.input_mean) / self.input_scale)

    def _kernel(self, inputs: Array) -> Array:
        """Return J H⁻¹ Jᵀ for each window, (windows, outputs, outputs), by the Woodbury
        identity.
        """
        jacobian = network.jacobian(self.weights, self.scaled(inputs))
        along = (jacobian.reshape(-1, network.WEIGHTS) @ self.directions).reshape(
            len(inputs), OUTPUTS, -1
        )
        stiff = along * (self.curvatures / (self.curvatures + PRIOR_PRECISION))
        full = jacobian @ jacobian.swapaxes(1, 2)
        return np.asarray((full - stiff @ along.swapaxes(1, 2)) / PRIOR_PRECISION)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {name: getattr(self, name).astype(np.float32) for name in _ARRAYS}
        save_arrays(path, arrays, {"format": FORMAT} | self.facts)

    @classmethod
    def load(cls, path: Path) -> RealismModel:
        with open_arrays(path, "realism model", FORMAT) as (file, facts):
            model = cls(**{name: file[name].astype(float) for name in _ARRAYS}, facts=facts)
            probe = Windows(np.zeros((1, INPUTS)), np.zeros((1, OUTPUTS)), np.zeros(1))
            if not np.isfinite(
                [*model.score(probe)[0], facts["novelty_99"], *facts["bands"]]
            ).all():
                raise ValueError("it holds NaN")
        return model


_ARRAYS = [field.name for field in fields(RealismModel) if field.name != "facts"]
