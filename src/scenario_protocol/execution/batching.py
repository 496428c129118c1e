"""Cuts cases into batches, and puts their outcomes together again."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.execution.placement import SomeCases
from scenario_protocol.simulation.outcomes import Outcomes


class Chunk(NamedTuple):
    part: int
    positions: Array
    """Among that part's cases."""


def in_batches(
    parts: Sequence[SomeCases], changeable: Collection[str], limit: int
) -> Iterator[list[Chunk]]:
    """Each has one parametrization, the same `changeable` equipment, and up to `limit` cases."""
    alike: dict[object, list[Chunk]] = {}
    for number, part in enumerate(parts):
        for changes, positions in part.step.by_equipment(part.cases, changeable).items():
            # A step is cut at the same places whatever its neighbours, so that the cases which
            # a batch controller's fault takes with it do not depend on the selection.
            alike.setdefault((part.parametrization.name, changes), []).extend(
                Chunk(number, positions[first : first + limit])
                for first in range(0, len(positions), limit)
            )
    for chunks in alike.values():
        batch: list[Chunk] = []
        room = limit
        for chunk in chunks:
            if len(chunk.positions) > room:
                yield batch
                batch, room = [], limit
            batch.append(chunk)
            room -= len(chunk.positions)
        yield batch


def in_their_order(pieces: Sequence[tuple[Array, Outcomes]]) -> Outcomes:
    """One part's outcomes, from the positions and the outcomes of its chunks."""
    positions = np.concatenate([each for each, _ in pieces])
    joined = Outcomes.joined([each for _, each in pieces])
    return joined if (np.diff(positions) > 0).all() else joined.spread(positions, len(positions))
