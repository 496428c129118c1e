"""One permutation of a scenario file: read in full, and made into a scene."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from scenario_protocol import Body, RoadUser, Scene, ScriptControls
from scenario_protocol_openscenario.playing.actors import World
from scenario_protocol_openscenario.playing.ending import Watch
from scenario_protocol_openscenario.playing.states import Run
from scenario_protocol_openscenario.playing.storyboard import Storyboard, read_storyboard
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.entities import Entity, read_entities
from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import Catalogs, declare, read_variables
from scenario_protocol_openscenario.reading.variations import Assignments
from scenario_protocol_openscenario.road.markings import road_ahead
from scenario_protocol_openscenario.road.network import Network

NEWEST_VERSION = (1, 3)
TARGET_NAMES = ("target", "gvt", "vru")


@dataclass(frozen=True)
class Scenario:
    root: Element
    reading: Reading
    storyboard: Storyboard

    @property
    def target(self) -> str:
        """The entity that the scores and the control run take for the ego's opponent."""
        reading, board = self.reading, self.storyboard
        directed = [part for story in board.stories for _, part in story.descendants()]
        candidates = [
            *(name for name in reading.entities if name.casefold() in TARGET_NAMES),
            *reading.watched_for_collision,
            *(name for part in directed if part.can_move for name in part.actors),
            *reading.entities,
        ]
        return next(name for name in candidates if name != reading.ego)

    def scene(self, bodies: Sequence[Body]) -> Scene:
        """`bodies` replace those of the file's entities, in their order."""
        entities = {
            name: replace(entity, body=body)
            for (name, entity), body in zip(self.reading.entities.items(), bodies, strict=True)
        }
        ego, body = self.reading.entities[self.reading.ego], bodies[0]
        # The front bumper stays where it is, since files time their encounters by it.
        centre = ego.centre[0] + (ego.body.length - body.length) / 2, ego.centre[1]
        entities[ego.name] = replace(ego, body=body, centre=centre)
        actors = Playback(self, entities).world.actors
        users = {
            name: RoadUser(name, actor.entity.body, actor.path(), abs(actor.nominal_speed))
            for name, actor in actors.items()
        }
        front = body.length / 2 + centre[0] * (-1 if actors[ego.name].backward else 1)
        bumper = actors[ego.name].along + front
        junction = self.reading.network.first_junction(actors[ego.name].track, bumper)
        way, route = actors[ego.name].way, tuple(actors[ego.name].route)
        return Scene(
            users.pop(ego.name),
            users.pop(self.target),
            list(users.values()),
            junction_distance=junction - bumper,
            script=partial(Playback, self, entities),
            road=road_ahead(self.reading.network, way.stretches[0], route) if way else None,
        )


def read_scenario(
    root: Element,
    assignments: Assignments,
    files: Files,
    network_of: Callable[[Element | None], Network],
) -> Scenario:
    node = Node(root, {})
    header = Node(node.child("FileHeader").element, {})
    version = header.integer("revMajor"), header.integer("revMinor")
    if not (1, 0) <= version <= NEWEST_VERSION:
        raise header.error("version {}.{} is not supported; 1.0 to 1.3 are".format(*version))
    node.ignore("FileHeader")
    declare(node, assignments)
    catalogs = Catalogs(node, files)
    roads = node.child("RoadNetwork")
    roads.ignore("SceneGraphFile", "UsedArea", "TrafficSignals")
    plan = None
    if (logic := roads.optional("LogicFile")) and (path := logic.text("filepath")):
        plan = files.read(root.beside(path), "OpenDRIVE", logic.element)
    entities = read_entities(node.child("Entities"), catalogs)
    reading = Reading(version, catalogs, network_of(plan), entities, read_variables(node))
    try:
        storyboard = read_storyboard(node.child("Storyboard"), reading)
    except RecursionError:
        raise root.error("catalog entries refer to each other in a circle") from None
    node.children("MonitorDeclarations")
    node.refuse_unread()
    return Scenario(root, reading, storyboard)


class Playback:
    """The script of one run. When made, its world is as <Init> leaves it."""

    def __init__(self, scenario: Scenario, entities: Mapping[str, Entity]) -> None:
        reading, board = scenario.reading, scenario.storyboard
        self._root = scenario.root
        self.world = world = World(entities, reading.network, reading.variables)
        init = [Run(part, world) for part in board.init]
        stories = [Run(part, world) for part in board.stories]
        runs = {run.part: run for story in stories for run in story.descendants()}

        def find(reference: Node) -> Run:
            return runs[board.references[reference]]

        self._runs, self._ticking = [*init, *runs.values()], list[Run]()
        for run in init + stories:
            run.stand_by(find)
        self._initialize(init)
        self._present = list(world.actors.values())
        for actor in self._present:
            actor.forget_orders()
        self._stops = board.stop.bind(world, find) if board.stop else None
        self._watch = Watch(world, list(runs.values()), reading.last_time, reading.longest_delay)
        self._finished = False

    def _initialize(self, init: list[Run]) -> None:
        """The standard has these actions happen at once, so their order in the file is no guide."""
        world = self.world
        ranks = {run: run.part.action.rank for run in init if run.part.action}

        def set_up(name: str) -> None:
            own = [run for run in init if ranks[run] is not None and name in run.part.actors]
            for run in sorted(own, key=lambda run: ranks[run] or 0):
                run.start()
            if not world.actors[name].placed:
                raise self._root.error(f"<Init> gives {name} no position")

        world.waiting = {name: partial(set_up, name) for name in world.actors}
        for name in world.actors:
            world.actor(name)
        for run in init:
            if ranks[run] is None:
                run.start()

    def step(self, controls: ScriptControls) -> None:
        world = self.world
        world.time, world.time_step = controls.time, controls.time_step
        for actor in self._present:
            if actor.is_ego or actor.speed or actor.nominal_speed or actor.acceleration:
                actor.observe(controls.motion(actor.name))
        if world.board_changed:
            self._ticking = [run for run in self._runs if run.needs_ticks]
            world.board_changed = False
        for run in self._ticking:
            run.step()
        for actor in self._present:
            if actor.present:
                actor.direct(controls)
            else:
                controls.remove(actor.name)
                self._present = [each for each in self._present if each is not actor]
        # The storyboard plays on after its end, while the loop settles a contact that is near.
        if not self._finished and self._is_over():
            self._finished = True
            controls.finish()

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
