"""Ends a case whose stop trigger does not fire, once nothing more can happen in it.

A case has settled when, after the last time that its file names, it has been calm for CALM_AT_REST
with the ego at rest, or for CALM_ON_THE_MOVE with the ego moving and no event waiting to move
anyone. However a case ends, the loop runs on while contact is less than 2 s away.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from scenario_protocol_openscenario.playing.actors import World
from scenario_protocol_openscenario.playing.conditions import STILL
from scenario_protocol_openscenario.playing.states import STANDBY, Run

CREEPING = 0.1
"""In m/s. A SuT that lets go just short of a stop would otherwise crawl on for many minutes."""
CALM_AT_REST = 10.0
CALM_ON_THE_MOVE = 60.0
PATIENCE = 600.0
"""Seconds after the last time that a file names, when a case that has not ended is an error."""
CHECK_INTERVAL = 0.5
TIME_LIMIT = 3600.0
"""The loop's. It would let a case pass that was cut short, so every case is ended before it."""


class Watch:
    """A case is calm while nobody gets closer to the ego, and nobody's speed changes."""

    def __init__(self, world: World, runs: Sequence[Run], last_time: float, delay: float) -> None:
        self._world, self._runs, self._delay = world, runs, delay
        self._calm_since = self._last_time = last_time
        self._distances = self._speeds = [math.inf] * len(world.actors)
        self.next_check = 0.0

    def settled(self) -> bool:
        world = self._world
        self.next_check = world.time + CHECK_INTERVAL - 1e-9
        ego, *_ = actors = list(world.actors.values())
        distances = [math.hypot(x.x - ego.x, x.y - ego.y) * x.present for x in actors]
        speeds = [abs(each.speed) * each.present for each in actors]
        at_rest = speeds[0] < CREEPING
        least = CREEPING * CHECK_INTERVAL if at_rest else STILL
        closer = any(
            now < then - least for now, then in zip(distances, self._distances, strict=True)
        )
        changed = any(
            abs(now - then) > STILL for now, then in zip(speeds, self._speeds, strict=True)
        )
        self._distances, self._speeds = distances, speeds
        if closer or changed or world.time < world.busy_until:
            self._calm_since = max(self._calm_since, world.time)
        calm = world.time - self._calm_since - self._delay
        if calm < CALM_AT_REST:
            return False
        if not at_rest:
            return calm >= CALM_ON_THE_MOVE and not self.waiting()
        return calm >= CALM_ON_THE_MOVE or max(speeds) < CREEPING or not self.waiting()

    def waiting(self) -> list[str]:
        """The parts that stand by to move an entity."""
        return [run.part.name for run in self._runs if run.state is STANDBY and run.part.can_move]

    def overdue(self) -> bool:
        last = max(self._last_time, self._world.busy_until) + self._delay
        return self._world.time > min(last + PATIENCE, TIME_LIMIT - 2)
