"""The entities of a scenario, and which of them is the ego."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scenario_protocol import Body
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import Catalogs

KIND_PROPERTY = "scenario_protocol.kind"
"""Gives the class that sensors report, where OpenSCENARIO has no category for it."""
EGO_NAMES = ("ego", "vut", "hero", "ego_vehicle", "egovehicle")
CHILD_HEIGHT, CHILD_MASS, EGO_MASS = 1.4, 23.0, 1500.0

# The class that sensors report, and the mass in kg for a file that gives none.
_VEHICLES = {
    "car": ("car", 1300.0),
    "van": ("car", 2500.0),
    "trailer": ("car", 2500.0),
    **dict.fromkeys(("truck", "bus", "semitrailer"), ("car", 12_000.0)),
    **dict.fromkeys(("tram", "train"), ("car", 40_000.0)),
    "motorbike": ("motorcycle", 280.0),
    "bicycle": ("bicycle", 90.0),
}
_KINDS = ("car", "motorcycle", "bicycle", "scooter", "pedestrian", "object")
_FLAT = ("patch", "roadMark", "crosswalk", "parkingSpace")


@dataclass(frozen=True)
class Entity:
    name: str
    body: Body
    centre: tuple[float, float]
    """Of the box: how far ahead and to the left of the reference point."""
    max_speed: float = math.inf
    max_acceleration: float = math.inf
    max_deceleration: float = math.inf


def read_entities(block: Node, catalogs: Catalogs) -> dict[str, Entity]:
    """By name, with the ego first."""
    objects: dict[str, Node] = {}
    for node in block.children("ScenarioObject"):
        if objects.setdefault(node.text("name"), node) is not node:
            raise node.error(f"there is another entity named {node.text('name')}")
    controlled = [name for name, node in objects.items() if node.element.all("ObjectController")]
    named = [name for wanted in EGO_NAMES for name in objects if name.casefold() == wanted]
    if not named and len(controlled) != 1:
        raise block.error("cannot tell the ego: name it Ego, or give it the only ObjectController")
    ego = (named or controlled)[0]
    if len(objects) < 2:
        raise block.error("the ego is alone, so there is no contact to avoid")
    objects[ego].ignore("ObjectController")
    return {
        name: _entity(name, objects[name], catalogs, name == ego)
        for name in dict.fromkeys([ego, *objects])
    }


def _entity(name: str, holder: Node, catalogs: Catalogs, is_ego: bool) -> Entity:
    tags = ("Vehicle", "Pedestrian", "MiscObject")
    node = catalogs.resolve(holder.child("CatalogReference", *tags), *tags)
    node.ignore("model", "model3d", "role", "Axles", "TrailerHitch", "TrailerCoupler")
    box = node.child("BoundingBox")
    centre, size = box.child("Center"), box.child("Dimensions")
    centre.ignore("z")
    length, width = (size.number(side, least=1e-3, most=1e3) for side in ("length", "width"))
    height = size.number("height", least=0)
    limits, flat = [], False
    if node.tag == "Vehicle":
        kind, mass = _VEHICLES[node.choice("vehicleCategory", _VEHICLES)]
        mass = EGO_MASS if is_ego and mass == _VEHICLES["car"][1] else mass
        if performance := node.optional("Performance"):
            performance.ignore("maxAccelerationRate", "maxDecelerationRate")
            limits = [
                performance.limit(f"max{x}") for x in ("Speed", "Acceleration", "Deceleration")
            ]
    elif node.tag == "Pedestrian":
        node.ignore("pedestrianCategory")
        kind, mass = "pedestrian", CHILD_MASS if height < CHILD_HEIGHT else 75.0
    else:
        kind, mass, flat = "object", 75.0, node.text("miscObjectCategory") in _FLAT
    for element in node.element.all("Properties", "Property"):
        if element.attributes.get("name") == KIND_PROPERTY:
            kind = Node(element, node.parameters).choice("value", _KINDS)
    node.ignore("Properties")
    # Test targets are often given a mass of 0.
    mass = node.number("mass", 0.0, least=0) or mass
    model = "ego" if is_ego else node.text("name", name)
    body = Body(model, kind, length, width, height, mass, drive_over=flat)
    return Entity(name, body, (centre.number("x"), centre.number("y")), *limits)
