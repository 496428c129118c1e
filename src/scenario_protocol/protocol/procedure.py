"""The incremental procedure of Di Lillo et al.: which step's failure settles which other."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

from scenario_protocol.protocol.step import Step


def ladder_of(step: Step, light: str | None = None) -> tuple[Hashable, ...]:
    """What the steps of one ladder have in common."""
    assert step.ladder is not None
    values = step.si_values()
    del values[step.scenario.parameters[step.ladder].name]
    scenario = step.scenario
    names = scenario.name, scenario.target.name, step.parametrization.name, light or step.light
    return *names, *sorted(values.items())


def rung_of(step: Step) -> float:
    """The step's value on its ladder, in SI units."""
    assert step.ladder is not None
    return float(step.si_values()[step.scenario.parameters[step.ladder].name])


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

    def judge(self, step: Step, outcome: Callable[[Step], str]) -> Step | None:
        """The easier step whose lack of response settles this one.

        `outcome` is asked only for steps that the procedure would really run.
        """
        return next(
            (each for each in self.prerequisites(step) if outcome(each) == "no_response"), None
        )
