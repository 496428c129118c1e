"""The interface between the stepping loop and a simulator, and the built-in simulator."""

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
    """The highest road friction of the batch, in g. The planned motion keeps to each case's own."""
    controllers: Sequence[Any]
    """The SuT's newly made controllers. The list is empty for the passive reference."""
    names: Sequence[str] = ()
    """For each case, a name that tells its run from all other runs."""
    map_name: str | None = None
    """The `map_name` of the first case's scene."""


class Episode(ABC):
    """A batch of cases whose road users a backend has spawned."""

    @abstractmethod
    def advance(self, planned: World) -> World:
        """Run one tick toward `planned`, and return `planned.as_measured(...)`."""

    def columns(self) -> Mapping[str, Any]:
        """Columns to add to the case table. They are asked for after the last tick.

        Each is one value or an array (cases,). If a column's name ends in `_recording`, the message
        of a failed case gives its value.
        """
        return {}


class Backend(ABC):
    """A simulator. It spawns and moves road users, reports their states, and cleans up.

    The stepping loop does everything else. Raise `BackendError` to fail the cases that are running,
    and `BackendLostError` to fail all cases that remain.
    """

    name: str
    batch_size: int = 1
    """The most cases to run at once. With 1, a step is never simulated if the procedure scores it
    from a crash in an easier step.
    """
    can_steer: bool = False
    """Whether the backend can move the ego off its path. If not, a SuT must not steer."""

    def describe(self) -> Mapping[str, Any]:
        """The settings that change results, as JSON values. This must work without a connection."""
        return {}

    def summary_notes(self) -> Sequence[str]:
        """Notes for the summary: what a reader has to know about how the results were made."""
        return ()

    def read_answer(self, answer: Any) -> Any:
        """Turn a controller's answer of the simulator's own type into a `Command`.

        This is called with every answer of a controller that runs in this process and has no
        `step_batch`. It raises `ScenarioError` for an answer that cannot be used.
        """
        return answer

    def fit(self, body: Body) -> Body:
        """Return the body at the size that it has in this simulator."""
        return body

    @abstractmethod
    def spawn(self, setup: EpisodeSetup) -> AbstractContextManager[Episode]:
        """Put the road users into their state at time zero, and remove them on exit."""

    def close(self) -> None:  # noqa: B027
        """Release the simulator. This is called at the end of a run, also after an interrupt."""


class KinematicBackend(Backend, Episode):
    """The built-in simulator, in which road users move exactly as planned."""

    name = "kinematic"
    can_steer = True
    # Large, because each tick has a fixed cost however few cases of the batch still run.
    batch_size = 32768

    @contextmanager
    def spawn(self, setup: EpisodeSetup) -> Iterator[Episode]:
        yield self

    def advance(self, planned: World) -> World:
        return planned
