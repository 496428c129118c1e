"""Finds the reader for each action, and reads those that move nothing themselves."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator

from scenario_protocol_openscenario.playing import lateral, longitudinal
from scenario_protocol_openscenario.playing.actors import Action, Actor, Progress, World
from scenario_protocol_openscenario.playing.synchronize import read_synchronize_action
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.environment import read_environment
from scenario_protocol_openscenario.reading.expressions import as_number
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import converter_for
from scenario_protocol_openscenario.road import routing

NOTHING = Action(lambda actor, world: None)

_GROUPS = ("LongitudinalAction", "LateralAction", "RoutingAction")
_READERS: dict[str, Callable[[Node, Reading], Action]] = {
    "AcquirePositionAction": routing.read_acquire_position,
    "AssignRouteAction": routing.read_assign_route,
    "FollowTrajectoryAction": routing.read_follow_trajectory,
    "LaneChangeAction": lateral.read_lane_change,
    "LaneOffsetAction": lateral.read_lane_offset,
    "LongitudinalDistanceAction": longitudinal.read_distance_action,
    "SpeedAction": longitudinal.read_speed_action,
    "SpeedProfileAction": longitudinal.read_speed_profile,
    "SynchronizeAction": read_synchronize_action,
    "TeleportAction": routing.read_teleport,
}


def read_private_action(holder: Node, actors: list[str], reading: Reading) -> Action:
    node = holder.child()
    if node.tag == "AppearanceAction":
        node.ignore()
        return NOTHING
    if node.tag in ("ControllerAction", "ActivateControllerAction"):
        return _controller_action(node, actors, reading)
    node = node.child() if node.tag in _GROUPS else node
    if node.tag not in _READERS:
        raise node.unsupported()
    if not actors:
        raise node.error("has no entity to act on: <Actors> is empty")
    return _blaming(node, _READERS[node.tag](node, reading))


def _blaming(node: Node, action: Action) -> Action:
    """A ValueError from the action becomes an error with its element, file and line."""

    def proceed(progress: Iterator[None]) -> Iterator[None]:
        try:
            yield from progress
        except ValueError as error:
            raise node.error(str(error)) from None

    def start(actor: Actor, world: World) -> Progress:
        try:
            progress = action.start(actor, world)
        except ValueError as error:
            raise node.error(str(error)) from None
        return proceed(progress) if progress else None

    return action._replace(start=start)


def _controller_action(node: Node, actors: list[str], reading: Reading) -> Action:
    """The SuT stands in for the ego's controller, from the start."""
    if actors != [reading.ego]:
        raise node.error("is supported only for the ego")
    for override in node.element.all("OverrideControllerValueAction"):
        if any(Node(each, node.parameters).flag("active") for each in override.children):
            raise override.error("is not supported")
    node.ignore()
    return NOTHING


def read_global_action(holder: Node, reading: Reading, *, in_init: bool = False) -> Action:
    node = holder.child()
    if node.tag == "EnvironmentAction":
        before = reading.light, reading.friction
        after = read_environment(reading.catalogs.resolve(node.child(), "Environment"), *before)
        if after != before and not in_init:
            raise node.error("changing the light or the friction is supported only in <Init>")
        reading.light, reading.friction = after
        return NOTHING
    if node.tag == "EntityAction":
        return _delete(node, reading)
    if node.tag == "VariableAction":
        return _set_variable(node, reading)
    raise node.unsupported()


def _delete(node: Node, reading: Reading) -> Action:
    node.child("DeleteEntityAction")
    if (name := reading.entity(node)) == reading.ego:
        raise node.error("cannot delete the ego")

    def start(_: Actor, world: World) -> None:
        actor = world.actors[name]
        actor.present = False
        for action in list(actor.busy_with.values()):
            action.halt()

    return Action(start)


def _set_variable(node: Node, reading: Reading) -> Action:
    name, change = reading.variable(node), node.child("SetAction", "ModifyAction")
    if change.tag == "SetAction":
        value = change.value("value", converter_for(reading.variables[name]))
        return Action(lambda _, world: world.variables.update({name: value}))
    if isinstance(reading.variables[name], bool | str):
        raise change.error(f"{name} is not a number")
    rule = change.child("Rule").child("AddValue", "MultiplyByValue")
    apply, operand = operator.add if rule.tag == "AddValue" else operator.mul, rule.number("value")

    def modify(_: Actor, world: World) -> None:
        world.variables[name] = apply(as_number(world.variables[name]), operand)

    return _blaming(rule, Action(modify))
