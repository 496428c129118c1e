"""Print the realism figures of docs/methods.md.

    python scripts/realism_figures.py FILE...

The files are the recordings that the bundled models were trained on. Real clips last up to 6 s, and
come from the 30% of 30 s blocks that training left out.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from scenario_protocol import run
from scenario_protocol.arrays import GRAVITY, KPH, Array
from scenario_protocol_realism import training
from scenario_protocol_realism.rating import MODEL_NAMES, Rater
from scenario_protocol_realism.recordings import read_tracks

TIME = np.arange(0, 6.01, 0.1)
ONSET = np.clip((TIME - 2) / 0.3, 0, 1)
SWERVE = 1.0 * (TIME > 2) - 2 * (TIME > 2.4) + (TIME > 2.8)
JUMP = np.outer(TIME > 3, [0, 5])
SPEEDS = {"car": np.linspace(30, 60, 40) * KPH, "pedestrian": np.linspace(0.9, 1.7, 40)}


def track(speed: float, along: Array = 0 * TIME, across: Array = 0 * TIME) -> Array:
    """Return the positions in metres, (samples, 2), of a road user at 10 Hz.

    It starts along x at `speed` in m/s. `along` and `across` are its accelerations in m/s² along x
    and y, each with the shape (samples,).
    """
    velocity = np.maximum(speed + along.cumsum() * 0.1, 0), across.cumsum() * 0.1
    return np.column_stack(velocity).cumsum(axis=0) * 0.1


MANOEUVRES: dict[str, dict[str, Callable[[float], Array]]] = {
    "car": {
        "steady": track,
        "braking at 0.3 g": lambda speed: track(speed, -0.3 * GRAVITY * ONSET),
        "braking at 0.9 g": lambda speed: track(speed, -0.9 * GRAVITY * ONSET),
        "swerve at 3 g": lambda speed: track(speed, across=3 * GRAVITY * SWERVE),
        "teleport by 5 m": lambda speed: track(speed) + JUMP,
    },
    "pedestrian": {
        "steady": track,
        "teleport by 5 m": lambda speed: track(speed) + JUMP,
        "steady 12 m/s": lambda speed: track(12),
    },
}


def auroc(made: pd.Series, real: pd.Series) -> float:
    """Return the chance that a made-up clip has a higher value than a real one."""
    return float((made.to_numpy()[:, None] > real.to_numpy()).mean())


def separation(recordings: list[Path]) -> None:
    """Print how well the models tell made-up manoeuvres from held-out real clips."""
    rater, files = Rater(), [read_tracks(path)[0] for path in recordings]
    for kind in MODEL_NAMES:
        tracks = [positions for file in files for positions in file.get(kind, [])]
        held_out = training.split(tracks)[1]
        clips = {"held-out real": held_out}
        clips |= {name: list(map(make, SPEEDS[kind])) for name, make in MANOEUVRES[kind].items()}
        rated = {
            name: pd.DataFrame(rater.rate(kind, clip) for clip in group)
            for name, group in clips.items()
        }
        for name, ratings in rated.items():
            found = [auroc(ratings[key], rated["held-out real"][key]) for key in ("score", "error")]
            print(
                f"{kind}, {name} ({len(ratings)} clips): score {ratings['score'].median():.3g}, "
                f"novelty {ratings['novelty'].median():.0f}, AUROC {found[0]:.2f}, of the error "
                f"{found[1]:.2f}, "
                f"everyday/rare/implausible {np.bincount(ratings['rank'], minlength=4)[1:]}"
            )


def study() -> None:
    """Print how realistic the targets of each parametrization are in the study."""
    cases = run("parametrization-study", ["ref-none", "ref-aeb"], realism=True).cases
    scored = cases.dropna(subset="target_realism").groupby(["sut", "parametrization"], sort=False)
    print(scored["target_realism"].describe(percentiles=[0.5]).round(2).to_string())
    print(scored["target_realism_band"].value_counts(normalize=True).unstack().round(2).to_string())


if __name__ == "__main__":
    separation([Path(name) for name in sys.argv[1:]])
    study()
