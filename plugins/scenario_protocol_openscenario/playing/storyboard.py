"""Reads a storyboard into a tree of parts, which many runs can share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from scenario_protocol_openscenario.playing.actions import read_global_action, read_private_action
from scenario_protocol_openscenario.playing.actors import Action
from scenario_protocol_openscenario.playing.triggers import Trigger, read_trigger
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.lane_direction import settle_lane_direction
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import declare

_KINDS = ("story", "act", "maneuverGroup", "maneuver", "event", "action")


@dataclass(frozen=True, eq=False)
class Part:
    """A story, act, maneuver group, maneuver, event or action."""

    kind: str
    name: str
    children: Sequence[Part] = ()
    start: Trigger | None = None
    stop: Trigger | None = None
    executions: int = 1
    priority: str = "parallel"
    action: Action | None = None
    actors: Sequence[str] = ()

    def descendants(self, above: str = "") -> Iterator[tuple[str, Part]]:
        """Yield this part and all parts below it, each with its full name."""
        yield (name := f"{above}::{self.name}"), self
        for child in self.children:
            yield from child.descendants(name)

    @cached_property
    def can_move(self) -> bool:
        """Whether this part can ever start an action on an entity's motion."""
        if self.start is not None and not self.start.groups:
            return False
        if self.action is not None:
            return bool(self.action.domains) or self.action.adds
        return any(child.can_move for child in self.children)


@dataclass(frozen=True)
class Storyboard:
    init: list[Part]
    stories: list[Part]
    stop: Trigger | None
    references: dict[Node, Part]
    """This maps each <StoryboardElementStateCondition> to the part that it names."""


def read_storyboard(node: Node, reading: Reading) -> Storyboard:
    actions = node.child("Init").child("Actions")
    settle_lane_direction(actions, reading)
    init = []
    for global_action in actions.children("GlobalAction"):
        action, actor = read_global_action(global_action, reading, in_init=True)
        init.append(Part("action", "", action=action, actors=[actor]))
    for private in actions.children("Private"):
        actors = [reading.entity(private)]
        init += [
            Part(
                "action",
                "",
                action=read_private_action(private_action, actors, reading),
                actors=actors,
            )
            for private_action in private.children("PrivateAction")
        ]
    stories = [_story(story, reading) for story in node.children("Story")]
    stop = read_trigger(node.optional("StopTrigger"), reading, has_criteria=True)
    parts = [named_part for story in stories for named_part in story.descendants()]
    references = {reference: _find(reference, parts) for reference in reading.state_references}
    return Storyboard(init, stories, stop, references)


def _find(reference: Node, parts: list[tuple[str, Part]]) -> Part:
    kind = reference.choice("storyboardElementType", _KINDS)
    name = reference.text("storyboardElementRef")
    found = [part for full, part in parts if part.kind == kind and full.endswith(f"::{name}")]
    if len(found) != 1:
        raise reference.error(f"{len(found) or 'no'} elements of type {kind} are named {name!r}")
    return found[0]


def _story(node: Node, reading: Reading) -> Part:
    name = node.text("name")
    declare(node)
    return Part("story", name, [_act(act, reading) for act in node.children("Act")])


def _act(node: Node, reading: Reading) -> Part:
    by_entity = "StartTrigger", "ConditionGroup", "Condition", "ByEntityCondition"
    references = node.element.all(*by_entity, "TriggeringEntities", "EntityRef")
    triggering = {reading.entity(Node(reference, node.parameters)) for reference in references}
    return Part(
        "act",
        node.text("name"),
        [_group(group, reading, triggering) for group in node.children("ManeuverGroup")],
        read_trigger(node.optional("StartTrigger"), reading),
        read_trigger(node.optional("StopTrigger"), reading),
    )


def _group(node: Node, reading: Reading, triggering: set[str]) -> Part:
    cast = node.child("Actors")
    actors = list(
        dict.fromkeys(reading.entity(reference) for reference in cast.children("EntityRef"))
    )
    if cast.flag("selectTriggeringEntities", False) and (further := triggering - set(actors)):
        if len(triggering) > 1:
            raise cast.error('selectTriggeringEntities="true" needs a single triggering entity')
        actors += further
    maneuvers = []
    for holder in node.children("Maneuver", "CatalogReference"):
        maneuver = reading.catalogs.resolve(holder, "Maneuver")
        events = [_event(event, actors, reading) for event in maneuver.children("Event")]
        maneuvers.append(Part("maneuver", maneuver.text("name"), events))
    return Part("maneuverGroup", node.text("name"), maneuvers, executions=_executions(node))


def _event(node: Node, actors: list[str], reading: Reading) -> Part:
    return Part(
        "event",
        node.text("name"),
        [_action(action, actors, reading) for action in node.children("Action")],
        read_trigger(node.optional("StartTrigger"), reading),
        executions=_executions(node),
        priority=node.choice("priority", ("override", "overwrite", "parallel", "skip")),
    )


def _action(node: Node, actors: list[str], reading: Reading) -> Part:
    kind = node.child("PrivateAction", "GlobalAction")
    if kind.tag == "GlobalAction":
        action, actor = read_global_action(kind, reading)
        actors = [actor]
    else:
        action = read_private_action(kind, actors, reading)
    return Part("action", node.text("name"), action=action, actors=actors)


def _executions(node: Node) -> int:
    if (count := node.integer("maximumExecutionCount", 1)) < 1:
        raise node.error("maximumExecutionCount must be at least 1")
    return count
