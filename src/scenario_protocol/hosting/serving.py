"""The child's side of an isolated controller."""

from __future__ import annotations

import os
import pickle
import struct
import threading
import warnings
from collections.abc import Callable
from itertools import islice
from typing import IO, Any, NamedTuple

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.simulation.controllers.calls import local_controllers
from scenario_protocol.simulation.controllers.watching import CallWatcher, Supervision
from scenario_protocol.simulation.failure import Failure

LENGTH = struct.Struct("Q")
MOST_WARNINGS = 100


def packed(message: object) -> bytes:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(content)) + content


class Question(NamedTuple):
    """The child's request for a column that was not sent with its tick."""

    time: float
    column: str


class Parent:
    def __init__(self, requests: IO[bytes], answers: IO[bytes]) -> None:
        self._requests, self._answers = requests, answers
        self._pid = os.getpid()
        # A controller's own thread may read an observation at any time.
        self._turn = threading.Lock()

    def tell(self, message: object) -> None:
        if os.getpid() != self._pid:
            raise RuntimeError("a process that the controller forks cannot read an observation")
        self._answers.write(packed(message))
        self._answers.flush()

    def ask(self, message: object) -> Any:
        with self._turn:
            self.tell(message)
            (length,) = LENGTH.unpack(self._requests.read(LENGTH.size))
            return pickle.loads(self._requests.read(length))


class SharingWatcher(CallWatcher):
    """A `CallWatcher` that lets the parent see which case is being called, and what it prints."""

    def __init__(self, supervision: Supervision, sut: str, shared: memoryview) -> None:
        self._shared = shared
        super().__init__(supervision, sut)

    @property
    def case(self) -> int:
        return self._shared[0]

    @case.setter
    def case(self, case: int) -> None:
        self._shared[0] = case

    def note_output(self, text: str) -> None:
        super().note_output(text)
        os.write(1, text.encode(errors="backslashreplace"))


class _RemoteSnapshot:
    def __init__(
        self, parent: Parent, time: float, cases: int, columns: Columns, released: list[float]
    ) -> None:
        self.time, self.cases = time, cases
        self._parent, self._columns, self._released = parent, columns, released

    def column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self._parent.ask(Question(self.time, name))
        return self._columns[name]

    def __del__(self) -> None:
        self._released.append(self.time)


def _collect_warnings() -> dict[tuple[Any, ...], None]:
    """Start to collect the warnings that pass the filters, each once.

    The keys of the returned dict are the arguments for the parent's `warnings.showwarning`.
    """
    found: dict[tuple[Any, ...], None] = {}

    def collect(message: object, category: type, file: str, line: int, *_: object) -> None:
        # The user's own warning class may not pickle, so its built-in base is sent.
        kind = next(base for base in category.__mro__ if base.__module__ == "builtins")
        if len(found) < MOST_WARNINGS:
            found[str(message), kind, file, line] = None

    warnings.showwarning = collect  # type: ignore[assignment]
    return found


def serve(
    parent: Parent, factory: Callable[[], Any], watcher: CallWatcher, items: Array, keys: Array
) -> None:
    """Run the controllers in the child, and answer the parent's ticks until it sends None.

    Each answer is sent with the failures that are new since the last one.
    """
    failures: dict[int, Failure] = {}
    released: list[float] = []
    answer, told, warned = None, 0, _collect_warnings()
    with local_controllers(factory, watcher, items, keys, failures) as controllers:
        while tick := parent.ask((answer, dict(islice(failures.items(), told, None)))):
            (time, cases, columns), told = tick, len(failures)
            snapshot = _RemoteSnapshot(parent, time, len(cases), columns, released)
            decision = controllers.decide(snapshot, cases)
            answer = decision, controllers.batch_failed, [released.pop() for _ in released[:]]
    parent.tell(((controllers.output, controllers.drawn_from, list(warned)), failures))
