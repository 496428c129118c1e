"""Decides which way a file means its lane positions to face."""

from __future__ import annotations

from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node

LEAST_ROOM = 20.0
ALONG_S = "lane positions face along the s-axis, since with its traffic the ego would leave the map"


def settle_lane_direction(init: Node, reading: Reading) -> None:
    """Decide whether the file's lane positions face along the s-axis or with the traffic.

    The standard says along the s-axis, but most files mean with the traffic. A file is taken to
    follow the standard if facing with the traffic would drive its ego off the map at once.
    """
    for private in init.children("Private"):
        teleports = private.element.all(
            "PrivateAction", "TeleportAction", "Position", "LanePosition"
        )
        for node in (
            Node(teleport, private.parameters) for teleport in teleports if not teleport.children
        ):
            road = reading.network.road(node, "roadId")
            against_s = not road.runs_forward(node.integer("laneId"))
            leaves_the_map = against_s and node.number("s") < LEAST_ROOM and not road.link(False)
            if leaves_the_map and reading.entity(private) == reading.ego:
                reading.lanes_face_along_s = True
                reading.notes.add(ALONG_S)
