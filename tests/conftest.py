import os
from collections import defaultdict

import pytest

# Isolation needs fork, and the stand-in for CARLA waits on pipes.
collect_ignore = ["hosting", "carla_backend"] if os.name == "nt" else []
OF_PHYSICS = ("causes", "openscenario", "protocol", "scenario", "simulation", "sut")
# The tests already keep each core busy, and every new process would start a thread for each.
os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def pytest_collection_modifyitems(config, items):
    """`make test` leaves out what is marked `thorough`, and `make test-all` nothing."""
    marked, left_out = defaultdict(list), set()
    for item in items:
        for mark in item.iter_markers("thorough"):
            if mark.args:
                marked[item.function, mark.args].append(item)
            else:
                left_out.add(item)
    for (function, names), alike in marked.items():
        for name in names:
            named = {item for item in alike if name in item.callspec.id}
            if not named and len(alike) > 1:
                raise pytest.UsageError(f"{function.__name__} has no parameter '{name}'")
            left_out |= named
    if not os.environ.get("ALL_TESTS"):
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture(autouse=True)
def _outside_ci(monkeypatch):
    """The runs that tests start must not take this project's CI for their own."""
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("__TOX_ENVIRONMENT_VARIABLE_ORIGINAL_CI", raising=False)
    monkeypatch.delenv("GITHUB_STEP_SUMMARY", raising=False)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8")  # as pytester reads it


@pytest.fixture(autouse=True)
def _no_reruns_in_tests_of_physics(request, monkeypatch):
    """Reruns change no result, and tests/execution has them on every bundled protocol."""
    if request.path.parent.name in OF_PHYSICS and not os.environ.get("ALL_TESTS"):
        monkeypatch.setattr("scenario_protocol.execution.runner.RERUN_BATCHES", ())


@pytest.fixture
def project(pytester):
    """A user's repository with one SuT and the protocol `small`; call it to run pytest there."""
    from support import CONFTEST, SMALL

    pytester.makeconftest(CONFTEST)
    pytester.makefile(".toml", small=SMALL)
    pytester.makeini("[pytest]\nscenario_protocols = small.toml\n")

    def run_pytest(*arguments):
        runner = pytester.runpytest_subprocess if "-n2" in arguments else pytester.runpytest
        return runner("--scenario-protocol", *arguments)

    return run_pytest


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `scenario-protocol` in an empty folder, and give its status and its output."""
    from scenario_protocol.cli import main

    monkeypatch.chdir(tmp_path)

    def run_command(*arguments):
        capsys.readouterr()
        status = main(list(map(str, arguments)))
        return status, " ".join(" ".join(capsys.readouterr()).split())

    return run_command
