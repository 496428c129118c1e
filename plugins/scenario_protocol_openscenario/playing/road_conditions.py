"""What conditions ask about an entity's place on the road."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from scenario_protocol_openscenario.playing.actors import Actor, World
from scenario_protocol_openscenario.reading.context import Reading
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.distances import Box, separation
from scenario_protocol_openscenario.road.lanes import lane_beside
from scenario_protocol_openscenario.road.network import Spot

MOST_LANES = 20


def is_off_road(actor: Actor) -> bool:
    """Its reference point is in no lane, or in one of the type `none`."""
    if (spot := actor.spot()) is None or not spot.road.reaches(spot.s):
        return True
    lane = spot.road.lane_at(spot.s, spot.t)
    return lane is None or spot.road.section(spot.s).lanes[lane].kind == "none"


def at_end_of_road(actor: Actor) -> bool:
    """It keeps a lane, and has reached the end of the last road that this leads to."""
    way = actor.way
    return way is not None and not way.goes_on and actor.along >= actor.track.length - 1


def read_clearance(node: Node, reading: Reading) -> Callable[[Actor, World], bool]:
    """Whether the lanes in question exist, and are free over a stretch around an entity."""
    ahead, behind = (node.number(f"distance{x}", 0.0, least=0) for x in ("Forward", "Backward"))
    freespace, with_oncoming = node.flag("freeSpace"), node.flag("oppositeLanes")
    names = [reading.entity(each) for each in node.children("EntityRef")] or list(reading.entities)
    ranges = [
        (each.integer("from", -MOST_LANES), each.integer("to", MOST_LANES))
        for each in node.children("RelativeLaneRange")
    ] or [(-MOST_LANES, MOST_LANES)]
    every = range(-MOST_LANES, MOST_LANES + 1)
    steps = [n for n in every if any(min(each) <= n <= max(each) for each in ranges)]

    def is_clear(actor: Actor, world: World) -> bool:
        if (spot := actor.spot()) is None or spot.lane is None:
            return False
        if not (lanes := list(_lanes_beside(spot, actor.heading, steps, with_oncoming))):
            return False
        for other in (world.actors[name] for name in names if name != actor.name):
            if other.present:
                apart = separation(actor, Box.of(actor, False), Box.of(other, freespace), "road")
                alongside = (
                    -behind - apart.filled_ahead <= apart.ahead <= ahead + apart.filled_ahead
                )
                if alongside and any(
                    abs(apart.left - left) < half + apart.filled_left for left, half in lanes
                ):
                    return False
        return True

    return is_clear


def _lanes_beside(
    spot: Spot, heading: float, steps: list[int], with_oncoming: bool
) -> Iterator[tuple[float, float]]:
    """Of each lane for cars: how far to the left its middle is, and half its width."""
    assert spot.lane is not None
    section, side = spot.road.section(spot.s), 1 if spot.runs_forward(heading) else -1
    for number in (lane_beside(spot.lane, each * side) for each in steps):
        lane = section.lanes.get(number)
        is_oncoming = math.copysign(1, number) != math.copysign(1, spot.lane)
        if lane and lane.is_for_cars and (with_oncoming or not is_oncoming):
            yield (
                side * (float(section.centre(number, spot.s)) - spot.t),
                float(lane.width(spot.s)) / 2,
            )
