"""The entities of a scenario, and which of them is the ego."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scenario_protocol import Body
from scenario_protocol_openscenario.reading.dialect import EGO_PROPERTY
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.parameters import Catalogs

KIND_PROPERTY = "scenario_protocol.kind"
"""This property gives the class that sensors report, where OpenSCENARIO has no such category."""
EGO_NAMES = ("ego", "vut", "hero", "ego_vehicle", "egovehicle")
CHILD_HEIGHT, CHILD_MASS, EGO_MASS = 1.4, 23.0, 1500.0
MAX_OVERHANG = 2.0
"""How far, in metres, a reference point may lie outside its box."""
_TAGS = ("Vehicle", "Pedestrian", "MiscObject")

# Each category has a class that sensors report, and a mass in kg for a file that gives none.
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
    """The box's centre is this many metres ahead and to the left of the reference point."""
    max_speed: float = math.inf
    max_acceleration: float = math.inf
    max_deceleration: float = math.inf
    has_controller: bool = False
    trailer: str | None = None
    hitch: float = 0.0
    coupler: float = 0.0
    """The entity tows at `hitch` and is towed at `coupler`, in m ahead of its reference point."""


def read_entities(block: Node, catalogs: Catalogs, ego_names: Sequence[str]) -> dict[str, Entity]:
    """Return the entities by name, with the ego first.

    `ego_names` are the user's names for the ego, which replace the usual ones.
    """
    waiting = [(node.text("name"), node) for node in block.children("ScenarioObject")]
    nodes: dict[str, Node] = {}
    trailers, controlled = dict[str, str](), []
    for name, holder in waiting:  # The list grows as trailers are found within vehicles.
        if name in nodes:
            raise holder.error(f"there is another entity named {name}")
        if holder.element.all("ObjectController"):
            controlled.append(name)
        holder.ignore("ObjectController")
        nodes[name] = catalogs.resolve(holder.child("CatalogReference", *_TAGS), *_TAGS)
        trailer, definition = _trailer(name, nodes[name])
        trailers |= {name: trailer} if trailer else {}
        waiting += [(trailer, definition)] if trailer and definition else []
    ego = _ego(block, nodes, controlled, ego_names)
    _check_trailers(nodes, trailers, ego)
    return {
        name: replace(
            _entity(name, nodes[name], name == ego),
            has_controller=name in controlled,
            trailer=trailers.get(name),
        )
        for name in dict.fromkeys([ego, *nodes])
    }


def _ego(block: Node, nodes: dict[str, Node], controlled: list[str], given: Sequence[str]) -> str:
    """Return the name of the ego, matching the `given` or usual names in any letter case.

    If no names are given and none matches, the ego is the only entity with a controller, or the
    only one with CARLA's ego property, or the only entity.
    """
    named = [
        name
        for wanted in given or EGO_NAMES
        for name in nodes
        if name.casefold() == wanted.casefold()
    ]
    if named:
        return named[0]
    marked = [
        name
        for name, node in nodes.items()
        if any(
            element.attributes == EGO_PROPERTY
            for element in node.element.all("Properties", "Property")
        )
    ]
    if not given:
        for candidates in (controlled, marked, list(nodes)):
            if len(candidates) == 1:
                return candidates[0]
    problem = f"no entity is named {' or '.join(given)}" if given else "cannot tell the ego"
    raise block.error(f"{problem}: name one of {', '.join(nodes)} with --scenario-xosc-ego")


def _trailer(name: str, vehicle: Node) -> tuple[str | None, Node | None]:
    """Return the name of a vehicle's trailer, and the node that defines it if that is inline.

    An empty name in the file means no trailer. Only <TrailerRef> and <Trailer> are the standard's.
    The other tags are esmini's older forms.
    """
    if (holder := vehicle.optional("Trailer")) is None:
        return None, None
    found: list[tuple[str, Node | None]] = []
    for node in holder.children(
        "TrailerRef", "EntityRef", "Trailer", "CatalogReference", "Vehicle"
    ):
        if node.tag == "Trailer":
            found.append((node.text("name"), node))
        elif node.tag == "Vehicle" or (node.tag == "CatalogReference" and node.text("entryName")):
            found.append((f"{name}+", holder))
        elif node.tag != "CatalogReference" and node.text("entityRef"):
            found.append((node.text("entityRef"), None))
        else:
            node.ignore()
    if len(found) > 1:
        raise holder.error("names two trailers")
    return found[0] if found else (None, None)


def _check_trailers(nodes: dict[str, Node], trailers: dict[str, str], ego: str) -> None:
    for name, trailer in trailers.items():
        if ego in (name, trailer):
            raise nodes[name].error("the ego can neither tow nor be towed: it is a single box")
        if trailer not in nodes:
            raise nodes[name].error(f"there is no entity {trailer!r} to tow")
        if list(trailers.values()).count(trailer) > 1:
            raise nodes[name].error(f"{trailer} is towed by another vehicle too")
        nodes[name].child("TrailerHitch")
        nodes[trailer].child("TrailerCoupler").number("dx", least=0.1)
        last: str | None = trailer
        for _ in trailers:
            if (last := trailers.get(last or "")) == name or trailer == name:
                raise nodes[name].error("the trailers tow each other in a circle")


def _coupling(node: Node, tag: str) -> float:
    if (point := node.optional(tag)) is None:
        return 0.0
    point.ignore("dz")
    return point.number("dx")


def _centre(node: Node, length: float, width: float) -> tuple[float, float]:
    ahead, left = node.number("x"), node.number("y")
    if (outside := max(abs(ahead) - length / 2, abs(left) - width / 2)) > MAX_OVERHANG:
        raise node.error(
            f"puts the box {outside:.1f} m away from its entity. It counts from the reference "
            "point, not from the origin of the world"
        )
    return ahead, left


def _entity(name: str, node: Node, is_ego: bool) -> Entity:
    """Read one entity. A flat <MiscObject>, such as a patch, is seen by sensors and driven over."""
    node.ignore("model", "model3d", "role", "Axles")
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
                performance.limit(f"max{quantity}")
                for quantity in ("Speed", "Acceleration", "Deceleration")
            ]
    elif node.tag == "Pedestrian":
        node.ignore("pedestrianCategory")
        kind, mass = "pedestrian", CHILD_MASS if height < CHILD_HEIGHT else 75.0
    else:
        kind, mass, flat = "object", 75.0, node.text("miscObjectCategory") in _FLAT
    for element in node.element.all("Properties", "Property"):
        if element.attributes.get("name") == KIND_PROPERTY:
            kind = Node(element, node.parameters).choice("value", _KINDS)
        moves_the_box = element.attributes.get("name") == "refpoint_x_offset"
        if moves_the_box and Node(element, node.parameters).number("value"):
            raise element.error("esmini's refpoint_x_offset is not supported")
    node.ignore("Properties")
    # Test targets are often given a mass of 0.
    mass = node.number("mass", 0.0, least=0) or mass
    model = "ego" if is_ego else node.text("name", name)
    body = Body(model, kind, length, width, height, mass, drive_over=flat)
    entity = Entity(name, body, _centre(centre, length, width), *limits)  # type: ignore[arg-type]
    return replace(
        entity, hitch=_coupling(node, "TrailerHitch"), coupler=_coupling(node, "TrailerCoupler")
    )
