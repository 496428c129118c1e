"""Ghosts: objects that a sensor sees although they are not there.

A ghost looks like a car, an adult or pallets. Half of them stand, and half move in the ego's
direction at up to its speed. They are confirmed, held and measured like any object, so the most
short-lived are never reported.
"""

from __future__ import annotations

import math

import numpy as np

from scenario_protocol.arrays import Array, PerCase, direction, into_frame
from scenario_protocol.scenario.bodies import BODIES, KINDS
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.perception.tracking import Channel
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.sensor_errors import ErrorFields

NEAREST, FARTHEST, FARTHEST_ASIDE = 5.0, 60.0, 6.0
"""The limits of where ghosts appear, in metres: from the sensor, and sideways from its axis."""
STANDING_SHARE = 0.5
"""The share of ghosts that stand. The others move in the ego's direction, at up to its speed."""
_BODIES = np.array(
    [
        [KINDS.index(body.kind), body.length / 2, body.width / 2, body.height]
        for body in (BODIES["car"], BODIES["adult"], BODIES["pallets"])
    ]
).T
_STREAM = 5


class Ghosts(PerCase):
    """The ghosts of a batch, one at a time for each sensor. Arrays end in (sensors, cases)."""

    def __init__(self, sensors: int, cases: int) -> None:
        self.bodies = np.broadcast_to(_BODIES[:, :1, None], (4, sensors, cases)).copy()
        """Each ghost's kind, half length, half width and height."""
        self._motion = np.zeros((5, sensors, cases))
        """Each ghost's x and y dated back to time zero, its heading's cos and sin, and speed."""
        self._motion[2] = 1
        self._ends = np.full((sensors, cases), -np.inf)

    def advance(
        self, channel: Channel, stated: ErrorFields[float, bool], state: State, elapsed: float
    ) -> None:
        """Let ghosts appear in a cycle of this sensor, `elapsed` seconds after its last cycle.

        At the sensor's first cycle `elapsed` is infinite.
        """
        sensor, number, night = channel.sensor, channel.number, state.scenes.night
        keys = randomness.mix(channel.random_keys(state)[number], _STREAM)
        rate = stated.ghost_rate * (1 + stated.night_increase * night)
        # The last ghost's track must be gone first, or it would jump to the new ghost's place.
        pause = channel.lifetime + sensor.latency + channel.period
        if math.isinf(elapsed):
            # The sensor ran before the case began, so a ghost is there as often as at any time.
            chance = rate * stated.ghost_time / (1 + rate * (stated.ghost_time + pause))
        else:
            chance = -np.expm1(-rate * elapsed)
        appears = (state.time > self._ends[number] + pause) & (randomness.uniform(keys, 0) < chance)
        if not appears.any():
            return
        far, aside, pace, body, life = (randomness.uniform(keys, stream) for stream in range(1, 6))
        reach = np.where(night, sensor.night_range or sensor.range, sensor.range)
        farthest = np.minimum(reach, FARTHEST)
        distance = farthest - far * np.maximum(farthest - NEAREST, 0)
        widest = np.arcsin(FARTHEST_ASIDE / np.maximum(distance, FARTHEST_ASIDE))
        widest = np.minimum(widest, math.radians(sensor.field_of_view_deg / 2))
        cos, sin = direction(math.radians(sensor.yaw_deg) + (2 * aside - 1) * widest)
        ego = state.truth.ego.box
        ahead, left = ego.half_length + sensor.x + distance * cos, sensor.y + distance * sin
        x, y = into_frame(ahead, left, ego.cos, -ego.sin)
        speed = state.speed[EGO] * np.maximum(pace - STANDING_SHARE, 0) / (1 - STANDING_SHARE)
        gone = speed * state.time
        motion = ego.x + x - ego.cos * gone, ego.y + y - ego.sin * gone, ego.cos, ego.sin, speed
        np.copyto(self._motion[:, number], motion, where=appears)
        np.copyto(self._ends[number], state.time - stated.ghost_time * np.log(life), where=appears)
        chosen = _BODIES[:, (body * _BODIES.shape[1]).astype(np.intp)]
        np.copyto(self.bodies[:, number], chosen, where=appears)

    def seen_by(self, channel: Channel, time: float) -> Array:
        own = np.arange(len(self._ends))[:, None] == channel.number
        return np.asarray(own & (time <= self._ends))

    def states(self, time: float) -> Array:
        """The ghosts' states at `time`, (7, sensors, cases), with the rows of `Report.states`."""
        x, y, cos, sin, speed = self._motion
        vx, vy = speed * cos, speed * sin
        return np.array([x + vx * time, y + vy * time, cos, sin, vx, vy, np.zeros_like(x)])
