"""Turns what sensors see into an object list: cycles, confirmation, latency, noise and fusion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import EARLY, Array, Number, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.scenario.boxes import Box
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.geometry.prediction import Prediction
from scenario_protocol.simulation.perception.visibility import Visibility
from scenario_protocol.simulation.scenes import OBJECTS
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.equipment import Sensor

X, Y, COS, SIN, VX, VY, ACCELERATION = range(7)
"""The rows of a report's states."""


class Perception(NamedTuple):
    """What the sensors report at one tick. Arrays are (slots, cases)."""

    detected: Array
    acceleration: Array
    prediction: Prediction
    ids: Array
    kind: Array
    height: Array
    confidence: Number = 1.0
    ghost_slots: int = 0
    """The number of slots for ghosts. They come before the slots of the scene's objects."""
    by_yaw_rate: bool = False
    """Whether predictions follow the ego's yaw rate, because its path is not known."""

    @property
    def really_detected(self) -> Array:
        """The rows of `detected` for the scene's objects, without those for ghosts."""
        return self.detected[self.ghost_slots :]


@dataclass
class Report(PerCase):
    """One cycle's measurements of a sensor, which reach the tracker at the time `due`."""

    measured_at: float
    due: float
    confirmed: Array
    states: Array
    """The objects' states in the world's frame, (7, slots, cases): `X` to `ACCELERATION`."""


@dataclass
class Channel(PerCase):
    """The state that one sensor keeps from cycle to cycle."""

    number: int
    sensor: Sensor
    period: float
    lifetime: float
    """Seconds that a report holds: the period rounded up to whole ticks, plus the hold time."""
    first_seen: Array
    last_seen: Array
    in_field: Array
    in_sight: Array
    visibility: Visibility
    cycle: int = -1
    under_way: list[Report] = field(default_factory=list)

    def random_keys(self, state: State) -> Array:
        """The random keys of this sensor's current cycle, (slots, cases)."""
        key = randomness.mix(randomness.mix(state.scenes.random_key, self.number), self.cycle)
        return randomness.mix(key, np.arange(len(self.first_seen))[:, None])


class Tracker(PerCase):
    """Fuses the sensors. It takes each object's newest report, and extrapolates it to now."""

    def __init__(
        self, sensors: Sequence[Sensor], start: State, time_step: float, ghost_slots: int = 0
    ) -> None:
        self.is_ideal = any(replace(sensor, name="ideal") == Sensor.ideal() for sensor in sensors)
        self._channels: list[Channel] = []
        if self.is_ideal:
            return
        unseen = np.zeros_like(start.scenes.present[OBJECTS])
        never = np.full((ghost_slots + len(unseen), start.cases), -np.inf)
        for number, sensor in enumerate(sensors):
            period = max(sensor.cycle_time, time_step)
            lifetime = math.ceil(period / time_step - EARLY) * time_step + sensor.hold_time
            visibility = Visibility(sensor, start.scenes)
            self._channels.append(
                Channel(number, sensor, period, lifetime, never, never, unseen, unseen, visibility)
            )
        self._states = np.pad(_true_states(start), [(0, 0), (ghost_slots, 0), (0, 0)], "edge")
        self._measured_at, self._expires = np.zeros(never.shape), never

    def sense(self, state: State) -> Perception:
        scenes, truth = state.scenes, state.truth
        bodies = scenes.object_id, scenes.kind[OBJECTS], scenes.height[OBJECTS]
        if self.is_ideal:
            return Perception(scenes.present[OBJECTS], state.acceleration[OBJECTS], truth, *bodies)
        self._run_cycles(state)
        (x, y, detected), known = self._moved_on(state.time), self._states
        objects = Box(x, y, known[COS], known[SIN], *truth.objects[4:])
        prediction = Prediction(truth.ego, objects, known[VX], known[VY])
        return Perception(detected, known[ACCELERATION], prediction, *bodies)

    @formula
    def _moved_on(self, now: float) -> tuple[Array, Array, Array]:
        """Each object's x and y extrapolated to `now`, and whether a report of it still holds."""
        known, age = self._states, now - self._measured_at
        return known[X] + known[VX] * age, known[Y] + known[VY] * age, self._expires > now + EARLY

    def obstructed(self) -> Array | bool:
        """Which objects are in some sensor's field, yet in no sensor's sight."""
        if not self._channels:
            return False
        in_field = np.any([channel.in_field for channel in self._channels], axis=0)
        return np.asarray(
            in_field & ~np.any([channel.in_sight for channel in self._channels], axis=0)
        )

    def _run_cycles(self, state: State) -> None:
        now = state.time
        for channel in self._channels:
            if (cycle := math.floor(now / channel.period + EARLY)) > channel.cycle:
                channel.cycle = cycle
                channel.under_way.append(self._measure(channel, state))
            while channel.under_way and channel.under_way[0].due <= now + EARLY:
                self._fuse(channel, channel.under_way.pop(0), now + channel.lifetime)

    def _look(self, channel: Channel, state: State) -> tuple[Array, Array]:
        """Which objects the sensor sees, and their true states."""
        if channel.visibility.scenes is not state.scenes:
            channel.visibility = Visibility(channel.sensor, state.scenes)
        channel.in_field, channel.in_sight = channel.visibility.sight(state)
        return channel.in_sight, _true_states(state)

    def _measure(self, channel: Channel, state: State) -> Report:
        sensor, now = channel.sensor, state.time
        seen, states = self._look(channel, state)
        if sensor.dropout or sensor.position_noise or sensor.velocity_noise:
            key = channel.random_keys(state)
            seen = seen & (randomness.uniform(key, 0) >= sensor.dropout)
            states[[X, Y]] += sensor.position_noise * np.array(randomness.normal_pair(key, 1))
            states[[VX, VY]] += sensor.velocity_noise * np.array(randomness.normal_pair(key, 2))
        channel.first_seen, channel.last_seen, confirmed = _sighting(channel, seen, now)
        return Report(now, now + sensor.latency, confirmed, states)

    def _fuse(self, channel: Channel, report: Report, expires: float) -> None:
        newer, self._measured_at, self._expires = self._newer(report, expires)
        self._states = np.where(newer, report.states, self._states)

    @formula
    def _newer(self, report: Report, expires: float) -> tuple[Array, Array, Array]:
        """Where this report is the newest, and each object's new measurement and expiry times."""
        newer = report.confirmed & (self._measured_at <= report.measured_at)
        measured_at = np.where(newer, report.measured_at, self._measured_at)
        return newer, measured_at, np.maximum(self._expires, np.where(report.confirmed, expires, 0))


@formula
def _sighting(channel: Channel, seen: Array, now: float) -> tuple[Array, Array, Array]:
    """When each object's track began and was last seen, and whether it is confirmed now."""
    is_new = seen & (now - channel.last_seen > channel.lifetime + EARLY)
    first_seen = np.where(is_new, now, channel.first_seen)
    confirmed = seen & (now - first_seen >= channel.sensor.confirmation_time - EARLY)
    return first_seen, np.where(seen, now, channel.last_seen), confirmed


def _true_states(state: State) -> Array:
    truth = state.truth
    return np.array([*truth.objects[:4], truth.vx, truth.vy, state.acceleration[OBJECTS]])
