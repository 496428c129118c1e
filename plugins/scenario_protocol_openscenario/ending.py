"""Ends a case whose stop trigger does not fire, once nothing more can happen in it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from scenario_protocol_openscenario.actors import World
from scenario_protocol_openscenario.conditions import STILL
from scenario_protocol_openscenario.states import STANDBY, Run

CALM_AT_REST = 10.0
CALM_ON_THE_MOVE = 60.0
PATIENCE = 600.0
"""Seconds after the last time that a file names, when a case that has not ended is an error."""
CHECK_INTERVAL = 0.5


class Watch:
    """A case is calm while nobody gets closer to the ego, and nobody's speed changes."""

    def __init__(self, world: World, runs: Sequence[Run], last_time: float, delay: float) -> None:
        self._world, self._runs, self._delay = world, runs, delay
        self._calm_since = self._last_time = last_time
        self._distances = self._speeds = [math.inf] * len(world.actors)
        self.next_check = 0.0

    def settled(self) -> bool:
        world = self._world
        self.next_check = world.time + CHECK_INTERVAL
        ego, *_ = actors = list(world.actors.values())
        distances = [math.hypot(x.x - ego.x, x.y - ego.y) * x.present for x in actors]
        speeds = [abs(each.speed) * each.present for each in actors]
        closer = any(
            now < then - STILL for now, then in zip(distances, self._distances, strict=True)
        )
        changed = any(
            abs(now - then) > STILL for now, then in zip(speeds, self._speeds, strict=True)
        )
        self._distances, self._speeds = distances, speeds
        if closer or changed:
            self._calm_since = max(self._calm_since, world.time)
        calm = world.time - self._calm_since - self._delay
        if calm < CALM_AT_REST:
            return False
        if speeds[0] > STILL:
            return calm >= CALM_ON_THE_MOVE and not self.waiting()
        return calm >= CALM_ON_THE_MOVE or max(speeds) <= STILL or not self.waiting()

    def waiting(self) -> list[str]:
        """The parts that stand by to move an entity."""
        return [run.part.name for run in self._runs if run.state is STANDBY and run.part.can_move]

    def overdue(self) -> bool:
        return self._world.time > self._last_time + self._delay + PATIENCE
