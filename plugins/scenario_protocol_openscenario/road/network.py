"""Joins roads into a network: what lies ahead, the best route, and which lane a point is in."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.roads import Road
from scenario_protocol_openscenario.road.tracks import Pose, Track, wrapped

STRATEGIES: dict[str, Callable[[Road], float]] = {
    "shortest": lambda road: road.length,
    "fastest": lambda road: road.travel_time,
    "leastIntersections": lambda road: road.length + 1e9 * road.in_junction,
    # Any route will do, and this one is the same in every run.
    "random": lambda road: road.length,
}
"""Each route strategy gives the cost of driving along a road."""


class Spot(NamedTuple):
    """A point in a road's s and t coordinates, and its lane, which is None beside the lanes."""

    road: Road
    s: float
    t: float
    lane: int | None

    def runs_forward(self, heading: float) -> bool:
        """Whether this heading points toward higher s."""
        return math.cos(heading - self.road.line.pose(self.s).heading) >= 0


class Leg(NamedTuple):
    """A road, and whether it is travelled toward higher s."""

    road: Road
    forward: bool

    @property
    def entry(self) -> float:
        return 0.0 if self.forward else self.road.length

    @property
    def exit(self) -> float:
        return self.road.length - self.entry

    @property
    def turn(self) -> float:
        return float(np.abs(np.diff(self.road.line.heading)).sum())


class Network:
    def __init__(self, root: Element | None) -> None:
        self.name = root.file.stem if root else None
        self._roads: dict[str, Road] = {}
        self._junctions: dict[str, Node] = {}
        self._exits: dict[Leg, dict[Leg, dict[int, int]]] = {}
        self.shifted_by: Element | None = None
        """This is the header's <offset>, if it is not zero.

        Simulators apply it to world positions in different ways.
        """
        if root is None:
            return
        for element in root.all("road"):
            if self._roads.setdefault((road := Road(element)).id, road) is not road:
                raise element.error(f"there is another road with the id {road.id}")
        for junction in (Node(element, {}) for element in root.all("junction")):
            self._junctions[junction.text("id")] = junction
        for offset in root.all("header", "offset"):
            if any(Node(offset, {}).number(name, 0.0) for name in ("x", "y", "hdg")):
                self.shifted_by = offset

    def road(self, node: Node, attribute: str) -> Road:
        if (name := node.text(attribute)) not in self._roads:
            raise node.error(f"the road network has no road {name}")
        return self._roads[name]

    def exits(self, leg: Leg) -> dict[Leg, dict[int, int]]:
        """Return the legs that can follow `leg`, each with a map from its lane ids to theirs."""
        if leg not in self._exits:
            self._exits[leg] = self._read_exits(leg)
        return self._exits[leg]

    def _read_exits(self, leg: Leg) -> dict[Leg, dict[int, int]]:
        if (link := leg.road.link(leg.forward)) is None:
            return {}
        if link.choice("elementType", ("road", "junction"), "road") == "road":
            following = Leg(self.road(link, "elementId"), _enters_at_start(link))
            side = 1 if following.forward == leg.forward else -1
            lanes = leg.road.sections[-1 if leg.forward else 0].lanes
            return {following: {n: lanes[n].links.get(leg.forward, n * side) for n in lanes}}
        if (junction := self._junctions.get(link.text("elementId"))) is None:
            raise link.error(f"the road network has no junction {link.text('elementId')}")
        exits: dict[Leg, dict[int, int]] = {}
        end = leg.road.pose(leg.exit, 0)
        for connection in junction.children("connection"):
            if connection.text("incomingRoad", "") == leg.road.id:
                attribute = "linkedRoad" if connection.has("linkedRoad") else "connectingRoad"
                following = Leg(self.road(connection, attribute), _enters_at_start(connection))
                start = following.road.pose(following.entry, 0)
                # A road can end at the same junction twice.
                other_end = leg.road.pose(leg.entry, 0)
                if math.dist(start[:2], end[:2]) <= math.dist(start[:2], other_end[:2]):
                    exits.setdefault(following, {}).update(
                        (lane_link.integer("from"), lane_link.integer("to"))
                        for lane_link in connection.children("laneLink")
                    )
        return exits

    def best_way(self, first: Leg, s: float, goal: Spot, strategy: str) -> list[Leg] | None:
        """Return the cheapest legs from `s` on `first` to the goal's road, or None.

        The legs follow the direction of traffic.
        """
        if first.road is goal.road and (goal.s >= s if first.forward else goal.s <= s):
            return [first]
        order = itertools.count()
        waiting, seen = [(0.0, next(order), [first])], set()
        while waiting:
            cost, _, legs = heapq.heappop(waiting)
            last = legs[-1]
            if len(legs) > 1 and last.road is goal.road:
                return legs
            for leg, lanes in self.exits(last).items():
                if leg not in seen and any(
                    last.road.runs_forward(n) == last.forward for n in lanes
                ):
                    seen.add(leg)
                    total = cost + STRATEGIES[strategy](leg.road)
                    heapq.heappush(waiting, (total, next(order), [*legs, leg]))
        return None

    def locate(self, pose: Pose, preferred: Sequence[Road] = ()) -> Spot | None:
        """Return the spot of a pose, or None if it is in no lane.

        Where roads overlap, a `preferred` road wins, and then the one best aligned with the pose.
        """
        found = []
        for road in self._roads.values():
            line = road.line
            if math.hypot(line.x[0] - pose.x, line.y[0] - pose.y) > road.length + 100:
                continue
            s, t = road.project(pose.x, pose.y)
            if road.reaches(s):
                lane = road.lane_at(s, t)
                if lane is not None:
                    askew = abs(wrapped(2 * (pose.heading - line.pose(s).heading)))
                    found.append(((road not in preferred, askew), Spot(road, s, t, lane)))
        return min(found, key=lambda candidate: candidate[0])[1] if found else None

    @cached_property
    def _junction_gates(self) -> list[tuple[Pose, float, float]]:
        """The ends of all roads in junctions, each as a pose and the lowest and highest t there."""
        gates = []
        for road in self._roads.values():
            if not road.in_junction:
                continue
            for s in (0.0, road.length):
                section = road.section(s)
                edges = [
                    float(section.centre(number, s) + side * lane.width(s) / 2)
                    for number, lane in section.lanes.items()
                    for side in (-1, 1)
                ]
                gates.append((road.pose(s, 0), min(edges, default=0), max(edges, default=0)))
        return gates

    def first_junction(self, track: Track, start: float) -> float:
        """Return the distance along `track` at which it first enters a junction after `start`.

        The distance is infinite if it never does.
        """
        first = math.inf
        for gate, right, left in self._junction_gates:
            cos, sin = math.cos(gate.heading), math.sin(gate.heading)
            beyond = (track.x - gate.x) * cos + (track.y - gate.y) * sin
            for at in np.flatnonzero(np.diff(beyond > 0)):
                share = beyond[at] / (beyond[at] - beyond[at + 1])
                along = float(track.along[at] + share * (track.along[at + 1] - track.along[at]))
                if start <= along < first and right <= gate.seen(*track.pose(along)[:2])[1] <= left:
                    first = along
        return first


def _enters_at_start(link: Node) -> bool:
    return link.choice("contactPoint", ("start", "end")) == "start"
