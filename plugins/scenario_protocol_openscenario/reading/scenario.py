"""Reads one permutation of a scenario file in full, and makes it into a scene."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

from scenario_protocol import Body, RoadUser, Scene
from scenario_protocol_openscenario.playing.actors import Actor
from scenario_protocol_openscenario.playing.playback import Playback
from scenario_protocol_openscenario.playing.signals import SignalPlan
from scenario_protocol_openscenario.playing.storyboard import Storyboard, read_storyboard
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.controllers import check_controllers
from scenario_protocol_openscenario.reading.dialect import NOTE, dialect_of
from scenario_protocol_openscenario.reading.entities import read_entities
from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.library import Library
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import Catalogs, declare, read_variables
from scenario_protocol_openscenario.reading.variations import Assignments
from scenario_protocol_openscenario.road.distances import Box
from scenario_protocol_openscenario.road.markings import road_of

NEWEST_VERSION = (1, 3)
TARGET_NAMES = ("target", "gvt", "vru")
NEAR_THE_WAY = 0.2
_MANEUVER_REFERENCES = "Storyboard", "Story", "Act", "ManeuverGroup", "CatalogReference"


@dataclass(frozen=True)
class Scenario:
    root: Element
    reading: Reading
    storyboard: Storyboard

    @cached_property
    def _directed(self) -> list[str]:
        """The entities that a story can move."""
        parts = (part for story in self.storyboard.stories for _, part in story.descendants())
        return [name for part in parts if part.can_move for name in part.actors]

    @cached_property
    def target(self) -> str | None:
        """The entity that the scores take for the ego's opponent. None if the ego is alone.

        It is the one with a target's name, or else the first that a <CollisionCondition> names, the
        first that a story moves, or the first other one.
        """
        reading = self.reading
        candidates = [
            *(name for name in reading.entities if name.casefold() in TARGET_NAMES),
            *reading.watched_for_collision,
            *self._directed,
            *reading.entities,
        ]
        return next((name for name in candidates if name != reading.ego), None)

    def scene(self, bodies: Sequence[Body]) -> Scene:
        """Return the scene, with `bodies` replacing those of the file's entities, in their order.

        `junction_distance` is measured to where the ego's initial path enters a junction of the
        map. `pet` also refers to the initial paths.
        """
        entities = {
            name: replace(entity, body=body)
            for (name, entity), body in zip(self.reading.entities.items(), bodies, strict=True)
        }
        ego, body = self.reading.entities[self.reading.ego], bodies[0]
        # The front bumper stays where it is, since files time their encounters by it.
        centre = ego.centre[0] + (ego.body.length - body.length) / 2, ego.centre[1]
        entities[ego.name] = replace(ego, body=body, centre=centre)
        script = partial(Playback, self.root, self.reading, self.storyboard, entities)
        actors = script().world.actors
        users = {
            name: RoadUser(name, actor.entity.body, actor.path(), abs(actor.nominal_speed))
            for name, actor in actors.items()
        }
        front = body.length / 2 + centre[0] * (-1 if actors[ego.name].backward else 1)
        bumper = actors[ego.name].along + front
        junction = self.reading.network.first_junction(actors[ego.name].track, bumper)
        own = users.pop(ego.name)
        nobody = replace(own, name="none", speed=0.0, present=False)
        return Scene(
            own,
            users.pop(self.target) if self.target else nobody,
            list(users.values()),
            junction_distance=junction - bumper,
            script=script,
            hazards=self._hazards(actors),
            map_name=self.reading.network.name,
            road=road_of(actors[ego.name], self.reading.network, self.reading.last_time),
        )

    def _hazards(self, actors: Mapping[str, Actor]) -> list[str]:
        """Name the entities that a SuT may rightly brake for: those that move or are in its way.

        The control run removes them.
        """
        ego, *others = actors.values()
        found = {self.target, *self._directed, *self.reading.added}
        found |= {other.name for other in others if other.nominal_speed or other.busy_with}
        for other in others:
            along, left = ego.track.project(other.x, other.y)
            reach = (
                Box.of(other, True).reach(ego.track.course(along))[1] + ego.entity.body.width / 2
            )
            if along > ego.along and abs(left) < reach + NEAR_THE_WAY:
                found.add(other.name)
        for _ in others:
            found |= {other.entity.trailer for other in others if other.name in found}
        return [other.name for other in others if other.name in found]


def read_scenario(root: Element, assignments: Assignments, library: Library) -> Scenario:
    node = Node(root, {})
    header = Node(node.child("FileHeader").element, {})
    version = header.integer("revMajor"), header.integer("revMinor")
    if not (1, 0) <= version <= NEWEST_VERSION:
        raise header.error("version {}.{} is not supported; 1.0 to 1.3 are".format(*version))
    node.ignore("FileHeader")
    declare(node, assignments)
    catalogs, settings = Catalogs(node, library.files), library.settings
    roads = node.child("RoadNetwork")
    roads.ignore("SceneGraphFile", "UsedArea", "TrafficSignals")
    network = library.network(roads.optional("LogicFile"))
    maneuvers = catalogs.all() if root.all(*_MANEUVER_REFERENCES) else []
    try:
        reading = Reading(
            version,
            catalogs,
            network,
            read_entities(node.child("Entities"), catalogs, settings.ego_names),
            read_variables(node),
            settings,
            dialect_of(root),
            SignalPlan(roads),
            {name for element in (root, *maneuvers) for name in _changed_parameters(element)},
        )
        storyboard = read_storyboard(node.child("Storyboard"), reading)
    except RecursionError:
        raise root.error("catalog entries refer to each other in a circle") from None
    if reading.dialect.scenario_runner:
        reading.notes.add(NOTE)
    check_controllers(reading)
    reading.signals.check_watched()
    node.children("MonitorDeclarations")
    node.refuse_unread()
    return Scenario(root, reading, storyboard)


@lru_cache(maxsize=256)
def _changed_parameters(element: Element) -> list[str]:
    actions = (part for part in element.descendants() if part.tag == "ParameterAction")
    return [action.attributes.get("parameterRef", "").removeprefix("$") for action in actions]
