"""Controllers of entities other than the ego. None can run here."""

from __future__ import annotations

from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node

_DOMAINS = ("longitudinal", "lateral", "activateLongitudinal", "activateLateral")
# scenario_runner's, which only carry out the storyboard unless these properties are set.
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
    """Refuse one that would move its entity, since the scenario is another one without it."""
    for name, entity in list(reading.entities.items())[1:]:
        actions = [node for actor, node in reading.controller_actions if actor == name]
        assignments = [each for each in actions if each.tag == "AssignControllerAction"]
        if not (entity.has_controller or assignments):
            continue
        if reading.dialect.scenario_runner:
            active = [each for each in actions if not _is_obedient(each) and _activates(each, True)]
        else:
            active = [each for each in actions if _activates(each, each not in assignments)]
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
    nodes = [Node(each, assignment.parameters) for each in elements]
    properties = {each.text("name"): each.text("value").casefold() for each in nodes}
    decides = any(properties.get(name, "false") != "false" for name in _OWN_DECISIONS)
    return properties.get("module") in _OBEDIENT and not decides
