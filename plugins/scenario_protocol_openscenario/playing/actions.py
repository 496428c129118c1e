"""Finds the reader for each action, and reads those that move nothing themselves."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator

from scenario_protocol_openscenario.playing import lateral, longitudinal
from scenario_protocol_openscenario.playing.actors import Action, Actor, Progress, World
from scenario_protocol_openscenario.playing.keeping_distance import (
    read_lateral_distance,
    read_longitudinal_distance,
)
from scenario_protocol_openscenario.playing.synchronize import read_synchronize_action
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.environment import read_environment
from scenario_protocol_openscenario.reading.expressions import Value, as_number
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import converter_for, referred_parameter
from scenario_protocol_openscenario.road import routing
from scenario_protocol_openscenario.road.positions import read_position

NOTHING = Action(lambda actor, world: None)

_GROUPS = ("LongitudinalAction", "LateralAction", "RoutingAction")
_READERS: dict[str, Callable[[Node, Reading], Action]] = {
    "AcquirePositionAction": routing.read_acquire_position,
    "AssignRouteAction": routing.read_assign_route,
    "FollowTrajectoryAction": routing.read_follow_trajectory,
    "LaneChangeAction": lateral.read_lane_change,
    "LaneOffsetAction": lateral.read_lane_offset,
    "LateralDistanceAction": read_lateral_distance,
    "LongitudinalDistanceAction": read_longitudinal_distance,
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
    if node.tag == "VisibilityAction":
        _refuse_trailers(node, actors, reading)
        return _visibility(node)
    node = node.child() if node.tag in _GROUPS else node
    if node.tag not in _READERS:
        raise node.unsupported()
    if not actors:
        raise node.error("has no entity to act on: <Actors> is empty")
    earlier_references = len(reading.entity_references)
    action = _READERS[node.tag](node, reading)
    return _blaming(node, _once_added(action, reading.entity_references[earlier_references:]))


def _once_added(action: Action, references: list[str]) -> Action:
    """Make an action wait for the entities whose position it needs, if they are yet to be added.

    `references` names the entities that the action refers to. Without the wait, the order of the
    file or the time step would decide whether an action finds an entity that is added just then.
    """

    def wait(actor: Actor, world: World, awaited: list[Actor]) -> Iterator[None]:
        while not all(entity.present for entity in awaited):
            yield
        yield from action.start(actor, world) or ()

    def start(actor: Actor, world: World) -> Progress:
        needed = [world.actor(name) for name in references if world.actors[name].can_be_added]
        if action.needs_presence and actor.can_be_added:
            needed.append(actor)
        if awaited := [entity for entity in needed if not entity.present]:
            return wait(actor, world, awaited)
        return action.start(actor, world)

    return action._replace(start=start)


def _blaming(node: Node, action: Action) -> Action:
    """Wrap an action so that its ValueError becomes an error with its element, file and line."""

    def proceed(progress: Iterator[None]) -> Iterator[None]:
        try:
            yield from progress
        except ValueError as error:
            raise node.error(str(error)) from None

    def start(actor: Actor, world: World) -> Progress:
        if actor.tractor and action.domains:
            if world.time_step:
                raise node.error(f"{actor.name} is towed, and goes where {actor.tractor.name} goes")
            return None
        try:
            progress = action.start(actor, world)
        except ValueError as error:
            raise node.error(str(error)) from None
        return proceed(progress) if progress else None

    return action._replace(start=start)


def _controller_action(node: Node, actors: list[str], reading: Reading) -> Action:
    """Read a controller action, which does nothing in a run.

    The SuT replaces the ego's controller from the start. Actions on other entities are noted for
    `check_controllers`.
    """
    for element in node.element.descendants():
        part = Node(element, node.parameters)
        if part.tag == "OverrideControllerValueAction":
            if any(control.flag("active") for control in part.children()):
                raise part.unsupported()
        elif part.tag in ("ActivateControllerAction", "AssignControllerAction"):
            reading.controller_actions += [(name, part) for name in actors if name != reading.ego]
    node.ignore()
    return NOTHING


def _visibility(node: Node) -> Action:
    """Read a <VisibilityAction>, of which only `sensors` counts.

    There are no images here, and no traffic that reacts by itself. A hidden entity does not block
    the view of others, and can still be hit.
    """
    node.ignore("graphics", "traffic")
    visible = node.flag("sensors")

    def start(actor: Actor, _: World) -> None:
        actor.visible = visible or actor.is_ego

    return Action(start, rank=1)


def _refuse_trailers(node: Node, names: list[str], reading: Reading) -> None:
    for tractor in reading.entities.values():
        if tractor.trailer in names:
            raise node.error(f"{tractor.trailer} is towed, and shares the fate of {tractor.name}")


def read_global_action(
    holder: Node, reading: Reading, *, in_init: bool = False
) -> tuple[Action, str]:
    """Return a global action and the name of its entity, which is the ego's if it has none."""
    node = holder.child()
    if node.tag == "EntityAction":
        return _add_or_delete(node, reading)
    if node.tag == "EnvironmentAction":
        return _environment(node, reading, in_init), reading.ego
    if node.tag == "InfrastructureAction":
        reading.notes.add("the SuT sees no traffic signals")
        return reading.signals.read_action(node), reading.ego
    if node.tag in ("VariableAction", "ParameterAction"):
        return _set_value(node, reading), reading.ego
    raise node.unsupported()


