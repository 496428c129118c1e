"""Keeps a record on the scheduler of which worker is running each call.

When a worker dies, Dask silently runs its tasks again elsewhere, as often as the scheduler's
`allowed-failures` permits. That would hide a controller that crashes only now and then. So a worker
signs the record before it starts a call and clears it afterwards, and a signature that is left over
shows that the worker died during that very call.
"""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from distributed import get_worker


class ClusterError(Exception):
    """The cluster did not deliver a result."""


class CallRecord(NamedTuple):
    """One call's entry in the scheduler's metadata: the address of the worker that runs it."""

    executor: str
    """This key is unique to the executor, and groups all its records."""
    number: int

    async def write(self, scheduler: Any, worker_address: str | None) -> None:
        await scheduler.set_metadata(keys=list(self), value=worker_address)

    async def is_under_way(self, scheduler: Any) -> bool:
        """Whether the worker that signed the record is still part of the cluster."""
        return await self._signature(scheduler) in await scheduler.ncores()

    async def _signature(self, scheduler: Any) -> Any:
        return await scheduler.get_metadata(keys=list(self), default=None)

    async def check(self, scheduler: Any) -> None:
        """Raise `ClusterError` if a worker died during the call, unless it left in good order."""
        if (address := await self._signature(scheduler)) is None:
            return
        if not any(_is_orderly_exit(event) for _, event in await scheduler.events(topic=address)):
            raise ClusterError(
                f"the Dask worker {address} died while it ran this batch: the controller may have "
                "crashed its process or run out of memory, or the machine was lost. See the "
                "worker's log. With isolate=True a crash fails only the item at fault"
            )


def _is_orderly_exit(event: object) -> bool:
    """Whether a scheduler's event says that a worker was told to close, or was retired."""
    return isinstance(event, dict) and (
        event.get("action") == "closing-worker"
        or (event.get("action") == "remove-worker" and bool(event.get("expected")))
    )


@contextmanager
def signed(record: CallRecord) -> Iterator[None]:
    """On a worker, sign the record for the length of the block. Refuse a call that has crashed."""
    worker: Any = get_worker()

    def wait_for(request: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(request, worker.loop.asyncio_loop).result()

    wait_for(record.check(worker.scheduler))
    # `log_event` would not do: it sends later, and a crash can come first.
    wait_for(record.write(worker.scheduler, worker.address))
    try:
        yield
    finally:
        wait_for(record.write(worker.scheduler, None))
