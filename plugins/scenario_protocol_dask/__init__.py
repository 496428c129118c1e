"""Sends batches of cases to a Dask cluster. See docs/performance.md.

pytest loads this module in every run, so all else is imported on first use.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pytest
    from distributed import Client

__all__ = ["dask_executor"]

_TIMEOUT = 60.0
_OPTIONS = (
    (
        "scheduler",
        "ADDRESS|local",
        "string",
        "simulate on the Dask cluster at this address, or on a local one with a worker for each "
        "core; empty overrides the ini file (default: no cluster)",
    ),
    (
        "scheduler-timeout",
        "SECONDS",
        "float",
        f"give up on a cluster that is silent, or has no worker, this long (default: {_TIMEOUT:g})",
    ),
)


def dask_executor(scheduler: str | Client, *, timeout: float = _TIMEOUT) -> Executor:
    """An executor for `run(..., executor=...)`. Use it in a `with` statement.

    `scheduler` is an address, `"local"` for one worker a core, or a `distributed.Client`, which is
    left open. Use a client for a cluster that needs more than an address, such as certificates.
    `"local"` takes a few seconds to start and stop, and a script that uses it needs the guard
    `if __name__ == "__main__":`. Unfinished calls fail once the scheduler is gone, or has been
    silent or without workers for `timeout` seconds.

    `run` also takes any other `concurrent.futures` executor, whose workers must be able to import
    your code. This one takes your code along, and checks the workers' packages:

    - `conftest.py`, the modules beside it and editable installs are sent with each batch, with the
      present values of their globals. A copy on the worker is not used. Modules loaded by
      `importlib`, programs of `process_sut` and data files are not sent.
    - Globals are pickled. Open files, connections and `ctypes` libraries cannot be, so make them in
      the controller's constructor. What a controller changes in them lasts only for its batch.
    - Python's minor version, NumPy, this package and each installed package that your code refers
      to by a global name must equal yours, or the batch fails. Pure Python packages are compared
      by their source, and compiled ones by their version.

    A batch holds steps of one parametrization, up to 8,192 cases. A controller without `step_batch`
    has its cases shared among up to 64 batches of about 256 or more, since a tick costs much the
    same for fewer. To spread a slow one further, lower its `max_batch`. A step is never split, so
    to spread a large sweep, move one of its axes to `steps`. A worker process runs one batch at a
    time, so more threads gain nothing.

    A batch fails if its worker dies while running it, whatever Dask's `allowed-failures` is. A
    batch that was only waiting on that worker runs on another, and so does one whose worker was
    retired or shut down in good order. A controller that raises fails its item, with the traceback
    and what it printed. On a worker, `--scenario-call-timeout` interrupts a sleep or a blocked read
    only if the SuT is isolated, and `--pdb` does not work.

    Raises `ScenarioError` if the cluster cannot be reached, which for an address takes up to 5 s.
    """
    from scenario_protocol import ScenarioError

    if find_spec("distributed") is None:
        raise ScenarioError("a scheduler needs Dask: pip install 'pytest-scenario-protocol[dask]'")

    from scenario_protocol_dask.executor import ClusterExecutor

    return ClusterExecutor(scheduler, timeout)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("scenario-protocol")
    for name, takes, ini_type, text in _OPTIONS:
        group.addoption(f"--scenario-{name}", metavar=takes, help=text)
        parser.addini(f"scenario_{name.replace('-', '_')}", text, ini_type, default=None)  # type: ignore[arg-type]


def pytest_scenario_executor(config: pytest.Config) -> Executor | None:
    from scenario_protocol import ScenarioError

    def setting(key: str) -> object:
        given = config.getoption(key)
        return config.getini(key) if given is None else given

    if not (scheduler := setting("scenario_scheduler")):
        return None
    if hasattr(config, "workerinput"):
        # Each xdist worker would send off every batch.
        raise ScenarioError("use either Dask or pytest-xdist: add -n0 or --scenario-scheduler=")
    try:
        timeout = setting("scenario_scheduler_timeout")
        seconds = _TIMEOUT if timeout is None else float(str(timeout))
    except (TypeError, ValueError) as error:
        raise ScenarioError(f"--scenario-scheduler-timeout takes seconds: {error}") from None
    return dask_executor(str(scheduler).strip(), timeout=seconds)
