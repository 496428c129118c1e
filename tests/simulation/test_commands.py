"""Cycle times, set speeds, signals, and the forms that an answer can take."""

import sys
import time

import numpy as np
import pytest
from pytest import approx

from scenario_protocol import BatchCommand, Command, ScenarioError, Sut, load_results, run
from support import KPH, not_on_windows, observations, one_case, protocol

TWO_CASES = protocol({"steps": {"ego_speed": [10, 20]}}, time_step=0.1)


def call_times(cycle_time, time_step):
    runs = []

    class Noting:
        def __init__(self):
            runs.append(times := [])
            self.step_batch = lambda observation: times.append(observation.time)

    sut = Sut("s", Noting, cycle_time=cycle_time)
    one_case(sut, {"ego_speed": 10}, scenario={"target": "none"}, time_limit=2, time_step=time_step)
    return runs[0]


def test_a_controller_is_called_at_its_own_rate():
    assert call_times(0.1, 0.01) == approx(np.arange(20) / 10)
    assert call_times(0.05, 0.05) == approx(np.arange(40) / 20)


def test_a_cycle_between_two_ticks_keeps_its_mean_rate():
    assert call_times(1 / 15, 0.01) == approx(np.ceil(np.arange(30) / 15 * 100 - 1e-6) / 100)


def test_a_timer_runs_on_the_controllers_clock_and_its_command_holds():
    class Counting:
        calls = 0

        def step(self, observation):
            self.calls += 1
            return Command(-5.0, warning=True) if self.calls > 30 else None

    # From 3 s on, 20 m before the target: 400 - 2 * 5 * 20 is left of the squared speed.
    case = one_case(Sut("s", Counting, cycle_time=0.1), {"ego_speed": 20})
    assert (case.brake_time, case.warning_time) == approx((3, 3))
    assert case.impact_speed == approx(200**0.5)


def test_a_cycle_below_the_time_step_is_refused():
    with pytest.raises(ScenarioError, match=r"Use --scenario-time-step=0\.02"):
        run(TWO_CASES, Sut("s", lambda now: None, cycle_time=0.02))


@pytest.mark.parametrize("cycle_time", [0, -1, 100, float("nan"), "0.1", True])
def test_a_cycle_time_that_is_no_time_is_refused(cycle_time):
    with pytest.raises(ScenarioError, match="cycle_time is in seconds"):
        Sut("s", lambda now: None, cycle_time=cycle_time)


def idle(observation):
    return None


def test_another_cycle_time_is_not_resumed(tmp_path):
    run(TWO_CASES, Sut("s", idle, cycle_time=0.1), results=tmp_path)
    with pytest.raises(ScenarioError, match=r"cycle time: was 0\.1, now 0\.2"):
        run(TWO_CASES, Sut("s", idle, cycle_time=0.2), results=tmp_path, resume=True)


def test_the_set_speed_is_the_scenarios_or_else_the_planned_one():
    given = observations({"ego_speed": 10, "set_speed_kph": 90}, time_step=0.1)
    assert {each.ego.set_speed for each in given} == {90 * KPH}
    values = {"ego_speed": 0, "ego_acceleration": 2, "target_speed": 5}
    planned = observations(values, "crossing", time_step=0.1)
    assert [each.ego.set_speed for each in planned] == approx([each.ego.speed for each in planned])
    assert planned[-1].ego.set_speed > 2


@pytest.mark.parametrize(
    "answer",
    [
        np.array([-5.0], np.float32),
        np.array([[-5]]),
        Command(np.array([-5.0]), np.array([True]), comfort=np.array([[False]])),
    ],
)
def test_an_array_of_one_element_is_a_number(answer):
    assert one_case(
        lambda now: answer, {"ego_speed": 20}, time_step=0.1
    ).peak_deceleration == approx(5)


def test_a_batch_may_answer_in_a_column():
    class Policy:
        def step_batch(self, observation):
            return np.full((len(observation), 1), -5, np.float32)

    assert run(TWO_CASES, Sut("s", Policy)).cases.peak_deceleration.tolist() == approx([5, 5])


class Signalling:
    def step(self, observation):
        late = {"läte one": np.array([7])} if observation.time > 0.95 else {}
        return Command(signals={"twice": 2 * observation.ego.speed, "none": None} | late)


class BatchSignalling:
    def step_batch(self, observation):
        late = {"läte one": 7} if observation.time > 0.95 else {}
        return BatchCommand(signals={"twice": 2 * observation.ego.speed} | late)


@pytest.mark.parametrize("controller", [Signalling, BatchSignalling])
def test_signals_are_stored_with_the_trace(controller, tmp_path):
    run(TWO_CASES, Sut("s", controller, cycle_time=0.2), results=tmp_path)
    trace = load_results(tmp_path).trace("v20ms")
    assert list(trace.filter(like="signal_")) == ["signal_läte one", "signal_twice"]
    assert set(trace.signal_twice) == {40}
    assert (trace["signal_läte one"] == 7).tolist() == (trace.time > 0.95).tolist()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda now: Command(signals={"a": "text"}), "'text' as its signal 'a'"),
        (lambda now: Command(signals=[1]), "as its signals; use a dict"),
        (lambda now: Command(signals={3: 1.0}), "named a signal 3"),
        (lambda now: Command(signals={f"at {now.time}": 1.0}), "more than 32 names"),
        (lambda now: Command(-1, comfort="yes"), "'yes' as its comfort"),
        (lambda now: np.ma.masked_array([-9.0], [True]), "as its acceleration"),
    ],
)
def test_a_bad_answer_fails_with_or_without_traces(answer, message):
    for traces in (False, True):
        assert message in next(
            iter(run(TWO_CASES, Sut("s", answer), traces=traces).errors.values())
        )


def test_a_slow_start_is_no_hang():
    class Loading:
        loaded = False

        def step(self, observation):
            if not Loading.loaded:
                time.sleep(1.2)
                Loading.loaded = True

    assert run(TWO_CASES, Sut("s", Loading), call_timeout=0.6).complete


def test_a_slow_import_is_no_hang_but_a_slow_call_is(tmp_path, monkeypatch):
    (tmp_path / "heavy_model.py").write_text("import time; time.sleep(1.2)")
    monkeypatch.syspath_prepend(tmp_path)

    def imports_late(observation):
        if observation.time > 1:
            __import__("heavy_model")

    def sleeps_late(observation):
        while observation.time > 1:
            time.sleep(0.01)

    assert run(TWO_CASES, Sut("s", imports_late), call_timeout=0.6).complete
    assert sys.modules.pop("heavy_model")
    errors = run(TWO_CASES, Sut("s", sleeps_late), call_timeout=0.2, select="v10").errors
    assert "did not return within the time limit" in next(iter(errors.values()))


@not_on_windows
def test_a_hang_in_the_first_call_is_still_caught():
    errors = run(TWO_CASES, Sut("s", lambda now: time.sleep(60)), call_timeout=0.05).errors
    assert len(errors) == 2
