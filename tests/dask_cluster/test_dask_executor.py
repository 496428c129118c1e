import os
import signal
import sys
import time
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from typing import ClassVar

import psutil
import pytest
from pandas.testing import assert_frame_equal

from dask_cluster.dask_processes import distributed
from dask_cluster.dask_project import protocol
from scenario_protocol import ScenarioError, Sut, run
from scenario_protocol_dask import dask_executor
from support import TtcAeb, not_on_windows

dask = pytest.importorskip("dask")

# No test waits this long unless it fails.
PATIENCE = 60


@pytest.fixture
def small(tmp_path):
    (path := tmp_path / "small.toml").write_text(protocol("longitudinal"))
    return path


@pytest.mark.parametrize("kind", ["threads", "processes", "dask", "dask's own"])
@pytest.mark.thorough("processes", "own")
def test_any_executor_gives_the_table_and_traces_of_a_local_run(small, shared_cluster, kind):
    with distributed.Client(shared_cluster.address, set_as_default=False) as client:
        make = {
            "threads": partial(ThreadPoolExecutor, 2),
            "processes": partial(ProcessPoolExecutor, 2, get_context("spawn")),
            "dask": partial(dask_executor, client),
            "dask's own": partial(client.get_executor, pure=False),
        }
        with make[kind]() as executor:
            remote = run(small, "ref-aeb", executor=executor, traces=True, seed=3)
        assert client.status == "running"
    local = run(small, "ref-aeb", traces=True, seed=3)
    assert remote.complete
    assert_frame_equal(remote.cases, local.cases, check_exact=True)
    item = local.cases.item[0]
    assert_frame_equal(remote.trace(item), local.trace(item), check_exact=True)


def test_a_worker_with_threads_still_runs_one_call_at_a_time(shared_cluster):
    def span():
        start = time.monotonic()
        time.sleep(0.1)
        return os.getpid(), start, time.monotonic()

    with dask_executor(shared_cluster.address) as executor:
        futures = [executor.submit(span) for _ in range(6)]
    spans = sorted(future.result(0) for future in futures)
    assert len(set(spans)) == 6
    for (process, _, end), (next_process, start, _) in pairwise(spans):
        assert process != next_process or end <= start


def test_a_sut_that_cannot_be_sent_fails_its_own_items_only(small, shared_cluster):
    with small.open() as file, dask_executor(shared_cluster.address) as executor:
        ticks = (line for line in file)
        bad = Sut("bad", lambda observation: next(ticks, None))
        results = run(small, [bad, "ref-aeb"], executor=executor)
    assert len(results.errors) == 12
    for item, error in results.errors.items():
        assert "::bad::" in item
        assert "cannot be sent to Dask: cannot pickle 'generator'" in error


@not_on_windows
def test_a_scheduler_that_hangs_or_dies_fails_the_calls_and_all_later_ones(own_cluster):
    cluster = own_cluster(0)
    with dask_executor(cluster.address, timeout=1) as executor:
        cluster.scheduler.send_signal(signal.SIGSTOP)
        error = executor.submit(abs, -1).exception(PATIENCE)
        assert f"{cluster.address} did not answer for 1 s" in str(error)
        assert str(executor.submit(abs, -1).exception(0)) == str(error)
    cluster.scheduler.send_signal(signal.SIGCONT)

    with dask_executor(cluster.address, timeout=10 * PATIENCE) as executor:
        future = executor.submit(abs, -1)
        cluster.scheduler.kill()
        assert "lost" in str(future.exception(PATIENCE))
        assert "lost" in str(executor.submit(abs, -1).exception(PATIENCE))


def test_shutting_down_without_waiting_takes_the_calls_off_the_cluster(own_cluster):
    with distributed.Client(own_cluster(0).address, set_as_default=False) as client:

        def wait_for_tasks(count):
            deadline = time.monotonic() + PATIENCE
            while (
                client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) != count
            ):
                assert time.monotonic() < deadline
                time.sleep(0.05)

        executor = dask_executor(client)
        futures = [executor.submit(abs, -1) for _ in range(3)]
        wait_for_tasks(3)
        executor.shutdown(wait=False)
        wait_for_tasks(0)
    with pytest.raises(CancelledError):
        futures[0].result(0)
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(abs, -1)


def wait_until(is_met):
    deadline = time.monotonic() + PATIENCE
    while not is_met():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_one_crash_fails_its_call_but_not_the_calls_that_waited(own_cluster, tmp_path):
    def crash_once():
        (tmp_path / "crashed").mkdir()
        time.sleep(0.5)  # Another call is waiting on this worker by now.
        os._exit(1)

    def slow_square(number):
        time.sleep(0.3)
        return number**2

    with dask_executor(own_cluster(2).address) as executor:
        crashing = executor.submit(crash_once)
        innocent = [executor.submit(slow_square, number) for number in range(5)]
        assert "died while it ran this batch" in str(crashing.exception(PATIENCE))
        assert [future.result(PATIENCE) for future in innocent] == [0, 1, 4, 9, 16]


