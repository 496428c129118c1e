"""Reads from an <Environment> whether it is day or night, and the road's friction."""

from __future__ import annotations

from datetime import datetime

from scenario_protocol_openscenario.reading.nodes import Node

NIGHT_ILLUMINANCE = 10.0
"""Below this many lux it is night. Euro NCAP tests below 1 at night and above 1,000 by day."""
DAY_HOURS = range(6, 20)


def read_environment(node: Node) -> tuple[str | None, float | None]:
    """Return the light ("day" or "night") and the friction, each None if it is not stated.

    It is night with a sun that is dim or below the horizon; the clock counts only without a sun.
    `frictionScaleFactor` is taken as the friction in g.
    """
    light = friction = None
    if clock := node.optional("TimeOfDay"):
        clock.ignore("animation")
        try:
            hour = datetime.fromisoformat(clock.text("dateTime")).hour
        except ValueError:
            raise clock.error(f"{clock.text('dateTime')!r} is not a date with a time") from None
        light = "day" if hour in DAY_HOURS else "night"
    for element in node.element.all("Weather", "Sun"):
        sun = Node(element, node.parameters)
        # `intensity` is ignored: it should be in lux, but many files give it as a share.
        dark = sun.number("illuminance", NIGHT_ILLUMINANCE) < NIGHT_ILLUMINANCE
        light = "night" if dark or sun.number("elevation", 0.0) < 0 else "day"
    node.ignore("Weather")
    if road := node.optional("RoadCondition"):
        road.ignore("wetness", "Properties")
        friction = road.number("frictionScaleFactor", least=0.01, most=3)
    return light, friction
