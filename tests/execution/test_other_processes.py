"""Steps that are simulated in another process."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from scenario_protocol import ScenarioError, Sut, process_sut, run
from support import TtcAeb, not_on_windows, protocol


def test_a_scenario_without_a_target_has_none_on_a_worker():
    alone = protocol({"target": "none", "time_limit": 6, "steps": {"ego_speed": 10}}, time_step=0.1)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert run(alone, "ref-none", executor=executor).cases.outcome.tolist() == ["avoided"]


@not_on_windows
def test_a_step_that_loses_one_of_its_batches_keeps_the_others():
    def dies_when_fast(observation):
        return os._exit(3) if observation.ego.speed > 15 else -9

    sweep = protocol({"sweep": {"ego_speed": [10, 20]}}, time_step=0.1)
    results = run(sweep, Sut("s", dies_when_fast, isolate=True, max_batch=1))
    assert results.cases.outcome.tolist() == ["avoided", "error"]
    assert "status 3" in next(iter(results.errors.values()))


def test_a_platform_without_fork_is_told_so(monkeypatch):
    monkeypatch.delattr(os, "fork", raising=False)
    with pytest.raises(ScenarioError, match="on Windows, use WSL"):
        Sut("s", TtcAeb, isolate=True)
    with pytest.raises(ScenarioError, match="on Windows, use WSL"):
        process_sut(r"build\aeb.exe")
