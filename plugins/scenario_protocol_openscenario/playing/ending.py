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
"""An ego below this speed in m/s counts as at rest.

A SuT that releases the brake just short of a stop would otherwise crawl on for many minutes.
"""
CALM_AT_REST = 10.0
CALM_ON_THE_MOVE = 60.0
PATIENCE = 600.0
"""A case that goes on this many seconds after the last time its file names is an error."""
CHECK_INTERVAL = 0.5
TIME_LIMIT = 3600.0
"""This is the loop's time limit, in seconds.

The loop would let a case pass that it cut short, so every case is ended before this limit.
"""


class Watch:
    """Decides when a case has settled or is overdue.

    A case is calm while no entity gets closer to the ego, and no entity's speed changes.
    """

    def __init__(self, world: World, runs: Sequence[Run], last_time: float, delay: float) -> None:
        self._world, self._runs, self._delay = world, runs, delay
        self._calm_since = self._last_time = last_time
        self._distances = self._speeds = [math.inf] * len(world.actors)
        self.next_check = 0.0

    def settled(self) -> bool:
        world = self._world
        self.next_check = world.time + CHECK_INTERVAL - 1e-9
        ego, *_ = actors = list(world.actors.values())
        distances = [
            math.hypot(actor.x - ego.x, actor.y - ego.y) * actor.present for actor in actors
        ]
        speeds = [abs(actor.speed) * actor.present for actor in actors]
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
        """Return the names of the storyboard parts that are in standby and can move an entity."""
        return [run.part.name for run in self._runs if run.state is STANDBY and run.part.can_move]

    def overdue(self) -> bool:
        last = max(self._last_time, self._world.busy_until) + self._delay
        return self._world.time > min(last + PATIENCE, TIME_LIMIT - 2)
