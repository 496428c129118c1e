"""A `concurrent.futures` executor on a Dask cluster, whose futures always come to an end."""

from __future__ import annotations

import asyncio
import concurrent.futures
import itertools
import math
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from distributed import KilledWorker

from scenario_protocol import ScenarioError
from scenario_protocol_dask.attempts import CallRecord, ClusterError
from scenario_protocol_dask.connection import connected, until_lost
from scenario_protocol_dask.packing import pack
from scenario_protocol_dask.worker import perform

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

_ANSWER_TIMEOUT = 1.0
"""A scheduler that may be gone gets this many seconds for an answer that is not essential."""


class ClusterExecutor(Executor):
    def __init__(self, scheduler: str | Client, timeout: float) -> None:
        if not 0 < timeout < math.inf:
            raise ScenarioError(f"the scheduler timeout must be above 0 s, not {timeout:g}")
        self._opened = ExitStack()
        self._client = self._opened.enter_context(connected(scheduler, timeout))
        self._under_way: set[Future[Any]] = set()
        self._attempts: set[asyncio.Future[Any]] = set()
        self._admission = asyncio.Lock()
        self._numbers = itertools.count()
        self._key = f"scenario-protocol-{uuid.uuid4().hex}"
        self._is_shut_down = False
        self._loop = self._client.loop.asyncio_loop
        watching = until_lost(self._client, timeout, is_needed=lambda: bool(self._under_way))
        self._loss = asyncio.run_coroutine_threadsafe(watching, self._loop)
        self._opened.callback(self._loss.cancel)
        self._opened.callback(self._discard_records)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if self._is_shut_down:
            raise RuntimeError("cannot schedule new futures after shutdown")
        future: Future[T]
        record = CallRecord(self._key, next(self._numbers))
        try:
            send = self._prepare(fn, args, kwargs, record)
        except Exception as error:
            # As in the standard executors, this fails its own call and no other.
            future = Future()
            future.set_exception(error)
            return future
        future = asyncio.run_coroutine_threadsafe(self._perform(send, record), self._loop)
        self._under_way.add(future)
        future.add_done_callback(self._under_way.discard)
        return future

    def _prepare(
        self, fn: Callable[..., Any], args: Any, kwargs: Any, record: CallRecord
    ) -> Callable[[], Any]:
        """Pack a call, and return a function that sends it to the cluster."""
        if self._loss.done():
            raise ClusterError(self._loss.result())
        parcel, packages = pack((fn, args, kwargs))
        # Earlier calls go first, since their results are asked for first.
        priority = -record.number
        send = self._client.submit
        return partial(send, perform, parcel, packages, *record, pure=False, priority=priority)

    async def _perform(self, send: Callable[[], Any], record: CallRecord) -> Any:
        """Send a call and return its result.

        Dask holds a worker's death against every call that was waiting on that worker, and may give
        up on them all. A call that had not started gets another try, with the cluster to itself.
        """
        async with self._admission:
            attempt = asyncio.ensure_future(self._fetch(send, record))
            self._attempts.add(attempt)
            attempt.add_done_callback(self._attempts.discard)
        with suppress(KilledWorker):
            return await attempt
        async with self._admission:
            if self._attempts:
                await asyncio.wait(self._attempts)
            try:
                return await self._fetch(send, record)
            except KilledWorker:
                raise ClusterError(
                    "Dask workers kept leaving the cluster while they had this batch. "
                    "See their logs"
                ) from None

    async def _fetch(self, send: Callable[[], Any], record: CallRecord) -> Any:
        if self._loss.done():
            raise ClusterError(self._loss.result())
        result = asyncio.ensure_future(task := send())
        try:
            while not (result.done() or self._loss.done()):
                await asyncio.wait([result], timeout=0.25)
            if not result.done():
                await self._name_a_crash(record)
                raise ClusterError(self._loss.result())
            return result.result()
        except KilledWorker:
            await self._name_a_crash(record)
            raise
        except concurrent.futures.CancelledError as error:
            raise ClusterError(
                f"Dask cancelled the batch: {' '.join(str(error).split())}"
            ) from None
        finally:
            result.cancel()
            task.release()

    async def _name_a_crash(self, record: CallRecord) -> None:
        """Raise `ClusterError` if the call's worker died, as no other may be left to report it."""
        if self._client.status == "running":
            with suppress(OSError):  # which includes a timeout
                async with asyncio.timeout(_ANSWER_TIMEOUT):
                    # A paused worker also leaves no running worker, but has not crashed.
                    if not await record.is_under_way(self._client.scheduler):
                        await record.check(self._client.scheduler)

    def _discard_records(self) -> None:
        """Empty this executor's records, since the scheduler may outlive many runs."""

        async def discard() -> None:
            await self._client.scheduler.set_metadata(keys=[self._key], value={})

        if self._client.status == "running":
            request = asyncio.run_coroutine_threadsafe(discard(), self._loop)
            with suppress(OSError):
                request.result(_ANSWER_TIMEOUT)
            request.cancel()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Close the connection. Without `wait`, that cancels the calls under way."""
        self._is_shut_down = True
        try:
            if wait and not cancel_futures:
                concurrent.futures.wait(self._under_way.copy())
        finally:
            for future in self._under_way.copy():
                future.cancel()
            self._opened.close()
