"""The interface between the loop and a batch's controllers, whichever process they run in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

from scenario_protocol.arrays import Array
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.sut.observation import Snapshot


class Controllers(ABC):
    def __init__(self, failures: dict[int, Failure]) -> None:
        self.failures = failures
        """The failures by case. The loop shares this dict, and ends each case added to it."""
        self.batch_failed = False
        """Whether a batch controller failed as a whole, so that the case to blame is not known."""
        self.output: dict[int, str] = {}
        """What each case printed."""
        self.drawn_from: set[str] = set()
        """The global random generators that the controllers were not yet known to use."""

    def fail(self, cases: Array, failure: Failure) -> None:
        """Fail the given cases. A case that has already failed keeps its first failure."""
        for case in cases.tolist():
            self.failures.setdefault(case, failure)

    def pass_answers_through(self, read: Callable[[Any], Any]) -> None:  # noqa: B027
        """Have `read` convert each answer from a backend's own type.

        By default this does nothing, since only a controller in this process can give such an
        answer.
        """

    @abstractmethod
    def decide(self, snapshot: Snapshot, cases: Array) -> Decision:
        """Ask the controllers for one tick's commands. `cases` numbers the snapshot's cases."""

    @abstractmethod
    def objects(self) -> list[Any]:
        """The user's controller objects, for a backend to hand to the user's hooks."""


StartControllers: TypeAlias = Callable[
    [Array, Array, dict[int, Failure]], AbstractContextManager[Controllers]
]
"""A function that starts a batch's controllers, as a context manager that closes them on exit.

It takes each case's item number, each case's random key, and the dict to add failures to.
"""
