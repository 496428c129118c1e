"""Finds the runs that made a batch fail as a whole, so that the others keep their results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.outcomes import Outcomes

PIECES = 4
_ONLY_TOGETHER = (
    "That happened with {cases} cases in one process, and not again with fewer, so this step may "
    "not be the cause. Unless it came by chance, the controller cannot hold that many: it leaks, "
    "shares state between cases, or is too slow. Then lower max_batch."
)


class Loss(NamedTuple):
    """A failure that took a whole batch with it."""

    failure: Failure
    suspects: Sequence[int]
    """The positions in the batch of the cases that may have caused it. Empty if none can have."""
    is_certain: bool = False
    """Whether it is known that each suspect fails by itself, and that no other case does."""


def narrow_down(
    loss: Loss, sizes: list[int], run_again: Callable[[list[int]], list[Outcomes]]
) -> list[Outcomes]:
    """Return the outcomes of each run of a lost batch. `sizes` are the runs' numbers of cases.

    `run_again` simulates some of the runs together, by their numbers. Even a single suspect is run
    again, since another case may have caused its crash. If the failure does not come again, the
    suspects still fail, since it did happen.
    """
    firsts, runs = np.cumsum([0, *sizes[:-1]]), list(range(len(sizes)))
    suspects = np.unique(np.searchsorted(firsts, loss.suspects, "right") - 1).tolist()

    def failed(run: int, failure: Failure) -> Outcomes:
        outcomes = Outcomes.failed(sizes[run], failure)
        if len(loss.suspects) == 1:
            # The first failure is the one that is shown.
            outcomes.failures = {int(loss.suspects[0] - firsts[run]): failure} | outcomes.failures
            outcomes.batch_failed = False
        return outcomes

    if len(runs) == 1 or not suspects:
        return [failed(run, loss.failure) for run in runs]
    found: dict[int, Outcomes] = {}
    for piece in _pieces(runs, suspects, loss.is_certain):
        found |= zip(piece, run_again(piece), strict=True)
    failures = (failure for outcomes in found.values() for failure in outcomes.failures.values())
    if not any(isinstance(failure, type(loss.failure)) for failure in failures):
        details = f"{_ONLY_TOGETHER.format(cases=sum(sizes))}\n{loss.failure.user_traceback()}"
        failure = replace(loss.failure, exception=None, details=details.rstrip())
        found |= {run: failed(run, failure) for run in suspects}
    return [found[run] for run in runs]


def _pieces(runs: list[int], suspects: list[int], is_certain: bool) -> list[list[int]]:
    """Return the groups of run numbers that are simulated again together."""
    alone = suspects if is_certain or len(suspects) == 1 else []
    others = sorted(set(runs) - set(alone))
    size = max(math.ceil(len(others) / (1 if is_certain else PIECES)), 1)
    return [[run] for run in alone] + [others[at : at + size] for at in range(0, len(others), size)]
