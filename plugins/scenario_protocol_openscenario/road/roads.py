"""Reads the roads of an OpenDRIVE file: their plan view, lanes and links."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenario_protocol_openscenario.reading.expressions import NUMBER
from scenario_protocol_openscenario.reading.files import Element
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.road.tracks import MAX_LENGTH, Array, Pose, Track, clothoid

LINK_TAGS = {True: "successor", False: "predecessor"}
"""The tag of the link ahead is looked up by whether the travel is toward higher s."""
MAX_GAP = 0.1
END_TOLERANCE = 1e-3
USUAL_SPEED_LIMIT = 50 / 3.6
_SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
_NOT_FOR_CARS = ("sidewalk", "walking", "border", "curb", "median", "none", "rail", "tram")
_SHAPES = ("line", "arc", "spiral", "paramPoly3")


class Cubics:
    """A piecewise cubic in s. Each piece holds from its start to the next; with none it is zero."""

    def __init__(self, records: list[Node], start: str, origin: float = 0.0) -> None:
        rows = [[origin + record.number(start), *map(record.number, "abcd")] for record in records]
        self._table = np.array(sorted(rows, key=lambda row: row[0]) or [[0.0] * 5]).T
        self.constant = not self._table[2:].any() and np.ptp(self._table[1]) == 0

    def __call__(self, s: ArrayLike) -> Array:
        start, a, b, c, d = self._table[:, self._table[0, 1:].searchsorted(s, "right")]
        ds = s - start
        return np.asarray(a + ds * (b + ds * (c + ds * d)))


class Lane(NamedTuple):
    width: Cubics
    links: dict[bool, int]
    """This gives the id of the lane that follows, by whether the travel is toward higher s."""
    node: Node

    @property
    def kind(self) -> str:
        return self.node.text("type", "driving").casefold()

    @property
    def is_for_cars(self) -> bool:
        return self.kind not in _NOT_FOR_CARS


@dataclass(frozen=True, eq=False)
class Section:
    start: float
    end: float
    lanes: dict[int, Lane]
    offset: Cubics
    node: Node

    def centre(self, lane: int, s: ArrayLike) -> Array:
        """The t of a lane's centre line."""
        side = 1 if lane > 0 else -1
        t = self.offset(s)
        for inner in range(side, lane + side, side):
            t = t + self.lanes[inner].width(s) * (side / 2 if inner == lane else side)
        return t

    @cached_property
    def uniform(self) -> bool:
        return self.offset.constant and all(lane.width.constant for lane in self.lanes.values())


