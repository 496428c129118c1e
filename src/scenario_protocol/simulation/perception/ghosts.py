"""Objects that a sensor sees although they are not there.

They look like a car, an adult or pallets. Half stand, and half go the ego's way at up to its speed.
They are confirmed, held and measured like any object, so the shortest never show.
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
"""Where they appear, in metres from the sensor and from its axis."""
STANDING_SHARE = 0.5
"""The others go the ego's way, at up to its speed."""
_BODIES = np.array(
    [
        [KINDS.index(body.kind), body.length / 2, body.width / 2, body.height]
        for body in (BODIES["car"], BODIES["adult"], BODIES["pallets"])
    ]
).T
_STREAM = 5


class Ghosts(PerCase):
    """One at a time for each sensor. Arrays end in (sensors, cases)."""

    def __init__(self, sensors: int, cases: int) -> None:
        self.bodies = np.broadcast_to(_BODIES[:, :1, None], (4, sensors, cases)).copy()
        """Kind, half length, half width and height."""
        self._motion = np.zeros((5, sensors, cases))
        """x and y as if at time zero, cosine and sine of the heading, and speed."""
        self._motion[2] = 1
        self._ends = np.full((sensors, cases), -np.inf)

    def advance(
        self, channel: Channel, stated: ErrorFields[float, bool], state: State, elapsed: float
    ) -> None:
        """Lets ghosts appear in a cycle of this sensor, `elapsed` seconds after its last.

        At the sensor's first cycle `elapsed` is infinite.
        """
        sensor, number, night = channel.sensor, channel.number, state.scenes.night
        keys = randomness.mix(channel.random_keys(state)[number], _STREAM)
        rate = stated.ghost_rate * (1 + stated.night_increase * night)
        # The last one's track has to be gone, or it would jump to the new one's place.
        pause = channel.lifetime + sensor.latency + channel.period
        if math.isinf(elapsed):
            # The sensor ran before the case began, so a ghost is there as often as at any time.
            chance = rate * stated.ghost_time / (1 + rate * (stated.ghost_time + pause))
        else:
            chance = -np.expm1(-rate * elapsed)
        appears = (state.time > self._ends[number] + pause) & (randomness.uniform(keys, 0) < chance)
        if not appears.any():
            return
        far, aside, pace, body, life = (randomness.uniform(keys, each) for each in range(1, 6))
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
        """As in a `Report`."""
        x, y, cos, sin, speed = self._motion
        vx, vy = speed * cos, speed * sin
        return np.array([x + vx * time, y + vy * time, cos, sin, vx, vy, np.zeros_like(x)])
