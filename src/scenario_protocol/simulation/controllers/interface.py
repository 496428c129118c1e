"""What the loop needs of the controllers of a batch, wherever they run."""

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
        """By case. The loop shares it, and ends the cases that are added."""
        self.batch_failed = False
        """A batch controller failed as a whole, so the case to blame is not known."""
        self.output: dict[int, str] = {}
        """What each case printed."""
        self.drawn_from: set[str] = set()
        """The global random generators that they have used, once they are closed."""

    def fail(self, cases: Array, failure: Failure) -> None:
        """A case that has failed already keeps its first failure."""
        for case in cases.tolist():
            self.failures.setdefault(case, failure)

    def pass_answers_through(self, read: Callable[[Any], Any]) -> None:  # noqa: B027
        """Only an answer that is made in this process can be of a backend's own type."""

    @abstractmethod
    def decide(self, snapshot: Snapshot, cases: Array) -> Decision:
        """`cases` are those of the snapshot."""

    @abstractmethod
    def objects(self) -> list[Any]:
        """The user's own objects, for a backend to hand to the user's hooks."""


StartControllers: TypeAlias = Callable[
    [Array, Array, dict[int, Failure]], AbstractContextManager[Controllers]
]
"""From each case's item number and random key, and the failures to add to. The exit closes them."""
