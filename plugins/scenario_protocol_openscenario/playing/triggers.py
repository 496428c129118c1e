"""Triggers: groups of conditions, with their edges and delays."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from scenario_protocol_openscenario.playing.actors import World
from scenario_protocol_openscenario.playing.conditions import Test, read_entity_condition
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.dialect import is_criterion, read_criterion
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL, comparison, referred_parameter

STATES = ("standbyState", "runningState", "completeState")
TRANSITIONS = ("startTransition", "endTransition", "stopTransition", "skipTransition")
_EDGES = {
    "none": (),
    "rising": ((False, True),),
    "falling": ((True, False),),
    "risingOrFalling": ((False, True), (True, False)),
}


class Stateful(Protocol):
    state: str | None
    transitions: dict[str, float]
    """This holds the time in seconds at which each transition was last made."""


Finder: TypeAlias = Callable[[Node], Stateful]
"""A finder returns the run's element that a <StoryboardElementStateCondition> names."""
_Condition: TypeAlias = Callable[[World, Finder], Test]


@dataclass(frozen=True)
class Trigger:
    groups: list[list[_Condition]]
    """Groups that a parameter rules out are left out. A trigger without groups never fires."""

    def bind(self, world: World, find: Finder) -> Test:
        groups = [[condition(world, find) for condition in group] for group in self.groups]
        if len(groups) == 1 and len(groups[0]) == 1:
            return groups[0][0]

        def test() -> bool:
            # Do not short-circuit: edges and delays must be evaluated in every tick.
            fires = False
            for group in groups:
                holds = True
                for condition in group:
                    if not condition():
                        holds = False
                if holds:
                    fires = True
            return fires

        return test


def read_trigger(
    node: Node | None, reading: Reading, *, has_criteria: bool = False
) -> Trigger | None:
    """Read a trigger, or return None if it is left out or empty.

    `has_criteria` is for the storyboard's own stop trigger, which may hold pass criteria.
    """
    if node is None or not (groups := node.children("ConditionGroup")):
        return None
    possible = []
    for group in groups:
        if not (nodes := group.children("Condition")):
            raise group.error("<Condition> is missing")
        conditions = []
        for condition_node in nodes:
            if has_criteria and is_criterion(condition_node.element):
                reading.requirements += read_criterion(condition_node, reading.notes)
            else:
                conditions.append(_condition(condition_node, reading))
        if conditions and all(conditions):
            possible.append([condition for condition in conditions if condition])
    return Trigger(possible)


def _condition(node: Node, reading: Reading) -> _Condition | None:
    """Read a <Condition>, or return None if it can never hold."""
    node.ignore("name")
    edges = _EDGES[node.choice("conditionEdge", _EDGES, "none")]
    delay = node.number("delay", 0.0, least=0)
    reading.longest_delay = max(reading.longest_delay, delay)
    kind = node.child("ByEntityCondition", "ByValueCondition")
    plain = (_by_entity if kind.tag == "ByEntityCondition" else _by_value)(kind, reading)
    if plain is None:
        return None

    def bind(world: World, find: Finder) -> Test:
        test = plain(world, find)
        if reading.dialect.scenario_runner:
            test = _once_and_for_all(test)
        elif edges:
            test = _on_edges(test, edges)
        return _delayed(test, delay, world) if delay else test

    return bind


def _once_and_for_all(test: Test) -> Test:
    """Make a test stay true once it has held, as in scenario_runner, which knows no edges."""
    has_held = False

    def held() -> bool:
        nonlocal has_held
        has_held = has_held or test()
        return has_held

    return held


def _on_edges(test: Test, edges: tuple[tuple[bool, bool], ...]) -> Test:
    """Make a test hold only on `edges`. Holding at the first evaluation is no rising edge."""
    last: bool | None = None

    def edge() -> bool:
        nonlocal last
        before, last = last, test()
        return (before, last) in edges

    return edge


def _delayed(test: Test, delay: float, world: World) -> Test:
    changes: deque[float] = deque()
    latest = shown = False

    def delayed() -> bool:
        nonlocal latest, shown
        if test() != latest:
            latest = not latest
            changes.append(world.time + delay - EQUAL)
        while changes and changes[0] <= world.time:
            changes.popleft()
            shown = not shown
        return shown

    return delayed


def _by_entity(node: Node, reading: Reading) -> _Condition:
    triggering = node.child("TriggeringEntities")
    combine = {"any": any, "all": all}[triggering.choice("triggeringEntitiesRule", ("any", "all"))]
    names = [reading.entity(reference) for reference in triggering.children("EntityRef")]
    if not names:
        raise triggering.error("<EntityRef> is missing")
    condition = read_entity_condition(node.child("EntityCondition").child(), reading)

    def bind(world: World, _: Finder) -> Test:
        tests = [(world.actors[name], condition(world.actors[name], world)) for name in names]
        if len(tests) == 1:
            actor, test = tests[0]
            return test if actor.is_ego else lambda: actor.present and test()
        return lambda: combine([actor.present and test() for actor, test in tests])

    return bind


def _by_value(holder: Node, reading: Reading) -> _Condition | None:
    node = holder.child()
    if node.tag == "SimulationTimeCondition":
        holds, value = comparison(node)
        reading.last_time = max(reading.last_time, value)
        return lambda world, _: lambda: holds(world.time, value)
    if node.tag == "ParameterCondition":
        name = referred_parameter(node)
        holds, value = comparison(node, first := node.parameters[name])
        if name in reading.changing_parameters:
            return lambda world, _: lambda: holds(world.parameters.get(name, first), value)
        return (lambda *_: lambda: True) if holds(first, value) else None
    if node.tag in ("TrafficSignalCondition", "TrafficSignalControllerCondition"):
        shows = reading.signals.read_condition(node)
        reading.longest_delay = max(reading.longest_delay, reading.signals.longest_cycle)
        return lambda world, _: lambda: shows(world)
    if node.tag == "VariableCondition":
        name = reading.variable(node)
        holds, value = comparison(node, reading.variables[name])
        return lambda world, _: lambda: holds(world.variables[name], value)
    if node.tag == "StoryboardElementStateCondition":
        return _element_state(node, reading)
    raise node.unsupported()


def _element_state(node: Node, reading: Reading) -> _Condition:
    state = node.choice("state", STATES + TRANSITIONS)
    reading.state_references.append(node)

    def bind(world: World, find: Finder) -> Test:
        element = find(node)
        seen = None

        def has_just_changed() -> bool:
            # An element later in the file makes its transition after this test, so allow a tick.
            nonlocal seen
            before, seen = seen, element.transitions.get(state)
            return seen is not None and seen != before and world.time - seen < 1.5 * world.time_step

        return (lambda: element.state == state) if state in STATES else has_just_changed

    return bind