def _environment(node: Node, reading: Reading, in_init: bool) -> Action:
    """Read an <EnvironmentAction>.

    A change during a run acts at once, but the item keeps the light and friction of <Init>.
    """
    light, friction = read_environment(reading.catalogs.resolve(node.child(), "Environment"))
    if in_init:
        reading.light, reading.friction = light or reading.light, friction or reading.friction
        return NOTHING
    changes = {"night": light and light == "night", "friction": friction}
    changes = {name: value for name, value in changes.items() if value is not None}
    return Action(lambda _, world: world.new_environment.update(changes))


def _add_or_delete(node: Node, reading: Reading) -> tuple[Action, str]:
    kind, name = node.child("AddEntityAction", "DeleteEntityAction"), reading.entity(node)
    if name == reading.ego:
        raise node.error("cannot add or delete the ego")
    _refuse_trailers(node, [name], reading)

    def delete(_: Actor, world: World) -> None:
        actor = world.actors[name]
        actor.present = False
        for action in list(actor.busy_with.values()):
            action.halt()

    if kind.tag == "DeleteEntityAction":
        return Action(delete), reading.ego
    reading.added.add(name)
    earlier_references = len(reading.entity_references)
    position = read_position(kind.child("Position"), reading)
    others = [other for other in reading.entity_references[earlier_references:] if other != name]

    def add(actor: Actor, world: World) -> None:
        if not (actor.placed and actor.present):
            # As in esmini, a trajectory that is under way overrules the stated position.
            if not actor.follows_trajectory:
                pose, spot, _ = position(world)
                actor.place(pose, spot)
            actor.present = True

    action = Action(add, rank=0, adds=True, needs_presence=False)
    return _blaming(kind, _once_added(action, others)), name


def _set_value(node: Node, reading: Reading) -> Action:
    """Read a <VariableAction> or a <ParameterAction>.

    A changed parameter shows only in conditions, since attributes are read before a run.
    """
    if is_variable := node.tag == "VariableAction":
        first = reading.variables[name := reading.variable(node)]
    else:
        first = node.parameters[name := referred_parameter(node)]

    def values(world: World) -> dict[str, Value]:
        return world.variables if is_variable else world.parameters

    if (change := node.child("SetAction", "ModifyAction")).tag == "SetAction":
        value = change.value("value", converter_for(first))
        return Action(lambda _, world: values(world).update({name: value}))
    if isinstance(first, bool | str):
        raise change.error(f"{name} is not a number")
    rule = change.child("Rule").child("AddValue", "MultiplyByValue")
    apply, operand = operator.add if rule.tag == "AddValue" else operator.mul, rule.number("value")

    def modify(_: Actor, world: World) -> None:
        values(world)[name] = apply(as_number(values(world).get(name, first)), operand)

    return _blaming(rule, Action(modify))
