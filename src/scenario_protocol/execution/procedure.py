"""The incremental procedure of Di Lillo et al.: which step's failure settles which other."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.protocol.step import Step, ladder_of, rung_of


class Procedure:
    """For the steps of one protocol."""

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

    def prerequisites(self, step: Step) -> list[Step]:
        """Every step that could judge this one, the easiest first."""
        found: dict[Step, None] = {}
        waiting = list(self._easier[step])
        while waiting:
            if (easier := waiting.pop()) not in found:
                found[easier] = None
                waiting += self._easier[easier]
        return sorted(found, key=lambda each: (each.light != "day", rung_of(each)))

    def ended_cases(
        self, step: Step, unanswered: Callable[[Step], Array]
    ) -> tuple[Array, Step | None]:
        """The cases (cases,) whose ladder has ended, and the easiest step that ended one.

        Each repetition and each point of a sweep climbs its own ladder. `unanswered` gives a
        step's cases without a response, and is asked only for steps that are really climbed.
        """
        ended, judge = np.zeros(step.cases, bool), None
        for easier in self.prerequisites(step):
            if ended.all():
                break
            found = unanswered(easier)
            # The cases of two different sweeps have no twins.
            ended |= found if easier.sweep == step.sweep else found.all()
            if judge is None and ended.any():
                judge = easier
        return ended, judge
