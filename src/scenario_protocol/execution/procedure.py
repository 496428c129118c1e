"""The incremental procedure of Di Lillo et al., in which a failed step judges harder ones."""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.protocol.step import Step, ladder_of, rung_of


class Procedure:
    """The order of one protocol's steps on their ladders."""

    def __init__(self, steps: Sequence[Step]) -> None:
        climbed = [step for step in steps if step.ladder]
        ladders: dict[Hashable, list[Step]] = {}
        for step in sorted(climbed, key=rung_of):
            ladders.setdefault(ladder_of(step), []).append(step)
        self._easier: dict[Step, list[Step]] = {step: [] for step in steps}
        for ladder in ladders.values():
            for lower, higher in pairwise(ladder):
                self._easier[higher].append(lower)
        scored = {(ladder_of(step), rung_of(step)): step for step in climbed if not step.pretest}
        for step in climbed:
            if step.light == "night" and (
                twin := scored.get((ladder_of(step, "day"), rung_of(step)))
            ):
                self._easier[step].append(twin)

    def prerequisites(self, step: Step, known: Container[Step] = ()) -> list[Step]:
        """Return every step that could judge this one, the easiest first.

        The `known` steps are left out, and so are those that are reached only through them.
        """
        found: dict[Step, None] = {}
        waiting = list(self._easier[step])
        while waiting:
            if (easier := waiting.pop()) not in found and easier not in known:
                found[easier] = None
                waiting += self._easier[easier]
        return sorted(found, key=_difficulty)

    def next_easier(self, step: Step) -> list[Step]:
        """Return the rung below this step, and for a step at night also its twin by day."""
        return sorted(self._easier[step], key=_difficulty)


class Climb:
    """One SuT's way up the ladders. Each repetition and each point of a sweep climbs by itself.

    `unanswered` gives a mask (cases,) of a step's crashes without a response. It is called only for
    steps that are really climbed.
    """

    def __init__(self, procedure: Procedure, unanswered: Callable[[Step], Array]) -> None:
        self._procedure, self._unanswered = procedure, unanswered
        self._failed_below: dict[Step, dict[Step, Array]] = {}
        """For each step, the easier ones that end a ladder, with the cases in which they do."""

    def ended_cases(self, step: Step) -> tuple[Array, Step | None]:
        """Return a mask (cases,) of where the ladder has ended, and the easiest step that
        ended it.
        """
        for waiting in (*self._procedure.prerequisites(step, self._failed_below), step):
            if waiting not in self._failed_below:
                self._failed_below[waiting] = self._find_failed_below(waiting)
        return _ended_by(self._failed_below[step], step)

    def _find_failed_below(self, step: Step) -> dict[Step, Array]:
        failed: dict[Step, Array] = {}
        for easier in self._procedure.next_easier(step):
            failed |= self._failed_below[easier]
            if not _ended_by(failed, step)[0].all() and (found := self._unanswered(easier)).any():
                failed[easier] = found
        return failed


def _ended_by(failed: Mapping[Step, Array], step: Step) -> tuple[Array, Step | None]:
    ended, judge = np.zeros(step.cases, bool), None
    for easier in sorted(failed, key=_difficulty):
        # The cases of two different sweeps have no twins.
        ended |= failed[easier] if easier.sweep == step.sweep else failed[easier].all()
        if judge is None and ended.any():
            judge = easier
    return ended, judge


def _difficulty(step: Step) -> tuple[bool, float]:
    return step.light != "day", rung_of(step)
