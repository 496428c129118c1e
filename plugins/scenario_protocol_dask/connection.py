"""Reaches a Dask cluster or starts one, and notices when it can no longer do any work."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, Nanny, Scheduler, SpecCluster

from scenario_protocol import ScenarioError

# In seconds. Dask retries a refused connection until the time is up.
_CONNECT_TIMEOUT = 5.0
_POLL_INTERVAL = 0.25


@contextmanager
def connected(scheduler: str | Client, timeout: float) -> Iterator[Any]:
    """Yield a Dask client. A client or cluster that is started here is closed on exit."""
    if isinstance(scheduler, Client):
        yield scheduler
        return
    with ExitStack() as opened:
        target = opened.enter_context(_local_cluster()) if scheduler == "local" else scheduler
        patience = timeout if scheduler == "local" else min(timeout, _CONNECT_TIMEOUT)
        client = _client(target, patience)
        opened.callback(_close, client, patience)
        yield client


def _local_cluster() -> Any:
    # Each process serves HTTP even without a dashboard, and with `LocalCluster` some releases of
    # Dask do that on all interfaces.
    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # With a limit, Dask would pause a worker at its share of memory that the others are not using.
    worker = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.WARNING}
    try:
        return SpecCluster(  # type: ignore[no-untyped-call]
            scheduler={"cls": Scheduler, "options": private | {"port": 0}},
            workers={number: {"cls": Nanny, "options": worker} for number in range(CPU_COUNT)},
            silence_logs=logging.WARNING,
        )
    except (OSError, RuntimeError) as error:
        raise ScenarioError(f"a local Dask cluster did not start: {error}") from error


def _client(target: Any, patience: float) -> Any:
    # Given no address, Dask would start a cluster of its own choosing.
    if not target:
        raise ScenarioError("name a Dask scheduler, such as tcp://HOST:8786, or 'local'")
    try:
        return Client(target, timeout=patience, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:  # a bad address or another service raises many kinds
        raise ScenarioError(
            f"cannot reach a Dask scheduler at '{target}': {error or type(error).__name__}. "
            "Give its address as tcp://HOST:PORT, or 'local'"
        ) from None


def _close(client: Any, patience: float) -> None:
    # Closing fails if the scheduler is gone, which has been reported already.
    with suppress(OSError):
        client.close(timeout=patience)


async def until_lost(client: Any, timeout: float, is_needed: Callable[[], bool]) -> str:
    """Watch the cluster from the client's event loop, and return the reason once it is lost.

    Dask itself waits for ever for a worker, and for a scheduler that hangs.
    """
    scheduler = f"the Dask scheduler at {getattr(client.scheduler, 'address', 'the client')}"
    last_seen = time.monotonic()
    while True:
        if client.status != "running":
            return f"the connection to {scheduler} was lost"
        try:
            workers = await asyncio.wait_for(client.scheduler.ncores_running(), timeout)
        except TimeoutError:
            return f"{scheduler} did not answer for {timeout:g} s"
        except Exception as error:
            return f"the connection to {scheduler} was lost: {error}"
        # An adaptive cluster has no workers while there is nothing to do.
        if workers or not is_needed():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > timeout:
            return f"{scheduler} had no running worker for {timeout:g} s"
        await asyncio.sleep(_POLL_INTERVAL)
