"""What a simulator has to do for the loop, and the built-in one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from scenario_protocol.scenario.bodies import Body
from scenario_protocol.simulation.world import World


@dataclass(frozen=True)
class EpisodeSetup:
    """What a backend is given to spawn a batch."""

    start: World
    time_step: float
    time_limit: float
    friction: float
    """In g: the highest of the batch. The planned motion keeps to each case's own."""
    controllers: Sequence[Any]
    """The SuT's fresh controllers; none for the passive reference."""
    names: Sequence[str] = ()
    """For each case, a text that tells its run from all others."""
    map_name: str | None = None
    """That of the first case's scene."""


class Episode(ABC):
    """A batch that has been spawned."""

    @abstractmethod
    def advance(self, planned: World) -> World:
        """Run one tick toward `planned`, and return `planned.as_measured(...)`."""

    def columns(self) -> Mapping[str, Any]:
        """Columns to add to the case table, asked for after the last tick: values or (cases,).

        A failure names the value of one whose name ends in `_recording`.
        """
        return {}


class Backend(ABC):
    """A simulator. It spawns, advances, reports and cleans up; the loop does all else.

    Raise `BackendError` to fail the cases in hand, and `BackendLostError` to fail all that remain.
    """

    name: str
    batch_size: int = 1
    """The most cases to run at once. With 1, steps that the procedure judges are never run."""
    can_steer: bool = False
    """Whether it follows a planned ego that leaves its path. If not, a SuT must not steer."""

    def describe(self) -> Mapping[str, Any]:
        """The settings that change results, as JSON values. It must not need a connection."""
        return {}

    def summary_notes(self) -> Sequence[str]:
        """What a reader of the results has to know about how they were made."""
        return ()

    def read_answer(self, answer: Any) -> Any:
        """Turn a controller's answer of the simulator's own type into a `Command`.

        It sees every answer of a plain controller that runs in this process, and raises
        `ScenarioError` for one that cannot be used.
        """
        return answer

    def fit(self, body: Body) -> Body:
        """The body at the size that it has in this simulator."""
        return body

    @abstractmethod
    def spawn(self, setup: EpisodeSetup) -> AbstractContextManager[Episode]:
        """Put the road users into their state at time zero, and remove them on exit."""

    def close(self) -> None:  # noqa: B027
        """Called at the end of a run, also after an interrupt."""


class KinematicBackend(Backend, Episode):
    """Road users do exactly what is planned for them."""

    name = "kinematic"
    can_steer = True
    # A tick has a fixed cost, and the last few cases of a batch take as many ticks as all before.
    batch_size = 32768

    @contextmanager
    def spawn(self, setup: EpisodeSetup) -> Iterator[Episode]:
        yield self

    def advance(self, planned: World) -> World:
        return planned
