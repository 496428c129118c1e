"""Runs Python controllers in a fork of this process. The fork asks for the columns they read."""

from __future__ import annotations

import mmap
import os
import pickle
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

from scenario_protocol.arrays import Array
from scenario_protocol.hosting.child import ChildError
from scenario_protocol.hosting.controllers import ControllersInChild
from scenario_protocol.hosting.forking import STACK_FILE, fork
from scenario_protocol.hosting.serving import (
    LENGTH,
    Parent,
    Question,
    SharingWatcher,
    packed,
    serve,
)
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.controllers.watching import OUTSIDE
from scenario_protocol.sut.observation import Snapshot
from scenario_protocol.sut.sut import controller_factory

_OUR_FRAME = re.compile(r"/scenario_protocol/(simulation|hosting)/")


class IsolatedControllers(ControllersInChild):
    """The parent's side of controllers that run in a fork. The module `serving` is the child's."""

    def _start(self) -> None:
        self._called = memoryview(mmap.mmap(-1, 8)).cast("q")
        """The case that the child is calling, in shared memory that survives the child's crash."""
        self._called[0] = OUTSIDE
        self._received = bytearray()
        self._wanted: list[str] = []
        self._snapshots: dict[float, Snapshot] = {}
        """The snapshots by their time, kept while the child holds an observation of them."""
        self._child.start(self._fork)
        self._receive()

    def _fork(self, requests: int, output: int) -> int:
        def work() -> None:
            supervision = replace(self._supervision, call_timeout=None, pass_through=())
            watcher = SharingWatcher(supervision, self._sut.name, self._called)
            parent = Parent(os.fdopen(requests, "rb"), self._child.answers.open("wb"))
            serve(parent, controller_factory(self._sut), watcher, self._items, self._keys)

        return fork(work, self._child.folder, output)

    def _exchange(self, snapshot: Snapshot, cases: Array) -> Decision:
        self._snapshots[snapshot.time] = snapshot
        columns = {name: snapshot.column(name) for name in self._wanted}
        self._send(packed((snapshot.time, cases, columns)))
        decision, self.batch_failed, released = self._receive()
        for time in released:
            del self._snapshots[time]
        assert isinstance(decision, Decision)
        return decision

    def _end(self) -> None:
        self._send(packed(None))
        self.output, self.drawn_from, warned = self._receive()
        for warning in warned:
            warnings.showwarning(*warning)
        self._child.finish()

    def _receive(self) -> Any:
        """Wait for the child's next answer, and meanwhile send it any columns that it asks for."""
        while isinstance(message := self._next_message(), Question):
            if message.column not in self._wanted:
                self._wanted.append(message.column)
            self._send(packed(self._snapshots[message.time].column(message.column)))
        answer, failures = message
        for case, failure in failures.items():
            self.failures.setdefault(case, failure)
        return answer

    def _next_message(self) -> Any:
        (length,) = LENGTH.unpack(self._take(LENGTH.size))
        try:
            return pickle.loads(self._take(length))
        except ChildError:
            raise
        except Exception as error:
            raise ChildError(f"has damaged its own process: {error!r}") from None

    def _take(self, size: int) -> bytearray:
        while len(self._received) < size:
            self._received += self._child.receive(progress=lambda: self._called[0])
        taken = self._received[:size]
        del self._received[:size]
        return taken

    def _suspects(self) -> list[int]:
        called = self._called[0]
        if called == 0 and not self._running:
            return []  # The first constructor failed, which it would for any case.
        return [called] if 0 <= called < len(self._items) else self._running

    def _details(self, error: ChildError) -> str:
        stack = ""
        with suppress(OSError):
            stack = (self._child.folder / STACK_FILE).read_text("utf-8", "replace")
        innermost_first = re.findall(r"(?m)^  File .*", stack)
        frames = list(takewhile(lambda line: not _OUR_FRAME.search(line), innermost_first))
        return "\n".join(["It was in (most recent call last):", *frames[::-1]]) if frames else ""
