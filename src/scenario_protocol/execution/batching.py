"""Packs items or runs into batches, and joins the outcomes of a run that was cut into pieces."""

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
    """Put things with an equal key into batches, in their order.

    A thing starts a new batch if its size would take the open one beyond its limit.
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
    """Join the outcomes of one run's pieces. Each comes with its cases' positions in that run."""
    if len(pieces) == 1:
        return pieces[0][1]
    positions = np.concatenate([positions for positions, _ in pieces])
    joined = Outcomes.joined([outcomes for _, outcomes in pieces])
    return joined if (np.diff(positions) > 0).all() else joined.spread(positions, len(positions))
