"""The state machine of a storyboard's parts, in one run."""

from __future__ import annotations

from collections.abc import Iterator

from scenario_protocol_openscenario.playing.actors import World
from scenario_protocol_openscenario.playing.conditions import Test
from scenario_protocol_openscenario.playing.storyboard import Part
from scenario_protocol_openscenario.playing.triggers import STATES, Finder

STANDBY, RUNNING, COMPLETE = STATES
_DONE = object()


class Run:
    """The state of one storyboard part in one run. It is None until the part's parent starts."""

    def __init__(self, part: Part, world: World, parent: Run | None = None) -> None:
        self.part, self._world, self._parent = part, world, parent
        self.children = [Run(child, world, self) for child in part.children]
        self.state: str | None = None
        self.transitions: dict[str, float] = {}
        self._executions = 0
        self._starts: Test | None = None
        self._stops: Test | None = None
        self._open: list[Run] = []
        self._progress: list[Iterator[None]] = []

    def descendants(self) -> Iterator[Run]:
        yield self
        for child in self.children:
            yield from child.descendants()

    def stand_by(self, find: Finder) -> None:
        self.state, self._executions, self._find = STANDBY, 0, find
        self._starts = self.part.start.bind(self._world, find) if self.part.start else None
        self._stops = self.part.stop.bind(self._world, find) if self.part.stop else None

    @property
    def needs_ticks(self) -> bool:
        """Whether the part has to be stepped in each tick.

        A part that only waits for its children does not: they tell it when they are done.
        """
        if self.state is STANDBY:
            return self.part.start is None or bool(self.part.start.groups or self._stops)
        repeats = self._starts is not None and self.part.executions > 1
        return self.state is RUNNING and bool(self.part.action or self._stops or repeats)

    def step(self) -> None:
        if self.state is COMPLETE:
            return
        if self._stops is not None and self._stops():
            self.halt()
            return
        if self.state is STANDBY:
            if self._starts is not None and not self._starts():
                return
            self.start()
            for child in self._open:
                child.step()
        elif self._starts is not None and self.part.executions > 1:
            # Keep evaluating the trigger, so that back in standby an edge compares with the tick
            # before.
            self._starts()
        if self._progress:
            self._progress = [
                progress for progress in self._progress if next(progress, _DONE) is not _DONE
            ]
        if not self._progress:
            self._end_if_done()

    def _end_if_done(self) -> None:
        if self.state is RUNNING and not self._open:
            self._executions += 1
            self._leave("endTransition", again=self._executions < self.part.executions)

    def start(self) -> None:
        part, world = self.part, self._world
        if part.priority != "parallel" and self._parent is not None:
            rivals = [sibling for sibling in self._parent.children if sibling.state is RUNNING]
            if rivals and part.priority == "skip":
                self.transitions["skipTransition"] = world.time
                return
            for rival in rivals:
                rival.halt()
        self.state, self.transitions["startTransition"] = RUNNING, world.time
        self._open, world.board_changed = list(self.children), True
        for child in self.children:
            child.stand_by(self._find)
        for actor in (world.actors[name] for name in part.actors):
            if part.action is not None and (actor.present or actor.can_be_added):
                for domain in part.action.domains:
                    if (rival_action := actor.busy_with.get(domain)) is not None:
                        rival_action.halt()
                    actor.busy_with[domain] = self
                if progress := part.action.start(actor, world):
                    self._progress.append(progress)

    def halt(self) -> None:
        if self.state is not COMPLETE:
            # Set this first, so that the end of the last child does not count as a regular end.
            self.state = COMPLETE
            for child in self.children:
                child.halt()
            self._leave("stopTransition", again=False)

    def _leave(self, transition: str, again: bool) -> None:
        self.state, self._progress = STANDBY if again else COMPLETE, []
        self.transitions[transition] = self._world.time
        self._world.board_changed = True
        for actor in (self._world.actors[name] for name in self.part.actors):
            actor.busy_with = {key: run for key, run in actor.busy_with.items() if run is not self}
        if self._parent is not None and not again:
            self._parent._open = [sibling for sibling in self._parent._open if sibling is not self]
            self._parent._end_if_done()
