"""Sends batches of cases to a Dask cluster. See docs/dask.md.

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
    ("scheduler", "ADDRESS|local", "string", "simulate on this Dask cluster; empty for none"),
    (
        "scheduler-timeout",
        "SECONDS",
        "float",
        f"give up on a cluster that is silent, or has no worker, this long (default: {_TIMEOUT:g})",
    ),
)


def dask_executor(scheduler: str | Client, *, timeout: float = _TIMEOUT) -> Executor:
    """An executor for `run(..., executor=...)`. Use it in a `with` statement.

    `scheduler` is an address, `"local"` for one worker a core, or a client, which is left open.
    Unlike Dask's own executor, this one takes your code along to the workers, checks that their
    packages equal yours, and fails its calls once the scheduler is gone, or has been silent or
    without workers for `timeout` seconds.

    Raises `ScenarioError` if the cluster cannot be reached.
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
