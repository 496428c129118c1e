"""`Sut(isolate=True)`: the same results, and faults that cost only their own item."""

import ctypes
import functools
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from hosting.hosting_support import assert_same_cases, error_at_18, ladder, wait_until
from scenario_protocol import BatchCommand, Command, Sut, run
from support import CONFTEST, TtcAeb, protocol, text_of

libc = ctypes.CDLL(None)


def isolated(controller, **options):
    return Sut("isolated", controller, isolate=True, **options)


def doing(harm):
    class Faulty(TtcAeb):
        def step(self, observation):
            if observation.ego.speed == 18 and observation.time > 0.45:
                harm()
            return super().step(observation)

    return Faulty


def segfault():
    libc.puts(b"valve 7 is stuck")
    ctypes.string_at(0)


def lose_a_thread():
    (thread := threading.Thread(target=lambda: 1 / 0)).start()
    thread.join()


class UsesEverything:
    """Some fields are first read late, and of an observation that it has kept."""

    first = None

    def step(self, now):
        self.first = self.first or now
        signals = {"lane": now.lane.left_distance, "ahead": now.path[5, 1]}
        if now.time > 1:
            signals["first"] = sum(each.x + len(each.kind) for each in self.first.objects)
        braking = any(each.ttc < 1.5 for each in now.objects)
        steering = 0.01 if braking else None
        return Command(-2.0, braking, steering=steering, comfort=not braking, signals=signals)


class BatchAeb:
    def step_batch(self, observation):
        braking = observation.state("braking", False)
        braking |= (observation.objects.ttc < 1.2).any(axis=1)
        return BatchCommand(-9.0, where=braking)


@pytest.mark.parametrize("controller", [UsesEverything, BatchAeb])
def test_isolation_changes_no_result(controller):
    inside, outside = (
        run(ladder(), Sut("s", controller, isolate=isolate), traces=True)
        for isolate in (False, True)
    )
    assert_same_cases(outside, inside)
    item = inside.cases.item[4]
    assert outside.trace(item).equals(inside.trace(item))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (segfault, ["killed by SIGSEGV", "in segfault", "Its last output:\nvalve 7 is stuck"]),
        (os.abort, ["was killed by SIGABRT"]),
        (lambda: libc.exit(0), ["exited with status 0"]),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), ["was killed by SIGKILL"]),
        (lambda: 1 / 0, ["raised ZeroDivisionError", "1 / 0"]),
        (lose_a_thread, ["exited with status 1", "Exception in thread", "ZeroDivisionError"]),
        (lambda: sys.exit(3), ["called sys.exit(3)"]),
        (lambda: breakpoint(), ["debug without isolate=True"]),  # noqa: PLW0108
    ],
)
def test_a_fault_fails_its_item_and_no_other(harm, words, expected):
    error = error_at_18(run(ladder(), isolated(doing(harm))), expected)
    assert all(each in error for each in [*words, "At 0.50 s"]), error


def test_a_native_hang_is_ended_although_it_holds_the_gil_and_ignores_signals(expected):
    def hang():
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).sleep(600)

    error = error_at_18(run(ladder(), isolated(doing(hang)), call_timeout=1), expected)
    assert "did not answer within the time limit of 1 s" in error


def test_the_time_limit_is_for_each_call_and_not_for_the_tick(expected):
    class Slow(TtcAeb):
        def step(self, observation):
            if 0.45 < observation.time < 0.55:
                libc.usleep(200_000)
            return super().step(observation)

    assert_same_cases(run(ladder(), isolated(Slow), call_timeout=1), expected)


def test_a_batch_controllers_crash_is_traced_to_its_item(expected):
    class Crashes(BatchAeb):
        def step_batch(self, observation):
            if observation.time > 0.45 and (observation.ego.speed == 18).any():
                segfault()
            return super().step_batch(observation)

    assert "SIGSEGV" in error_at_18(run(ladder(), isolated(Crashes)), expected)


def test_the_case_that_suffers_from_anothers_damage_is_not_blamed(expected):
    class Spoils(TtcAeb):
        spoilt = False

        def step(self, observation):
            if Spoils.spoilt:
                segfault()
            Spoils.spoilt = observation.ego.speed == 18 and observation.time > 0.45
            return super().step(observation)

    assert "SIGSEGV" in error_at_18(run(ladder(), isolated(Spoils)), expected)


def test_a_crash_that_does_not_come_again_still_fails(tmp_path, expected):
    def once():
        if not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            segfault()

    error = error_at_18(run(ladder(), isolated(doing(once))), expected)
    assert "SIGSEGV" in error
    assert "not again with fewer" in error


def test_a_warning_reaches_pytest():
    with pytest.warns(UserWarning, match="off the map") as seen:
        assert run(
            ladder(), isolated(doing(lambda: warnings.warn("off the map", stacklevel=1)))
        ).complete
    assert len(seen) == 1


def test_a_crash_in_a_sweep_names_its_case():
    (error,) = run(ladder("sweep"), isolated(doing(segfault))).errors.values()
    assert "case 2 (ego_speed = 18); 6 of 6 cases are lost" in error


@pytest.mark.parametrize("method", ["__init__", "close"])
def test_a_crash_before_or_after_the_steps_is_no_pass(method):
    results = run(ladder(), isolated(type("Faulty", (TtcAeb,), {method: lambda _: segfault()})))
    assert len(results.errors) == 6
    assert all("SIGSEGV" in each for each in results.errors.values())


