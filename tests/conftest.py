import os
from collections import Counter

import pytest

# Isolation needs fork, and the stand-in for CARLA waits on pipes.
collect_ignore = ["hosting", "carla_backend"] if os.name == "nt" else []


def pytest_collection_modifyitems(config, items):
    """`make test` leaves out some of the slowest tests' parameters, and `make test-all` none."""
    if os.environ.get("ALL_TESTS"):
        return
    counts, left_out = Counter(), []
    for item in items:
        if sampled := item.get_closest_marker("sampled"):
            counts[item.function] += 1
            if counts[item.function] % sampled.kwargs["every"] != 1:
                left_out.append(item)
        elif item.get_closest_marker("thorough"):
            left_out.append(item)
    config.hook.pytest_deselected(items=left_out)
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
