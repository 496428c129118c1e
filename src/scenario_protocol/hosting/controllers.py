"""The base for controllers in a child process: their time limits, and reporting a lost child."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from scenario_protocol.arrays import Array
from scenario_protocol.hosting.child import Child, ChildError, ChildSilentError
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.controllers.interface import Controllers
from scenario_protocol.simulation.controllers.watching import FIRST_CALL_FACTOR, Supervision
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.sut.observation import Snapshot
from scenario_protocol.sut.sut import Sut


class ChildFailure(Failure):
    """The child process was lost, and with it all its cases."""


@dataclass(eq=False)
class BatchLostError(Exception):
    failure: ChildFailure
    suspects: list[int]
    """The case that was being called, or else all running cases. Empty if no case is to blame."""
    hung: bool


class ControllersInChild(Controllers):
    """The controllers of one batch, running in a child process.

    Each batch gets a new child, so that no leak or leftover state reaches the next batch.
    """

    def __init__(
        self,
        sut: Sut,
        supervision: Supervision,
        items: Array,
        keys: Array,
        failures: dict[int, Failure],
    ) -> None:
        super().__init__(failures)
        self._sut, self._supervision, self._items, self._keys = sut, supervision, items, keys
        self._child = Child(show_output=not supervision.sort_output)
        self._time = math.nan
        self._running: list[int] = []
        self._starting = True

    @classmethod
    @contextmanager
    def started(
        cls,
        sut: Sut,
        supervision: Supervision,
        items: Array,
        keys: Array,
        failures: dict[int, Failure],
    ) -> Iterator[Self]:
        """Start the controllers in a child, and end the child on exit.

        Raises `BatchLostError` if the child crashes, hangs, exits or sends an invalid message.
        """
        self = cls(sut, supervision, items, keys, failures)
        with closing(self._child):
            try:
                self._start_the_clock()
                self._start()
                yield self
                self._time, self._running = math.nan, list(range(len(items)))
                self._start_the_clock()
                self._end()
            except ChildError as error:
                raise self._loss(error) from None

    def decide(self, snapshot: Snapshot, cases: Array) -> Decision:
        self._time, self._running = snapshot.time, cases.tolist()
        decision = self._exchange(snapshot, cases)
        self._starting = False
        return decision

    def objects(self) -> list[Any]:
        return [_OutOfReach()]

    def _send(self, request: bytes) -> None:
        self._start_the_clock()
        self._child.send(request)

    def _start_the_clock(self) -> None:
        supervision = self._supervision
        patient = self._starting and self._sut.name not in supervision.suts_that_hung
        if patient and supervision.call_timeout:
            self._child.allow(supervision.call_timeout * FIRST_CALL_FACTOR)
        else:
            self._child.allow(supervision.time_allowed(self._sut.name) or None)

    def _loss(self, error: ChildError) -> BatchLostError:
        suspects = self._suspects()
        if hung := isinstance(error, ChildSilentError):
            self._child.ask_to_stop()
            if self._starting:
                self._supervision.suts_that_hung.add(self._sut.name)
        output = self._child.last_output()
        details = [self._details(error), output and f"Its last output:\n{output}"]
        failure = ChildFailure(
            self._time, f"the controller {error}", details="\n".join(filter(None, details))
        )
        return BatchLostError(failure, suspects, hung)

    def _suspects(self) -> list[int]:
        return self._running

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _exchange(self, snapshot: Snapshot, cases: Array) -> Decision: ...

    @abstractmethod
    def _end(self) -> None: ...

    @abstractmethod
    def _details(self, error: ChildError) -> str:
        """Text to add to the failure's message that helps to find the cause of `error`."""


class _OutOfReach:
    """A placeholder for a controller in another process.

    Using an attribute raises an error, so that what a hook sets on it is not silently lost.
    """

    def __getattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"the controller runs in another process, so '{name}' is out of reach")

    __setattr__ = __getattr__
