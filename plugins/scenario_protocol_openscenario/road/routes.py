"""Finds the roads that lead through a list of waypoints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scenario_protocol_openscenario.road.network import Leg, Network, Spot
from scenario_protocol_openscenario.road.roads import END_TOLERANCE


@dataclass(frozen=True)
class Route:
    legs: list[Leg]
    start: float
    """The s of the first waypoint."""

    @classmethod
    def through(
        cls, spots: Sequence[Spot], forward: bool, network: Network, strategies: Sequence[str] = ()
    ) -> Route:
        """Return the route through `spots`, or raise ValueError if there is none.

        `strategies` say how each spot is reached.
        """
        legs, s = [Leg(spots[0].road, forward)], spots[0].s
        for number, spot in enumerate(spots[1:], 1):
            strategy = strategies[number] if strategies else "shortest"
            if (more := network.best_way(legs[-1], s, spot, strategy)) is None:
                raise ValueError(
                    f"no lane leads from road {legs[-1].road.id} to s={spot.s:g} "
                    f"of road {spot.road.id}"
                )
            legs, s = legs + more[1:], spot.s
        return cls(legs, spots[0].s)

    def at(self, distance: float) -> tuple[Leg, float]:
        """The leg and the s that lie this far from the first waypoint."""
        left = distance + abs(self.start - self.legs[0].entry)
        for leg in self.legs:
            if left <= leg.road.length + (END_TOLERANCE if leg is self.legs[-1] else 0):
                return leg, left if leg.forward else leg.road.length - left
            left -= leg.road.length
        raise ValueError(f"pathS={distance:g} lies beyond the end of the route")