def test_a_crash_is_named_even_if_it_took_the_last_worker(own_cluster):
    with dask_executor(own_cluster(1).address, timeout=1) as executor:
        error = executor.submit(os._exit, 1).exception(PATIENCE)
    assert "died while it ran this batch" in str(error)


def test_a_call_that_never_found_a_worker_is_not_taken_for_a_crash(own_cluster):
    with dask_executor(own_cluster(0).address, timeout=1) as executor:
        error = executor.submit(abs, -1).exception(PATIENCE)
    assert str(error).endswith("had no running worker for 1 s")


@pytest.mark.parametrize("how", ["retired", pytest.param("terminated", marks=not_on_windows)])
def test_a_call_runs_again_if_its_worker_leaves_in_good_order(own_cluster, tmp_path, how):
    def hang_once():
        if (tmp_path / "started").exists():
            return "second try"
        (tmp_path / "worker").write_text(f"{os.getppid()} {distributed.get_worker().address}")
        (tmp_path / "started").touch()
        return time.sleep(PATIENCE)

    with distributed.Client(own_cluster(2, nanny=True).address, set_as_default=False) as client:
        with dask_executor(client) as executor:
            future = executor.submit(hang_once)
            wait_until((tmp_path / "started").exists)
            nanny, address = (tmp_path / "worker").read_text().split()
            if how == "retired":
                client.retire_workers([address])
            else:
                os.kill(int(nanny), signal.SIGTERM)
            assert future.result(PATIENCE) == "second try"
        records = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_metadata)
        assert list(records.values()) == [{}]


@pytest.fixture(scope="module")
def local():
    """With one worker, which Dask gives up on at its first death."""
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
    ):
        patch.setattr("scenario_protocol_dask.connection.CPU_COUNT", 1)
        with dask_executor("local") as executor:
            yield executor
            worker = psutil.Process(executor.submit(os.getpid).result(PATIENCE))
    assert not worker.is_running()


def test_a_local_cluster_listens_on_loopback_only(local):
    worker = psutil.Process(local.submit(os.getpid).result(PATIENCE))
    assert worker.parent() == psutil.Process()
    sockets = [*psutil.Process().net_connections(), *worker.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_sut_that_kills_its_worker_is_the_only_one_to_fail(small, local):
    def crash(observation):
        time.sleep(0.5)  # The other SuT's batch is waiting on this worker by now.
        os._exit(1)

    results = run(small, [Sut("crashes", crash), "ref-aeb"], executor=local)
    assert [item.split("::")[1] for item in results.errors] == ["crashes"] * 12
    assert all("died while it ran this batch" in error for error in results.errors.values())


@not_on_windows
def test_controllers_on_a_worker_may_start_processes_and_may_be_isolated(small, local):
    def with_a_helper():
        (helper := get_context("fork").Process(target=os.getpid)).start()
        helper.join()
        return lambda observation: os.abort() if isolated and observation.ego.speed > 29.5 else -9

    isolated = False
    assert run(small, Sut("s", with_a_helper), executor=local).complete
    isolated = True
    errors = run(small, Sut("s", with_a_helper, isolate=True), executor=local).errors
    assert [("107" in item, "SIGABRT" in error) for item, error in errors.items()] == [(True, True)]


@pytest.mark.parametrize(("most", "batches"), [(None, 2), (20, 15)])
def test_small_scenarios_share_a_batch(most, batches):
    class Counting(Executor):
        steps: ClassVar = []

        def submit(self, simulate_plan, simulator):
            self.steps.append(len(simulate_plan.__self__.steps))
            (future := Future()).set_exception(RuntimeError())
            return future

    run("critical-traffic", Sut("s", TtcAeb, max_batch=most), executor=Counting())
    assert (len(Counting.steps), sum(Counting.steps)) == (batches, 257 + 38)  # with the pre-tests


@pytest.mark.parametrize(
    ("scheduler", "timeout", "cause"),
    [
        ("", 1, "name a Dask scheduler"),
        ("carrier-pigeon://127.0.0.1", 1, "cannot reach a Dask scheduler at 'carrier-pigeon:"),
        ("local", 0, "must be above 0 s"),
        ("local", float("nan"), "must be above 0 s"),
    ],
)
def test_bad_arguments_are_refused(scheduler, timeout, cause):
    with pytest.raises(ScenarioError, match=cause):
        dask_executor(scheduler, timeout=timeout)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ScenarioError, match=r"pytest-scenario-protocol\[dask\]"):
        dask_executor("local")
