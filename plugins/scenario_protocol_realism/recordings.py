"""Recorded tracks from a table with the columns track_id, kind, t, x and y (seconds, metres)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError, located
from scenario_protocol.reading.sheets import read_sheet
from scenario_protocol.reading.text import choose
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol_realism.windows import resample

LONGEST_GAP = 0.6


def read_tracks(path: Path) -> tuple[dict[str, list[Array]], list[str]]:
    """Return the tracks of each kind, and notes on unread rows.

    A track is positions at 10 Hz, (samples, 2). One with a gap is split there.
    """
    points: dict[tuple[str, str], list[list[float]]] = {}
    kinds: dict[str, str] = {}
    rows, notes = read_sheet(path, ("track_id", "kind", "t", "x", "y"))
    for row in rows:
        if (kind := row.text("kind")) not in kinds:
            with located(row.place):
                kinds[kind] = choose("kind", kind, KINDS)
        points.setdefault((kinds[kind], row.text("track_id")), []).append(
            [row.required(name) for name in "txy"]
        )
    tracks: dict[str, list[Array]] = {}
    for (kind, name), listed in points.items():
        samples = np.array(sorted(listed))
        if not np.diff(samples[:, 0]).all():
            raise ScenarioError(f"{path}: track '{name}' has two rows with the same t")
        tracks.setdefault(kind, []).extend(_pieces(samples))
    return tracks, notes


def _pieces(samples: Array) -> Iterator[Array]:
    for piece in np.split(samples, np.flatnonzero(np.diff(samples[:, 0]) > LONGEST_GAP) + 1):
        yield resample(*piece.T)