def test_children_are_replaced_before_thread_keys_run_out():
    def leaking():
        if libc.pthread_key_create(ctypes.byref(ctypes.c_uint()), None):
            os.abort()
        return TtcAeb()

    sweep = {"sweep": {"ego_speed": np.linspace(25, 35, 1100).tolist()}}
    assert run(protocol(sweep, time_step=0.5), isolated(leaking)).complete


def test_no_state_passes_between_suts_or_batches_or_back_to_us(expected):
    calls = itertools.count()

    def only_once():
        assert next(calls) == 0
        return TtcAeb()

    suts = [Sut(name, only_once, isolate=True, max_batch=1) for name in "ab"]
    assert list(run(ladder(), suts).cases.outcome) == list(expected.cases.outcome) * 2
    assert next(calls) == 0


def test_seeded_runs_repeat_and_their_batches_draw_differently():
    def drawing():
        strength = 1 + random.random() + 2 * np.random.rand()
        return lambda observation: -strength

    def strengths():
        random.seed(1)
        np.random.seed(1)
        return list(run(ladder(), isolated(drawing, max_batch=1)).cases.peak_brake_demand)

    assert len(set(first := strengths())) == 6
    assert strengths() == first


def test_threads_each_get_their_own_child(expected):
    suts = [Sut(name, doing(segfault if name == "c" else int), isolate=True) for name in "abcd"]
    with ThreadPoolExecutor(4) as executor:
        results = run(ladder(), suts, executor=executor)
    assert [item.split("::")[1] for item in results.errors] == ["c"]


def test_nothing_is_left_behind(tmp_path, monkeypatch):
    def harm():
        tempfile.mkstemp()
        (tmp_path / "helper").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
        segfault()

    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = psutil.Process().num_fds(), psutil.Process().children()
    assert len(run(ladder(), isolated(doing(harm))).errors) == 1
    assert (psutil.Process().num_fds(), psutil.Process().children()) == before
    assert list(scratch.iterdir()) == []
    wait_until(lambda: is_gone(int((tmp_path / "helper").read_text())))


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


STUCK = """
import ctypes, subprocess
from scenario_protocol import Sut, process_sut, run

def stuck(observation):
    subprocess.run(SCRIPT, shell=True)

SCRIPT = "trap '' TERM INT HUP; sleep 600 & echo $PPID $$ $! > pids.new; mv pids.new pids; wait"
run("un-r152", {}, call_timeout=None)
"""


@pytest.mark.parametrize(
    ("sut", "ending"),
    [
        ("Sut('s', stuck, isolate=True)", signal.SIGKILL),
        ("process_sut(['sh', '-c', SCRIPT])", signal.SIGKILL),
        ("Sut('s', stuck, isolate=True)", signal.SIGINT),
    ],
)
def test_no_child_outlives_the_run(tmp_path, sut, ending):
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", STUCK.format(sut)],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as parent:
        wait_until((tmp_path / "pids").exists)
        assert list(scratch.iterdir())
        os.killpg(parent.pid, ending)
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    wait_until(lambda: all(map(is_gone, pids)) and not list(scratch.iterdir()))


def test_under_pytest_fixtures_apply_and_a_crash_fails_one_item_and_the_gate(project, pytester):
    pytester.makeconftest(
        CONFTEST.replace('Sut("aeb", Aeb)', 'Sut("aeb", Aeb, isolate=True)')
        + """
import pytest

@pytest.fixture(autouse=True)
def faulty(monkeypatch):
    def step(self, observation, sound=Aeb.step):
        if observation.ego.speed == 30:
            print("checking \\x1b[2J")
            os.abort()
        return sound(self, observation)

    monkeypatch.setattr(Aeb, "step", step)
"""
    )
    result = project("--scenario-gate=crash_ratio<=1", "-n2")
    result.assert_outcomes(passed=2, xfailed=1, failed=2)
    assert "killed by SIGABRT" in text_of(result)
    assert r"Its last output: checking \x1b[2J" in text_of(result)
    assert "Fatal Python error" not in text_of(result)


def test_resuming_sees_what_the_child_read(tmp_path):
    def tuned():
        return TtcAeb(float(Path(tmp_path, "threshold").read_text()))

    def reused(threshold):
        (tmp_path / "threshold").write_text(threshold)
        return len(run(ladder(), isolated(tuned), results=tmp_path / "out", resume=True).reused)

    assert [reused("1.2"), reused("1.2"), reused("0.2")] == [0, 6, 0]


@pytest.mark.parametrize("isolate", [False, True])
def test_a_cached_model_is_loaded_once_in_each_process_and_its_threads_work(tmp_path, isolate):
    @functools.cache
    def model():
        with (tmp_path / "loads").open("a") as log:
            print(os.getpid(), file=log)
        return ThreadPoolExecutor(1)

    class Policy(TtcAeb):
        def __init__(self):
            super().__init__(threshold=model().submit(lambda: 1.2).result())

    results = run(ladder(), Sut("policy", Policy, isolate=isolate))
    assert (results.errors, len(results.cases)) == ({}, 6)
    loads = (tmp_path / "loads").read_text().split()
    # Isolated, the batch and each of its two reruns have a process.
    assert len(loads) == len(set(loads)) == (3 if isolate else 1)
    assert (str(os.getpid()) in loads) != isolate
