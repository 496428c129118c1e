"""Runs single cases whose results show whether a SuT is the same as in another run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np

from scenario_protocol.execution.runs import RERUN, Run
from scenario_protocol.execution.simulator import Simulator
from scenario_protocol.protocol.step import Step, item_id
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.samples import (
    Sample,
    difference,
    item_and_case,
    sample_key,
    sample_of,
    tolerance_in,
)
from scenario_protocol.sut.sut import Sut

MOST_CASES = 24
MOST_CASES_ONE_AT_A_TIME = 4

T = TypeVar("T")


def common_samples(simulator: Simulator, sut: Sut, steps: Sequence[Step]) -> dict[str, Sample]:
    """Simulate a few cases that depend only on the run's plan, so that all shards have the same."""
    scenarios = [list(alike) for _, alike in groupby(steps, key=lambda step: step.scenario)]
    chosen = _spread([alike[len(alike) // 2] for alike in scenarios], _most(simulator))
    chosen += _spread(
        [step for step in steps if step not in chosen], _most(simulator) - len(chosen)
    )
    return _run(simulator, sut, [(step, step.cases // 2) for step in chosen])


def change_since(
    earlier: Iterable[ItemResult], simulator: Simulator, sut: Sut, steps: Sequence[Step]
) -> str:
    """Rerun some cases of earlier results, and say how the first differs. Empty if none does."""
    stored = {key: sample for result in earlier for key, sample in result.summary.samples.items()}
    by_id = {item_id(sut.name, step): step for step in steps}
    # Where the SuT did nothing, only a few of its changes would show.
    responded = [key for key, sample in stored.items() if sample.get("speed_deviation")]
    keys = _spread(responded, _most(simulator) * 3 // 4)
    keys += _spread([key for key in stored if key not in keys], _most(simulator) - len(keys))
    cases = [(by_id[id_], case) for id_, case in map(item_and_case, keys)]
    for key, now in _run(simulator, sut, cases).items():
        if what := difference(stored[key], now, tolerance_in(simulator.backend.name)):
            return f"in {by_id[item_and_case(key)[0]].name}, {what}"
    return ""


def _most(simulator: Simulator) -> int:
    return MOST_CASES if simulator.backend.batch_size > 1 else MOST_CASES_ONE_AT_A_TIME


def _spread(values: Sequence[T], most: int) -> list[T]:
    """Choose up to `most` values evenly, with the first and the last."""
    positions = np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(np.intp)
    return [values[at] for at in positions]


def _run(simulator: Simulator, sut: Sut, cases: Sequence[tuple[Step, int]]) -> dict[str, Sample]:
    runs = [Run(step, np.array([case]), sut, RERUN) for step, case in cases]
    return {
        sample_key(item_id(sut.name, step), case): sample_of(found.columns, 0)
        for (step, case), found in zip(cases, simulator.simulate(runs), strict=True)
    }
