"""A `concurrent.futures` executor on a Dask cluster, whose futures always come to an end."""

from __future__ import annotations

import asyncio
import concurrent.futures
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from distributed import KilledWorker

from scenario_protocol import ScenarioError
from scenario_protocol_dask.connection import connected, until_lost
from scenario_protocol_dask.packing import pack
from scenario_protocol_dask.worker import perform

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")


class ClusterError(Exception):
    """The cluster did not deliver a result."""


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
        self._is_shut_down = False
        self._loop = self._client.loop.asyncio_loop
        watching = until_lost(self._client, timeout, is_needed=lambda: bool(self._under_way))
        self._loss = asyncio.run_coroutine_threadsafe(watching, self._loop)
        self._opened.callback(self._loss.cancel)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if self._is_shut_down:
            raise RuntimeError("cannot schedule new futures after shutdown")
        future: Future[T]
        try:
            send = self._prepare(fn, args, kwargs)
        except Exception as error:
            # As in the standard executors, this fails its own call and no other.
            future = Future()
            future.set_exception(error)
            return future
        future = asyncio.run_coroutine_threadsafe(self._perform(send), self._loop)
        self._under_way.add(future)
        future.add_done_callback(self._under_way.discard)
        return future

    def _prepare(self, fn: Callable[..., Any], args: Any, kwargs: Any) -> Callable[[], Any]:
        """A function that sends the call to the cluster."""
        if self._loss.done():
            raise ClusterError(self._loss.result())
        parcel, packages = pack((fn, args, kwargs))
        # Results are asked for in the order of the calls.
        priority = -next(self._numbers)
        send = self._client.submit
        return partial(send, perform, parcel, packages, pure=False, priority=priority)

    async def _perform(self, send: Callable[[], Any]) -> Any:
        """Dask holds a death against every call that waited on that worker, and gives up on all.

        So such a call gets another try with the cluster to itself, where it alone can be the cause.
        """
        async with self._admission:
            attempt = asyncio.ensure_future(self._fetch(send))
            self._attempts.add(attempt)
            attempt.add_done_callback(self._attempts.discard)
        with suppress(KilledWorker):
            return await attempt
        async with self._admission:
            if self._attempts:
                await asyncio.wait(self._attempts)
            try:
                return await self._fetch(send)
            except KilledWorker:
                raise ClusterError(
                    "workers died whenever they had this batch: the controller may crash its "
                    "process, or run out of memory. With isolate=True only the item at fault fails"
                ) from None

    async def _fetch(self, send: Callable[[], Any]) -> Any:
        if self._loss.done():
            raise ClusterError(self._loss.result())
        result = asyncio.ensure_future(task := send())
        try:
            while not (result.done() or self._loss.done()):
                await asyncio.wait([result], timeout=0.25)
            if not result.done():
                raise ClusterError(self._loss.result())
            return result.result()
        except concurrent.futures.CancelledError as error:
            raise ClusterError(
                f"Dask cancelled the batch: {' '.join(str(error).split())}"
            ) from None
        finally:
            result.cancel()
            task.release()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, the calls under way are cancelled, since the connection closes."""
        self._is_shut_down = True
        try:
            if wait and not cancel_futures:
                concurrent.futures.wait(self._under_way.copy())
        finally:
            for future in self._under_way.copy():
                future.cancel()
            self._opened.close()
