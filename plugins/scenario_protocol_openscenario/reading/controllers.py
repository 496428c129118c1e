"""Checks the controllers of entities other than the ego. No such controller can run here."""

from __future__ import annotations

from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node

_DOMAINS = ("longitudinal", "lateral", "activateLongitudinal", "activateLateral")
# These controllers of scenario_runner only carry out the storyboard, unless a property in
# _OWN_DECISIONS is set.
_OBEDIENT = (
    "npc_vehicle_control",
    "pedestrian_control",
    "simple_vehicle_control",
    "vehicle_longitudinal_control",
)
_OWN_DECISIONS = (
    "consider_obstacles",
    "consider_trafficlights",
    "max_acceleration",
    "max_deceleration",
)


def check_controllers(reading: Reading) -> None:
    """Refuse a controller that would move its entity: the scenario would differ without it."""
    for name, entity in list(reading.entities.items())[1:]:
        actions = [node for actor, node in reading.controller_actions if actor == name]
        assignments = [action for action in actions if action.tag == "AssignControllerAction"]
        if not (entity.has_controller or assignments):
            continue
        if reading.dialect.scenario_runner:
            active = [
                action
                for action in actions
                if not _is_obedient(action) and _activates(action, True)
            ]
        else:
            active = [action for action in actions if _activates(action, action not in assignments)]
        if active and not reading.settings.ignore_controllers:
            raise active[0].error(
                f"hands {name} to a controller, which cannot run here. With "
                "--scenario-xosc-ignore-controllers, it follows the storyboard alone"
            )
        which = "active" if active else "idle or obedient"
        reading.notes.add(f"{which} controllers of other entities are passed over")


def _activates(node: Node, by_default: bool) -> bool:
    flags = [node.flag(name) for name in _DOMAINS if node.has(name)]
    return any(flags) if flags else by_default


def _is_obedient(assignment: Node) -> bool:
    elements = assignment.element.all("Controller", "Properties", "Property")
    nodes = [Node(element, assignment.parameters) for element in elements]
    properties = {node.text("name"): node.text("value").casefold() for node in nodes}
    decides = any(properties.get(name, "false") != "false" for name in _OWN_DECISIONS)
    return properties.get("module") in _OBEDIENT and not decides
