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
    """Return whether the actor's reference point is in no lane, or in one of type `none`."""
    if (spot := actor.spot()) is None or not spot.road.reaches(spot.s):
        return True
    lane = spot.road.lane_at(spot.s, spot.t)
    return lane is None or spot.road.section(spot.s).lanes[lane].kind == "none"


def at_end_of_road(actor: Actor) -> bool:
    """Return whether an actor that keeps a lane has reached the end of that lane's last road."""
    way = actor.way
    return way is not None and not way.goes_on and actor.along >= actor.track.length - 1


def read_clearance(node: Node, reading: Reading) -> Callable[[Actor, World], bool]:
    """Read a <RelativeClearanceCondition> as a function of an actor and the world.

    The function says whether the lanes in question exist, and are free around the actor.
    """
    ahead, behind = (
        node.number(f"distance{direction}", 0.0, least=0) for direction in ("Forward", "Backward")
    )
    freespace, with_oncoming = node.flag("freeSpace"), node.flag("oppositeLanes")
    names = [reading.entity(reference) for reference in node.children("EntityRef")] or list(
        reading.entities
    )
    ranges = [
        (lane_range.integer("from", -MOST_LANES), lane_range.integer("to", MOST_LANES))
        for lane_range in node.children("RelativeLaneRange")
    ] or [(-MOST_LANES, MOST_LANES)]
    every = range(-MOST_LANES, MOST_LANES + 1)
    steps = [n for n in every if any(min(bounds) <= n <= max(bounds) for bounds in ranges)]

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
    """Yield, for each car lane at `steps` from the spot, its offset and half its width.

    The offset is that of the lane's middle, to the left of the spot. Both are in metres.
    """
    assert spot.lane is not None
    section, side = spot.road.section(spot.s), 1 if spot.runs_forward(heading) else -1
    for number in (lane_beside(spot.lane, step * side) for step in steps):
        lane = section.lanes.get(number)
        is_oncoming = math.copysign(1, number) != math.copysign(1, spot.lane)
        if lane and lane.is_for_cars and (with_oncoming or not is_oncoming):
            yield (
                side * (float(section.centre(number, spot.s)) - spot.t),
                float(lane.width(spot.s)) / 2,
            )
