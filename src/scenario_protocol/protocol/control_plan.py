"""Picks the cases that control runs are made of, so that every speed of a scenario has them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scenario_protocol.arrays import nan_as
from scenario_protocol.protocol.step import Control, Step

MOST_SPEEDS = 40
"""The most speeds with control runs, in one scenario, light and parametrization."""
_SPEEDS = ("ego_speed", "set_speed")


def plan_controls(steps: Sequence[Step]) -> dict[Step, tuple[Control, ...]]:
    """Return the control runs of each step. The steps share a scenario and a parametrization."""
    by_light: dict[str, list[Step]] = {}
    for step in steps:
        if not step.pretest and (step.scenario.has_target or step.scenario.layout.leaves_lane):
            by_light.setdefault(step.light, []).append(step)
    planned: dict[Step, tuple[Control, ...]] = {}
    for alike in by_light.values():
        last = alike[-1], alike[-1].cases - 1
        for step, case in dict.fromkeys([*_one_case_a_speed(alike), last]):
            planned[step] = (*planned.get(step, ()), *_controls(step, case, (step, case) == last))
    return planned


def _controls(step: Step, case: int, is_last: bool) -> list[Control]:
    scenario, controls = step.scenario, []
    if is_last:
        controls.append(Control(case, "absent", keeps_surroundings=True))
    # Parked cars would keep the run above from showing what the SuT does on an empty road.
    if not is_last or scenario.obstructions or scenario.others:
        controls.append(Control(case, "absent"))
    return [*controls, Control(case, "beside")] if scenario.has_target else controls


def _one_case_a_speed(steps: Sequence[Step]) -> list[tuple[Step, int]]:
    """Return the last step and case at each of the ego's speeds, from the slowest to the
    fastest.
    """
    found: dict[tuple[float, ...], tuple[Step, int]] = {}
    for number, step in enumerate(steps):
        for speeds, case in _last_case_by_speeds(step, number).items():
            found[speeds] = step, case
    ordered = [found[speeds] for speeds in sorted(found)]
    return [ordered[at] for at in _even_choice(len(ordered))]


def _last_case_by_speeds(step: Step, number: int) -> dict[tuple[float, ...], int]:
    parameters = step.scenario.parameters
    cases = np.arange(step.repetitions - 1, step.cases, step.repetitions)
    if "ego_speed" not in parameters:
        # Any key of this layout may set the speed, so each case counts as another.
        return {(number, case): case for case in cases[_even_choice(len(cases))].tolist()}
    speeds = np.zeros((len(_SPEEDS), len(cases)))
    for key, column in step.parameter_columns(cases).items():
        parameter = parameters[key]
        if parameter.name in _SPEEDS and not parameter.choices:
            in_si = nan_as(0, column * parameter.spellings[key]).round(6)
            speeds[_SPEEDS.index(parameter.name)] = in_si
    distinct, from_the_end = np.unique((speeds[0] + 1j * speeds[1])[::-1], return_index=True)
    pairs = zip(distinct.tolist(), cases[::-1][from_the_end].tolist(), strict=True)
    return {(both.real, both.imag): case for both, case in pairs}


def _even_choice(among: int) -> list[int]:
    """Choose up to `MOST_SPEEDS` positions evenly, with the first and the last."""
    return [round(at) for at in np.linspace(0, among - 1, min(among, MOST_SPEEDS)).tolist()]
