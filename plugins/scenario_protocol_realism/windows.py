"""Cuts a track into the windows that the behaviour model reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, into_frame

SAMPLE_TIME = 0.1
STRIDE = 2
PAST, FUTURE = 5, 10
INPUTS, OUTPUTS = 2 * PAST, 2 * FUTURE
FORWARD_SPEED = 0
"""The input that holds the latest forward speed."""
STANDING = 0.2


class Windows(NamedTuple):
    inputs: Array
    """The latest velocity in m/s, and the four before it less that one, (windows, 10)."""
    targets: Array
    """The ten coming velocities less the latest, (windows, 20)."""
    start: Array
    """When each window's future begins, in seconds from the start of the track."""


def resample(time: Array, x: Array, y: Array) -> Array:
    """Return positions at 10 Hz, (samples, 2), up to and including the track's last instant."""
    samples = int((time[-1] - time[0]) / SAMPLE_TIME + 1e-6) + 1
    even = time[-1] - SAMPLE_TIME * np.arange(samples)[::-1]
    return np.column_stack([np.interp(even, time, x), np.interp(even, time, y)])


def velocities(positions: Array) -> Array:
    """Return the velocity over every 0.2 s, (intervals, 2). The last interval ends with
    the track.
    """
    return np.diff(positions[(len(positions) - 1) % STRIDE :: STRIDE], axis=0) / (
        STRIDE * SAMPLE_TIME
    )


def cut(positions: Array) -> Windows:
    """Cut positions at 10 Hz into windows. A track that is shorter than 3 s has none."""
    velocity, step = velocities(positions), STRIDE * SAMPLE_TIME
    first = np.arange(max(len(velocity) - PAST - FUTURE + 1, 0))
    window = velocity[first[:, None] + np.arange(PAST + FUTURE)]
    moved = window[:, :PAST].sum(axis=1) * step
    moved = np.where(np.hypot(*moved.T)[:, None] < STANDING, window.sum(axis=1), moved)
    angle = np.arctan2(moved[:, 1], moved[:, 0])[:, None]
    window = np.stack(
        into_frame(window[..., 0], window[..., 1], np.cos(angle), np.sin(angle)), axis=-1
    )
    latest = window[:, PAST - 1 : PAST]
    inputs = np.concatenate([latest, window[:, : PAST - 1] - latest], axis=1)
    targets = window[:, PAST:] - latest
    return Windows(inputs.reshape(-1, INPUTS), targets.reshape(-1, OUTPUTS), (first + PAST) * step)