class Road:
    """One OpenDRIVE road: s runs along its reference line, and t to the left, both in metres.

    Heights are not read.
    """

    def __init__(self, element: Element) -> None:
        self.node = node = Node(element, {})
        self.id = node.text("id")
        self.length = node.number("length", least=0, most=MAX_LENGTH)
        self.in_junction = node.text("junction", "-1") not in ("-1", "")
        self._keeps_right = node.choice("rule", ("RHT", "LHT"), "RHT") == "RHT"

    def runs_forward(self, lane: int) -> bool:
        """Whether the lane's traffic goes toward higher s."""
        return (lane <= 0) == self._keeps_right

    def reaches(self, s: float) -> bool:
        return -END_TOLERANCE <= s <= self.length + END_TOLERANCE

    @cached_property
    def travel_time(self) -> float:
        """The time in s to drive the road at its first speed limit, or else at 50 km/h."""
        for element in self.node.element.all("type", "speed"):
            if NUMBER.fullmatch(element.attributes.get("max", "")):
                limit = Node(element, {})
                unit = _SPEED_UNITS[limit.choice("unit", _SPEED_UNITS, "m/s")]
                return self.length / max(limit.number("max") * unit, 0.1)
        return self.length / USUAL_SPEED_LIMIT

    def link(self, forward: bool) -> Node | None:
        block = self.node.optional("link")
        return block.optional(LINK_TAGS[forward]) if block else None

    @cached_property
    def line(self) -> Track:
        nodes = self.node.child("planView").children("geometry")
        pieces: list[Array] = []
        for node in sorted(nodes, key=lambda geometry: geometry.number("s")):
            if node.number("length", least=0, most=MAX_LENGTH) > 1e-6:
                piece = _geometry(node)
                if pieces and (gap := math.dist(pieces[-1][:3, -1], piece[:3, 0])) > MAX_GAP:
                    raise node.error(f"starts {gap:.2f} m from where the geometry before it ends")
                pieces.append(piece)
        if not pieces:
            raise self.node.error("has no <geometry> with a length")
        s, x, y, heading = np.hstack([*(piece[:, :-1] for piece in pieces), pieces[-1][:, -1:]])
        return Track(x, y, heading, s)

    @cached_property
    def sections(self) -> list[Section]:
        lanes = self.node.child("lanes")
        offset = Cubics(lanes.children("laneOffset"), "s")
        nodes = sorted(lanes.children("laneSection"), key=lambda section: section.number("s"))
        if not nodes:
            raise lanes.error("<laneSection> is missing")
        starts = [section.number("s") for section in nodes]
        return [
            Section(start, end, _lanes(node, start), offset, node)
            for node, start, end in zip(nodes, starts, [*starts[1:], self.length], strict=True)
        ]

    def section_number(self, s: float) -> int:
        return max(bisect_right(self.sections, s, key=lambda section: section.start) - 1, 0)

    def section(self, s: float) -> Section:
        return self.sections[self.section_number(s)]

    def pose(self, s: float, t: float) -> Pose:
        """Return the pose at (s, t), with the heading of the reference line."""
        return self.line.pose(s).moved(0, t)

    def project(self, x: float, y: float) -> tuple[float, float]:
        """Return the s and t of a point. Beyond the road's ends, s lies outside 0 to `length`."""
        s, t = self.line.project(x, y)
        # Refine the result, since the nearest chord is not quite perpendicular to the true normal.
        for _ in range(2 if len(self.line.along) > 2 else 0):
            ahead, t = self.line.pose(s).seen(x, y)
            s += ahead
        return s, t

    def lane_at(self, s: float, t: float) -> int | None:
        section = self.section(s)
        for number, lane in section.lanes.items():
            if abs(t - section.centre(number, s)) <= lane.width(s) / 2 + 1e-6:
                return number
        return None


def _geometry(node: Node) -> Array:
    start, length = Pose(*map(node.number, ("x", "y", "hdg"))), node.number("length")
    node.ignore("userData")
    shape = node.child(*_SHAPES)
    if shape.tag == "paramPoly3":
        table = _parametric(shape, start, length)
    else:
        names = {"arc": ("curvature",) * 2, "spiral": ("curvStart", "curvEnd")}.get(shape.tag)
        first, last = (
            (shape.number(name, least=-1e3, most=1e3) for name in names) if names else (0, 0)
        )
        table = clothoid(start, length, first, last)
    table[0] += node.number("s")
    return table


def _parametric(shape: Node, start: Pose, length: float) -> Array:
    normalized = shape.choice("pRange", ("normalized", "arcLength"), "normalized") == "normalized"
    p = np.linspace(0, 1 if normalized else length, max(math.ceil(length / 0.1), 10) + 1)
    cubic = np.polynomial.Polynomial(
        [complex(shape.number(f"{name}U"), shape.number(f"{name}V")) for name in "abcd"]
    )
    points = complex(start.x, start.y) + cubic(p) * np.exp(1j * start.heading)
    along = np.concatenate([[0], np.cumsum(abs(np.diff(points)))])
    if along[-1] == 0:
        raise shape.error("has no length")
    heading = start.heading + np.angle(cubic.deriv()(p))
    return np.array([along * length / along[-1], points.real, points.imag, heading])


def _lanes(section: Node, start: float) -> dict[int, Lane]:
    if section.flag("singleSide", False):
        raise section.error('singleSide="true" is not supported')
    lanes = {}
    for side in section.children("right") + section.children("left"):
        for lane in side.children("lane"):
            if not (widths := lane.children("width")):
                borders = lane.children("border")
                raise borders[0].unsupported() if borders else lane.error("<width> is missing")
            links = {
                forward: found[0].integer("id")
                for block in lane.children("link")
                for forward, tag in LINK_TAGS.items()
                if (found := block.children(tag))
            }
            lanes[lane.integer("id")] = Lane(Cubics(widths, "sOffset", start), links, lane)
    if any(abs(number) > 1 and number - np.sign(number) not in lanes for number in lanes):
        raise section.error("the lane ids of each side must count from 1 without a gap")
    return lanes
