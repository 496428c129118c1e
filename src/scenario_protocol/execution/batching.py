"""Packs things into batches, and puts the outcomes of a run that was cut up together again."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.simulation.outcomes import Outcomes

T = TypeVar("T")


def pack(
    things: Iterable[T],
    *,
    key: Callable[[T], Hashable],
    size: Callable[[T], int],
    limit: Callable[[T], int],
) -> list[list[T]]:
    """Batches of things with an equal key, in their order.

    A thing starts a new batch if its size would take the last one beyond its limit.
    """
    batches: list[list[T]] = []
    open_batches: dict[Hashable, tuple[list[T], int]] = {}
    for thing in things:
        batch, filled = open_batches.get(kind := key(thing), ([], 0))
        if not batch or filled + size(thing) > limit(thing):
            batches.append(batch := [])
            filled = 0
        batch.append(thing)
        open_batches[kind] = batch, filled + size(thing)
    return batches


def in_their_order(pieces: Sequence[tuple[Array, Outcomes]]) -> Outcomes:
    """One run's outcomes, from the positions of each piece's cases in it and their outcomes."""
    if len(pieces) == 1:
        return pieces[0][1]
    positions = np.concatenate([positions for positions, _ in pieces])
    joined = Outcomes.joined([outcomes for _, outcomes in pieces])
    return joined if (np.diff(positions) > 0).all() else joined.spread(positions, len(positions))
