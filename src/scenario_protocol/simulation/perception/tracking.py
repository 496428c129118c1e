"""From sight to an object list: cycles, confirmation, latency, noise and fusion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase
from scenario_protocol.scenario.boxes import Box
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.geometry.prediction import Prediction
from scenario_protocol.simulation.perception.visibility import Visibility
from scenario_protocol.simulation.scenes import OBJECTS
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.equipment import Sensor


class Perception(NamedTuple):
    """What the sensors report at one tick. Arrays are (slots, cases)."""

    detected: Array
    acceleration: Array
    prediction: Prediction


@dataclass
class _Report(PerCase):
    measured_at: float
    due: float
    confirmed: Array
    states: Array
    """(7, slots, cases): x, y, cos, sin, vx, vy, acceleration."""


@dataclass
class _Channel(PerCase):
    """One sensor's memory."""

    sensor: Sensor
    period: float
    lifetime: float
    """Of a report: until the next one, which falls on a tick, and then the hold time."""
    first_seen: Array
    last_seen: Array
    in_field: Array
    in_sight: Array
    cycle: int = -1
    under_way: list[_Report] = field(default_factory=list)


class Tracker(PerCase):
    """Fuses the sensors: the newest report of each object, moved on to now at its velocity."""

    def __init__(self, sensors: Sequence[Sensor], start: State, time_step: float) -> None:
        self._ideal = any(replace(sensor, name="ideal") == Sensor.ideal() for sensor in sensors)
        self._channels: list[_Channel] = []
        if self._ideal:
            return
        present = start.scenes.present[OBJECTS]
        never, unseen = np.full(present.shape, -np.inf), np.zeros_like(present)
        for sensor in sensors:
            period = max(sensor.cycle_time, time_step)
            lifetime = math.ceil(period / time_step - EARLY) * time_step + sensor.hold_time
            self._channels.append(_Channel(sensor, period, lifetime, never, never, unseen, unseen))
        self._states, self._measured_at = _true_states(start), np.zeros(present.shape)
        self._expires, self._visibility = never, Visibility(start.scenes)

    def sense(self, state: State) -> Perception:
        if self._ideal:
            return Perception(
                state.scenes.present[OBJECTS], state.acceleration[OBJECTS], state.truth
            )
        now = state.time
        for number, channel in enumerate(self._channels):
            if (cycle := math.floor(now / channel.period + EARLY)) > channel.cycle:
                channel.cycle = cycle
                self._measure(number, channel, state)
            while channel.under_way and channel.under_way[0].due <= now + EARLY:
                self._fuse(channel.under_way.pop(0), now + channel.lifetime)
        x, y, cos, sin, vx, vy, acceleration = self._states
        age = now - self._measured_at
        objects = Box(x + vx * age, y + vy * age, cos, sin, *state.truth.objects[4:])
        prediction = Prediction(state.truth.ego, objects, vx, vy, state.scenes.filled_slots)
        return Perception(self._expires > now + EARLY, acceleration, prediction)

    def obstructed(self) -> Array | bool:
        """Which objects are in some sensor's field, yet in no sensor's sight."""
        if not self._channels:
            return False
        in_field = np.any([channel.in_field for channel in self._channels], axis=0)
        return np.asarray(in_field & ~np.any([each.in_sight for each in self._channels], axis=0))

    def _measure(self, number: int, channel: _Channel, state: State) -> None:
        sensor, now = channel.sensor, state.time
        if self._visibility.scenes is not state.scenes:
            self._visibility = Visibility(state.scenes)
        channel.in_field, channel.in_sight = self._visibility.sight(sensor, state)
        seen, states = channel.in_sight, _true_states(state)
        if sensor.dropout or sensor.position_noise or sensor.velocity_noise:
            key = randomness.mix(randomness.mix(state.scenes.random_key, number), channel.cycle)
            key = randomness.mix(key, np.arange(len(seen))[:, None])
            seen = seen & (randomness.uniform(key, 0) >= sensor.dropout)
            states[0:2] += sensor.position_noise * np.array(randomness.normal_pair(key, 1))
            states[4:6] += sensor.velocity_noise * np.array(randomness.normal_pair(key, 2))
        new = seen & (now - channel.last_seen > channel.lifetime + EARLY)
        channel.first_seen = np.where(new, now, channel.first_seen)
        channel.last_seen = np.where(seen, now, channel.last_seen)
        confirmed = seen & (now - channel.first_seen >= sensor.confirmation_time - EARLY)
        channel.under_way.append(_Report(now, now + sensor.latency, confirmed, states))

    def _fuse(self, report: _Report, expires: float) -> None:
        newer = report.confirmed & (self._measured_at <= report.measured_at)
        self._states = np.where(newer, report.states, self._states)
        self._measured_at = np.where(newer, report.measured_at, self._measured_at)
        self._expires = np.maximum(self._expires, np.where(report.confirmed, expires, 0))


def _true_states(state: State) -> Array:
    truth = state.truth
    return np.array([*truth.objects[:4], truth.vx, truth.vy, state.acceleration[OBJECTS]])
