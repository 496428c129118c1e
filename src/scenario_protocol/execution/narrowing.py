"""Finds the steps that cost a batch its child process, so that the others keep their results."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scenario_protocol.hosting.controllers import BatchLostError, ChildFailure
from scenario_protocol.simulation.outcomes import Outcomes

PIECES = 4
_ONLY_TOGETHER = (
    "That happened with {cases} cases in one process, and not again with fewer, so this step may "
    "not be the cause. Unless it came by chance, the controller cannot hold that many: it leaks, "
    "shares state between cases, or is too slow. Then lower max_batch."
)


def outcomes_after(
    loss: BatchLostError, sizes: list[int], run_again: Callable[[list[int]], list[Outcomes]]
) -> list[Outcomes]:
    """Of each part of the lost batch. `sizes` are their cases; `run_again` takes some by number.

    The case under call may have suffered from what another did, so it is not blamed unheard. But
    a crash that does not come again still fails its suspects: it did happen.
    """
    firsts = np.cumsum([0, *sizes[:-1]])
    parts = list(range(len(sizes)))
    suspects = np.unique(np.searchsorted(firsts, loss.suspects, "right") - 1).tolist()

    def failed(part: int, failure: ChildFailure) -> Outcomes:
        outcomes = Outcomes.failed(sizes[part], failure)
        if len(loss.suspects) == 1:
            # The first failure is the one that is shown.
            outcomes.failures = {int(loss.suspects[0] - firsts[part]): failure} | outcomes.failures
            outcomes.batch_failed = False
        return outcomes

    if len(parts) == 1 or not suspects:
        return [failed(part, loss.failure) for part in parts]
    alone = suspects if len(suspects) == 1 else []
    others = [part for part in parts if part not in alone]
    size = math.ceil(len(others) / PIECES)
    pieces = [others[at : at + size] for at in range(0, len(others), size)]
    found: dict[int, Outcomes] = {}
    for piece in [alone, *pieces] if alone else pieces:
        found |= zip(piece, run_again(piece), strict=True)
    failures = (failure for each in found.values() for failure in each.failures.values())
    if not any(isinstance(failure, ChildFailure) for failure in failures):
        details = f"{_ONLY_TOGETHER.format(cases=sum(sizes))}\n{loss.failure.details}".rstrip()
        found |= {part: failed(part, replace(loss.failure, details=details)) for part in suspects}
    return [found[part] for part in parts]
