"""From sight to an object list: cycles, confirmation, latency, noise and fusion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import Array, take_cases
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.geometry.prediction import Movers, Outlook
from scenario_protocol.simulation.perception.visibility import sight
from scenario_protocol.simulation.world import Moment
from scenario_protocol.sut.equipment import Sensor

# Tick times are sums of binary fractions; comparisons allow for their rounding.
EARLY = 1e-9


class Perception(NamedTuple):
    """What the sensors report at one tick. Arrays are (slots, cases)."""

    detected: Array
    acceleration: Array
    outlook: Outlook


@dataclass
class _Report:
    measured_at: float
    due: float
    confirmed: Array
    states: Array
    """(7, slots, cases): x, y, cos, sin, vx, vy, acceleration."""


@dataclass
class _Channel:
    """One sensor's memory."""

    first_seen: Array
    last_seen: Array
    in_field: Array
    in_sight: Array
    cycle: int = -1
    under_way: list[_Report] = field(default_factory=list)


class Tracker:
    """Fuses the sensors: the newest report of each object, moved on to now at its velocity."""

    def __init__(self, sensors: Sequence[Sensor], start: Moment, time_step: float) -> None:
        self._sensors = sensors
        self._time_step = time_step
        self._ideal = any(replace(sensor, name="ideal") == Sensor.ideal() for sensor in sensors)
        shape = start.scenes.present[1:].shape
        self._channels: list[_Channel] = []
        self._tracks: dict[str, Array] = {}
        if not self._ideal:
            never, unseen = np.full(shape, -np.inf), np.zeros(shape, bool)
            self._channels = [_Channel(never, never, unseen, unseen) for _ in sensors]
            states = _true_states(start)
            self._tracks = {"states": states, "measured_at": np.zeros(shape), "expires": never}

    def keep(self, rows: Array) -> None:
        self._channels = take_cases(self._channels, rows)
        self._tracks = take_cases(self._tracks, rows)

    def sense(self, moment: Moment) -> Perception:
        world, tracks = moment.world, self._tracks
        if self._ideal:
            return Perception(world.present[1:], world.acceleration[1:], moment.truth)
        for number, (sensor, channel) in enumerate(zip(self._sensors, self._channels, strict=True)):
            period = max(sensor.cycle_time, self._time_step)
            if (cycle := math.floor(world.time / period + EARLY)) > channel.cycle:
                channel.cycle = cycle
                self._measure(number, moment, period)
            while channel.under_way and channel.under_way[0].due <= world.time + EARLY:
                self._fuse(channel.under_way.pop(0), world.time + self._lifetime(sensor, period))
        x, y, cos, sin, vx, vy, acceleration = tracks["states"]
        age = world.time - tracks["measured_at"]
        outlook = moment.outlook(Movers(x + vx * age, y + vy * age, cos, sin), vx, vy)
        return Perception(tracks["expires"] > world.time + EARLY, acceleration, outlook)

    def obstructed(self) -> Array | bool:
        """Which objects are in some sensor's field, yet in no sensor's sight."""
        if not self._channels:
            return False
        in_field = np.any([channel.in_field for channel in self._channels], axis=0)
        return np.asarray(in_field & ~np.any([each.in_sight for each in self._channels], axis=0))

    def _lifetime(self, sensor: Sensor, period: float) -> float:
        """How long a report lasts: until the next one, which falls on a tick, and the hold time."""
        return math.ceil(period / self._time_step - EARLY) * self._time_step + sensor.hold_time

    def _measure(self, number: int, moment: Moment, period: float) -> None:
        sensor, channel, now = self._sensors[number], self._channels[number], moment.world.time
        channel.in_field, channel.in_sight = sight(sensor, moment)
        seen, states = channel.in_sight, _true_states(moment)
        if sensor.dropout or sensor.position_noise or sensor.velocity_noise:
            slots = np.arange(len(seen))[:, None]
            key = randomness.mix(randomness.mix(moment.scenes.random_key, number), channel.cycle)
            key = randomness.mix(key, slots)
            seen = seen & (randomness.uniform(key, 0) >= sensor.dropout)
            states[0:2] += sensor.position_noise * np.array(randomness.normal_pair(key, 1))
            states[4:6] += sensor.velocity_noise * np.array(randomness.normal_pair(key, 2))
        new = seen & (now - channel.last_seen > self._lifetime(sensor, period) + EARLY)
        channel.first_seen = np.where(new, now, channel.first_seen)
        channel.last_seen = np.where(seen, now, channel.last_seen)
        confirmed = seen & (now - channel.first_seen >= sensor.confirmation_time - EARLY)
        channel.under_way.append(_Report(now, now + sensor.latency, confirmed, states))

    def _fuse(self, report: _Report, expires: float) -> None:
        tracks = self._tracks
        newer = report.confirmed & (tracks["measured_at"] <= report.measured_at)
        tracks["states"] = np.where(newer, report.states, tracks["states"])
        tracks["measured_at"] = np.where(newer, report.measured_at, tracks["measured_at"])
        tracks["expires"] = np.maximum(tracks["expires"], np.where(report.confirmed, expires, 0))


def _true_states(moment: Moment) -> Array:
    world = moment.world
    return np.array(
        [field[1:] for field in (*moment.users, world.vx, world.vy, world.acceleration)]
    )
