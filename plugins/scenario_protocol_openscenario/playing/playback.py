"""The script of one run: it steps the storyboard, and passes its orders on to the loop."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from scenario_protocol import ScriptControls
from scenario_protocol_openscenario.playing.actors import LONGITUDINAL, Actor, World
from scenario_protocol_openscenario.playing.ending import Watch
from scenario_protocol_openscenario.playing.states import RUNNING, Run
from scenario_protocol_openscenario.playing.storyboard import Storyboard
from scenario_protocol_openscenario.playing.towing import tow
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.entities import Entity
from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.distances import Box, overlap
from scenario_protocol_openscenario.road.tracks import Pose, Track

FAR_AWAY = Pose(1e6, 1e6, 0.0)
"""Where an entity waits until it is added."""


class Playback:
    """Plays a storyboard in one run. Once constructed, its world is as <Init> leaves it."""

    def __init__(
        self, root: Element, reading: Reading, board: Storyboard, entities: Mapping[str, Entity]
    ) -> None:
        self._root, self._reading = root, reading
        self.world = world = World(entities, reading.network, reading.variables)
        self._actors = list(world.actors.values())
        self._ego = self._actors[0]
        for name in reading.added:
            world.actors[name].can_be_added = True
        self._tractors = [actor for actor in self._actors if actor.trailer and not actor.tractor]
        init = [Run(part, world) for part in board.init]
        stories = [Run(part, world) for part in board.stories]
        runs = {run.part: run for story in stories for run in story.descendants()}

        def find(reference: Node) -> Run:
            return runs[board.references[reference]]

        self._runs, self._ticking = [*init, *runs.values()], list[Run]()
        for run in init + stories:
            run.stand_by(find)
        self._initialize(init)
        self._stops = board.stop.bind(world, find) if board.stop else None
        self._watch = Watch(world, list(runs.values()), reading.last_time, reading.longest_delay)
        self._finished, self._ego_took_part = False, bool(self._ego.nominal_speed)

    def _initialize(self, init: list[Run]) -> None:
        """Run the <Init> actions, in the order that their ranks and references need.

        The standard has them happen at once, so their order in the file is no guide.
        """
        world = self.world
        ranks = {run: run.part.action.rank for run in init if run.part.action}

        def set_up(actor: Actor) -> None:
            if actor.tractor:
                tow(world.actor(actor.tractor.name))
                return
            own = [run for run in init if ranks[run] is not None and actor.name in run.part.actors]
            for run in sorted(own, key=lambda run: ranks[run] or 0):
                run.start()
            if not actor.placed and actor.can_be_added:
                actor.put(Track.straight(FAR_AWAY))
                actor.present = False
            if not actor.placed:
                raise self._root.error(f"<Init> gives {actor.name} no position")
            if actor.is_ego:
                self._give_the_users_speed()

        world.waiting = {actor.name: partial(set_up, actor) for actor in self._actors}
        for name in world.actors:
            world.actor(name)
        for run in init:
            if ranks[run] is None:
                run.start()
        for tractor in self._tractors:
            tow(tractor)
        for actor in self._actors:
            actor.forget_orders()

    def _give_the_users_speed(self) -> None:
        later = (run.part for run in self._runs if run.part.action and run.state is not RUNNING)
        is_driven = any(
            self._ego.name in part.actors and part.action and LONGITUDINAL in part.action.domains
            for part in later
        )
        if (speed := self._reading.settings.ego_speed) and not (is_driven or self._ego.speed):
            self._ego.drive(speed, at_once=True)

    def step(self, controls: ScriptControls) -> None:
        world = self.world
        world.time, world.time_step = controls.time, controls.time_step
        for actor in self._actors:
            if actor.is_ego or actor.speed or actor.nominal_speed or actor.acceleration:
                actor.observe(controls.motion(actor.name))
        if world.board_changed:
            self._ticking = [run for run in self._runs if run.needs_ticks]
            world.board_changed = False
        for run in self._ticking:
            run.step()
        for tractor in self._tractors:
            tow(tractor)
        for actor in self._actors:
            actor.direct(controls)
        if world.new_environment:
            controls.set_environment(**world.new_environment)
            world.new_environment = {}
        if not self._ego_took_part:
            self._ego_took_part = bool(self._ego.nominal_speed) or self._ego_is_hit()
        # The storyboard plays on after its end, while the loop settles a contact that is near.
        if not self._finished and self._is_over():
            self._check_that_it_tested_something()
            self._finished = True
            controls.finish()

    def _ego_is_hit(self) -> bool:
        """Return whether the ego's box overlaps another entity's.

        In a control run, where the loop has removed the others, this says that it would have.
        """
        own = Box.of(self._ego, True)
        return any(
            other.present and overlap(own, Box.of(other, True)) for other in self._actors[1:]
        )

    def _check_that_it_tested_something(self) -> None:
        if not self._ego_took_part:
            raise self._root.error(
                f"the file never sets {self._ego.name} moving, so it tests nothing. Give it a "
                "<SpeedAction>, or use --scenario-xosc-ego-speed-kph"
            )
        for actor in self._actors[1:]:
            if actor.told_to_move_aside and not actor.travelled:
                raise self._root.error(f"{actor.name} is to move sideways, but is given no speed")
        if not self.world.time:
            raise self._root.error("the <StopTrigger> fires at once, so the file tests nothing")

    def _is_over(self) -> bool:
        if self._stops is not None and self._stops():
            return True
        if self.world.time < self._watch.next_check:
            return False
        if self._watch.overdue():
            names = self._watch.waiting()
            waiting = f"; {names[0]} still waits to start" if names else ""
            raise self._root.error(
                f"after {self.world.time:.0f} s the <StopTrigger> has not fired, "
                f"and the scenario has not settled{waiting}"
            )
        return self._watch.settled()
