"""How near each ego's tyres are to the lines of its lane, and to the edges of the road."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, PerCase
from scenario_protocol.simulation.motion.steering import chassis_of
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.equipment import Vehicle

OFF_ROAD = 0.1
"""The metres that a tyre may be past the road's edge, as in Euro NCAP's test."""
CLEARLY_PAST, LEAST_APPROACH = 0.5, 1e-3


class Clearance(NamedTuple):
    """The metres from the outer side of the ego's nearest tyre to a lane line and a road edge.

    Arrays are (cases,), and negative beyond the line or edge. Both are infinite for an ego that is
    held to a path which is meant to stay on the road.
    """

    to_line: Array
    to_edge: Array

    def off_road(self, among: Array) -> Array | None:
        """A mask of the cases in `among` whose ego has left the road, or None if none has."""
        beyond = among & (self.to_edge < -OFF_ROAD)
        return beyond if beyond.any() else None


class LaneKeeping(PerCase):
    """Tracks each ego's distance from the road's edges and the lines of the lane it starts in."""

    def __init__(self, start: State, vehicle: Vehicle) -> None:
        self._vehicle, self._start = vehicle, np.array([start.x[EGO], start.y[EGO]])
        self.any_hands_off = bool(start.scenes.hands_off.any())
        self._home: Array | None = None
        self._room = self._least_room = np.full(start.cases, np.inf)

    def still_nearing(self) -> Array | bool:
        """Which hands-off egos have come nearer to a line than ever before, since the last call."""
        if not self.any_hands_off:
            return False
        nearing = (self._room < self._least_room - LEAST_APPROACH) & (self._room > -CLEARLY_PAST)
        self._least_room = np.minimum(self._least_room, self._room)
        return np.asarray(nearing)

    def clearance(self, state: State) -> Clearance | None:
        """The egos' clearance in this state, or None if no ego of the batch can leave its lane."""
        if state.turning is None and not self.any_hands_off:
            return None
        scenes, roads, car = state.scenes, state.scenes.roads, chassis_of(state, self._vehicle)
        if self._home is None:
            self._home = roads.paths.place_of(*self._start).offset
        place = roads.paths.place_of(state.x[EGO], state.y[EGO])
        angle, axles = state.heading[EGO] - place.course, np.array([car.front, -car.rear])
        bend = roads.paths.curvature(place.distance) * axles**2 / 2
        middles = place.offset + axles * np.sin(angle) - bend
        half_width = scenes.half_width[EGO] * abs(np.cos(angle))
        left, right = middles.max(axis=0) + half_width, middles.min(axis=0) - half_width
        lines, _, edges = roads.borders(place.distance, self._home)
        watched = scenes.hands_off | (state.turning is not None and state.turning.steered)
        to_line, to_edge = (
            np.where(watched, np.minimum(borders[0] - left, right - borders[1]), np.inf)
            for borders in (lines, edges)
        )
        self._room = np.where(scenes.hands_off, to_line, np.inf)
        return Clearance(to_line, to_edge)
