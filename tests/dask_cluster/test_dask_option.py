import signal
import socket

import pytest
from pandas.testing import assert_frame_equal

from dask_cluster.dask_project import make_project, run_pytest
from scenario_protocol import load_results
from support import not_on_windows

pytest.importorskip("distributed", reason="needs the extra [dask]")

_local_tables = []


def assert_as_a_local_run(pytester, *options):
    if not _local_tables:
        assert run_pytest(pytester, "--scenario-scheduler=", "--scenario-results=local").ret == 0
        _local_tables.append(load_results("local").cases)
        assert {"avoided", "mitigated"} == set(_local_tables[0].outcome)
    result = run_pytest(pytester, "--scenario-results=remote", *options)
    assert result.ret == 0
    assert_frame_equal(load_results("remote").cases, _local_tables[0], check_exact=True)
    return result


def test_the_table_equals_a_local_run_whatever_the_workers_can_import(pytester, shared_cluster):
    (shared_cluster.folder / "tuning.py").write_text("TTC = 9.0  # an older copy")
    make_project(pytester, on_step=f"os.utime({str(pytester.path / 'called')!r}, (0, 0))")
    (pytester.path / "called").touch()
    pytester.makeini(f"[pytest]\nscenario_scheduler = {shared_cluster.address}")
    assert assert_as_a_local_run(pytester).errlines == []
    assert (pytester.path / "called").stat().st_mtime == 0


@pytest.mark.thorough
@not_on_windows
def test_a_controller_that_kills_its_worker_once_turns_the_run_red(pytester, own_cluster):
    cluster = own_cluster(2)
    # The first worker to get well into the last scenario dies: only one can make the folder.
    once = f"os.mkdir({str(pytester.path / 'killed')!r}); os.kill(os.getpid(), signal.SIGKILL)"
    make_project(
        pytester,
        f"""if observation.time > 0.5 and observation.ego.speed > 106.5 / 3.6:
                    with contextlib.suppress(FileExistsError): {once}""",
    )
    result = run_pytest(pytester, f"--scenario-scheduler={cluster.address}")
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines(["*the Dask worker tcp://* died while it ran this batch*"])
    assert {worker.poll() for worker in cluster.workers} == {None, -signal.SIGKILL}


@pytest.mark.thorough
def test_local_starts_a_cluster(pytester):
    make_project(pytester)
    assert assert_as_a_local_run(pytester, "--scenario-scheduler=local").errlines == []


def test_a_fault_and_a_gate_turn_the_run_red_as_they_do_locally(pytester, shared_cluster):
    make_project(pytester, "print('checking'); assert observation.ego.speed < 106.5 / 3.6, 'fast'")
    options = (
        f"--scenario-scheduler={shared_cluster.address}",
        "--scenario-gate=rear2.crash_ratio<0.1",
    )
    result = run_pytest(pytester, *options)
    assert result.ret == 1
    # One item fails, and the gate.
    result.assert_outcomes(passed=4, xfailed=7, failed=2)
    result.stdout.fnmatch_lines(["*tuning.py*in on_step", "*AssertionError: fast", "checking"])
    result.stdout.fnmatch_lines(["gate rear2.crash_ratio<0.1 failed", "*crash_ratio is 0.500*"])


@pytest.mark.thorough
def test_the_run_ends_red_when_all_workers_are_gone(pytester, own_cluster):
    make_project(pytester, "os._exit(1)")
    options = f"--scenario-scheduler={own_cluster(1).address}", "--scenario-scheduler-timeout=2"
    result = run_pytest(pytester, *options, "--scenario-results=remote")
    result.assert_outcomes(failed=12)
    result.stdout.fnmatch_lines(["*the Dask worker tcp://* died while it ran this batch*"])
    assert_as_a_local_run(pytester, "--scenario-resume")


def test_an_unreachable_scheduler_is_a_usage_error(pytester):
    make_project(pytester)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        options = f"--scenario-scheduler={address}", "--scenario-scheduler-timeout=0.5"
        result = run_pytest(pytester, *options)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: cannot reach a Dask scheduler at '{address}'*"])
    result.stderr.no_fnmatch_line("Traceback*")


def test_xdist_is_refused_beside_it(pytester):
    pytest.importorskip("xdist")
    make_project(pytester)
    result = run_pytest(pytester, "--scenario-scheduler=local", "-n1")
    assert result.ret != 0
    assert "use either Dask or pytest-xdist" in result.stdout.str() + result.stderr.str()
