"""Models traffic signals as states for conditions. No SuT sees them, and no entity obeys them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from scenario_protocol_openscenario.playing.actors import Action, Actor, World
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import EQUAL


class _Phase(NamedTuple):
    name: str
    start: float
    """The phase starts this many seconds into the cycle."""
    states: dict[str, str]


class _Controller(NamedTuple):
    phases: list[_Phase]
    cycle: float
    delay: float

    def phase(self, name: str, world: World) -> tuple[_Phase, float]:
        """Return the current phase of the controller called `name`, and the time it began."""
        began, set_at = world.cycle_starts.get(name, (self.delay, -math.inf))
        within = world.time + EQUAL - began
        within = within % self.cycle if math.isfinite(self.cycle) else max(within, 0)
        phase = [candidate for candidate in self.phases if candidate.start <= within][-1]
        return phase, max(world.time - (within - phase.start), set_at)


class SignalPlan:
    """The traffic signals of a scenario. Their controllers are read only when they are needed."""

    def __init__(self, road_network: Node) -> None:
        elements = road_network.element.all("TrafficSignals", "TrafficSignalController")
        self._nodes = [Node(element, road_network.parameters) for element in elements]
        self._set_by_actions: set[tuple[str, str]] = set()
        self._watched: list[Node] = []

    @cached_property
    def _controllers(self) -> dict[str, _Controller]:
        nodes = {node.text("name"): node for node in self._nodes}
        return {name: _controller(node, _delay(node, nodes)) for name, node in nodes.items()}

    @property
    def longest_cycle(self) -> float:
        """The longest that a condition may have to wait for a phase."""
        lengths = [
            (controller.phases[-1].start, controller.cycle)
            for controller in self._controllers.values()
        ]
        return max(
            (length for pair in lengths for length in pair if math.isfinite(length)), default=0.0
        )

    def _phase_named(self, node: Node) -> tuple[str, _Phase]:
        if (name := node.text("trafficSignalControllerRef")) not in self._controllers:
            raise node.error(f"no <TrafficSignalController> is named {name!r}")
        phases = {phase.name: phase for phase in reversed(self._controllers[name].phases)}
        return name, phases[node.choice("phase", phases)]

    def read_action(self, node: Node) -> Action:
        node = node.child("TrafficSignalAction").child(
            "TrafficSignalStateAction", "TrafficSignalControllerAction"
        )
        if node.tag == "TrafficSignalStateAction":
            signal, state = node.text("name"), node.text("state")
            self._set_by_actions.add((signal, state))
            return Action(
                lambda _, world: world.signal_states.update({signal: (state, world.time)})
            )
        name, phase = self._phase_named(node)

        def start(_: Actor, world: World) -> None:
            world.cycle_starts[name] = world.time - phase.start, world.time

        return Action(start)

    def read_condition(self, node: Node) -> Callable[[World], bool]:
        if node.tag == "TrafficSignalControllerCondition":
            name, wanted = self._phase_named(node)
            return lambda world: self._controllers[name].phase(name, world)[0].name == wanted.name
        self._watched.append(node)
        signal, state = node.text("name"), node.text("state").casefold()
        return lambda world: self._state(signal, world).casefold() == state

    def _state(self, signal: str, world: World) -> str:
        """Return the state that a signal was last given, by an action or the start of a phase."""
        state, set_at = world.signal_states.get(signal, ("", -math.inf))
        for name, controller in self._controllers.items():
            phase, since = controller.phase(name, world)
            if signal in phase.states and since > set_at:
                state, set_at = phase.states[signal], since
        return state

    def check_watched(self) -> None:
        """Refuse a condition on a signal state that nothing in the file sets.

        A signal that only a simulator switches would leave its event waiting for ever.
        """
        for node in self._watched:
            phases = [phase for plan in self._controllers.values() for phase in plan.phases]
            settings = self._set_by_actions.union(*(phase.states.items() for phase in phases))
            signal, state = node.text("name"), node.text("state")
            if (signal, state.casefold()) not in {
                (name, value.casefold()) for name, value in settings
            }:
                raise node.error(f"nothing in the file sets the signal {signal!r} to {state!r}")


def _delay(node: Node, nodes: dict[str, Node]) -> float:
    """Return the delay in seconds of a controller's first phase.

    A controller's own `delay` counts from the first phase of the controller that it refers to.
    """
    delay = 0.0
    for _ in range(len(nodes) + 1):
        delay += node.number("delay", 0.0, least=0)
        if not (reference := node.text("reference", "")):
            return delay
        if reference not in nodes:
            raise node.error(f"no <TrafficSignalController> is named {reference!r}")
        node = nodes[reference]
    raise node.error("the references go in a circle")


def _controller(node: Node, delay: float) -> _Controller:
    phases, cycle = [], 0.0
    for phase in node.children("Phase"):
        states = {
            signal.text("trafficSignalId"): signal.text("state")
            for signal in phase.children("TrafficSignalState")
        }
        phases.append(_Phase(phase.text("name"), cycle, states))
        cycle += phase.limit("duration")
    if not cycle:
        raise node.error("needs a <Phase> with a duration")
    return _Controller(phases, cycle, delay)
