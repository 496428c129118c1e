"""A tracker with realistic errors, which are drawn for each sensor and then fused.

An object's `confidence` is 1 minus the product of the sensors' doubts. A sensor's doubt decays from
1 as the track ages, and returns to 1 over the `hold_time` once the object is out of sight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from scenario_protocol.arrays import EARLY, Array, PerCase, direction, into_frame
from scenario_protocol.scenario.bodies import KINDS
from scenario_protocol.scenario.boxes import Box
from scenario_protocol.simulation import randomness
from scenario_protocol.simulation.geometry.lanes import STRAIGHT
from scenario_protocol.simulation.geometry.prediction import Ego, Prediction
from scenario_protocol.simulation.motion.steering import turning_of
from scenario_protocol.simulation.perception import errors
from scenario_protocol.simulation.perception.errors import SensorErrors, remaining
from scenario_protocol.simulation.perception.ghosts import Ghosts
from scenario_protocol.simulation.perception.tracking import (
    ACCELERATION,
    COS,
    SIN,
    VX,
    VY,
    Channel,
    Perception,
    Report,
    Tracker,
    X,
    Y,
)
from scenario_protocol.simulation.scenes import EGO, OBJECTS
from scenario_protocol.simulation.state import State
from scenario_protocol.sut.equipment import Sensor, Vehicle
from scenario_protocol.sut.sensor_errors import errors_of, has_errors

STANDING = 0.5
"""The speed in m/s below which an object counts as standing."""
_EXACT = 1e-12
"""A tiny variance that keeps the weight of a sensor without errors finite."""
_KIND_SHIFT, _GROWN = -2, -1
"""The last two rows of a sensor's estimate: the shift of the kind, and the confidence."""


def tracker_of(sensors: Sequence[Sensor], vehicle: Vehicle, start: State, step: float) -> Tracker:
    plain = Tracker(sensors, start, step)
    if plain.is_ideal or not any(map(has_errors, sensors)):
        return plain
    return ImperfectTracker(sensors, vehicle, start, step)


@dataclass
class _FlawedReport(Report):
    estimate: Array
    """The errors, their variances, the kind's shift and the confidence, as (rows, slots, cases)."""


@dataclass
class _Tracks(PerCase):
    """The tracks of one sensor. Arrays end in (slots, cases)."""

    errors: SensorErrors
    confirmed: Array
    estimate: Array
    """The estimate from the sensor's newest report of each object, as in `_FlawedReport`."""
    expires: Array
    measured_at: float = -math.inf


class ImperfectTracker(Tracker):
    def __init__(
        self, sensors: Sequence[Sensor], vehicle: Vehicle, start: State, step: float
    ) -> None:
        stated, keys = list(map(errors_of, sensors)), start.scenes.random_key
        self._ghost_slots = len(sensors) if any(fields.ghost_rate for fields in stated) else 0
        super().__init__(sensors, start, step, self._ghost_slots)
        self._vehicle, self._ghosts = vehicle, Ghosts(self._ghost_slots, start.cases)
        self._by_yaw_rate = any(fields.predicts_by_yaw_rate for fields in stated)
        shape = self._expires.shape
        self._tracks = [
            _Tracks(
                SensorErrors(fields, randomness.mix(keys, 2**32 + number), shape[0]),
                np.zeros(shape, bool),
                np.ones((2 * errors.QUANTITIES + 2, *shape)),
                self._expires,
            )
            for number, fields in enumerate(stated)
        ]
        self._ids = np.zeros(shape, np.intp)
        self._order = randomness.mix(randomness.mix(keys, 2**33), np.arange(shape[0])[:, None])
        """Random keys that order the ids of tracks which are new in the same tick."""
        self._last_id = (randomness.uniform(keys, 0) * 60).astype(np.intp)

    def sense(self, state: State) -> Perception:
        self._run_cycles(state)
        now, scenes = state.time, state.scenes
        detected = self._expires > now + EARLY
        error, kind_shift, confidence = self._fused(now)
        true_bodies = scenes.kind, scenes.half_length, scenes.half_width, scenes.height
        bodies = np.concatenate([self._ghosts.bodies, np.array(true_bodies)[:, OBJECTS]], axis=1)
        half_length, half_width, height = bodies[1:] * np.exp(error[errors.LENGTH :])
        _, cos, sin = _line_of_sight(self._states, state)
        x, y = self._states[[X, Y]] + into_frame(
            error[errors.RANGE], error[errors.ACROSS], cos, -sin
        )
        vx, vy = self._states[[VX, VY]] + into_frame(
            error[errors.RANGE_RATE], error[errors.ACROSS_RATE], cos, -sin
        )
        heading = into_frame(
            self._states[COS], self._states[SIN], *direction(-error[errors.HEADING])
        )
        age = now - self._measured_at
        objects = Box(x + vx * age, y + vy * age, *heading, half_length, half_width)
        return Perception(
            detected,
            self._states[ACCELERATION] + error[errors.ACCELERATION],
            Prediction(self._ego(state, detected), objects, vx, vy),
            self._numbered(detected),
            (bodies[0] + kind_shift).astype(np.intp) % len(KINDS),
            height,
            confidence,
            self._ghost_slots,
            self._by_yaw_rate,
        )

    def _look(self, channel: Channel, state: State) -> tuple[Array, Array]:
        tracks, now = self._tracks[channel.number], state.time
        elapsed, tracks.measured_at = now - tracks.measured_at, now
        tracks.errors.advance(channel.random_keys(state), elapsed, state.scenes.night)
        if self._ghost_slots:
            self._ghosts.advance(channel, tracks.errors.stated, state, elapsed)
        seen, states = super()._look(channel, state)
        seen = seen & ~tracks.errors.missed[self._ghost_slots :]
        return (
            np.concatenate([self._ghosts.seen_by(channel, now), seen]),
            np.concatenate([self._ghosts.states(now), states], axis=1),
        )

    def _measure(self, channel: Channel, state: State) -> Report:
        report, tracks = super()._measure(channel, state), self._tracks[channel.number]
        stated, (vx, vy) = tracks.errors.stated, report.states[[VX, VY]]
        distance, cos, sin = _line_of_sight(report.states, state)
        age = state.time - channel.first_seen
        delay = stated.standing_confirmation_time * distance / 100 * (np.hypot(vx, vy) < STANDING)
        is_old_enough = age >= channel.sensor.confirmation_time + delay - EARLY
        tracks.confirmed = (tracks.confirmed & (age > 0)) | (report.confirmed & is_old_enough)
        # What is in sight when a case starts has been so for long, and its velocity is known.
        settled_for = np.where(channel.first_seen > 0, age, np.inf)
        drawn = tracks.errors.drawn(distance, np.array(into_frame(vx, vy, cos, sin)), settled_for)
        grown = 1 - remaining(age + channel.period, stated.confidence_time)
        estimate = np.concatenate([*drawn, [tracks.errors.kind_shift(), grown]])
        confirmed = report.confirmed & tracks.confirmed
        return _FlawedReport(report.measured_at, report.due, confirmed, report.states, estimate)

    def _fuse(self, channel: Channel, report: Report, expires: float) -> None:
        super()._fuse(channel, report, expires)
        tracks, estimate = self._tracks[channel.number], cast(_FlawedReport, report).estimate
        tracks.estimate = np.where(report.confirmed, estimate, tracks.estimate)
        tracks.expires = np.where(report.confirmed, expires, tracks.expires)

    def _fused(self, now: float) -> tuple[Array, Array, Array]:
        """Each object's errors, kind shift and confidence, from the sensors that track it.

        An error is the sensors' mean, weighted by inverse variance. The kind comes from the sensor
        with the lowest `kind_error`.
        """
        total = weights = kind_shift = np.zeros(())
        doubt = np.ones(())
        pairs = zip(self._channels, self._tracks, strict=True)
        for channel, tracks in sorted(pairs, key=lambda pair: -pair[1].errors.stated.kind_error):
            error, variance = np.split(tracks.estimate[:_KIND_SHIFT], 2)
            has_it = tracks.expires > now + EARLY
            weight = has_it / (variance + _EXACT)
            total, weights = total + weight * error, weights + weight
            kind_shift = np.where(has_it, tracks.estimate[_KIND_SHIFT], kind_shift)
            confidence = tracks.estimate[_GROWN] * has_it
            if tracks.errors.stated.confidence_time and (hold_time := channel.sensor.hold_time):
                confidence = confidence * np.clip((tracks.expires - now) / hold_time, 0, 1)
            doubt = doubt * (1 - confidence)
        return total / np.where(weights > 0, weights, 1), kind_shift, 1 - doubt

    def _numbered(self, detected: Array) -> Array:
        """The tracks' ids. Each new track gets the next one, so that no id reveals a ghost."""
        self._ids = self._ids * detected
        if (new := detected & (self._ids == 0)).any():
            ranks = (new[:, None] & (self._order[:, None] <= self._order)).sum(axis=0)
            self._ids = np.where(new, self._last_id + ranks, self._ids)
            self._last_id = self._last_id + new.sum(axis=0)
        return self._ids

    def _ego(self, state: State, detected: Array) -> Ego:
        """The ego, with the route that the predictions assume: its path, or its yaw rate's arc."""
        if not self._by_yaw_rate:
            return state.ego_against(detected, state.scenes.bends_for(detected))
        ego, arcs = state.truth.ego, None
        if state.turning is not None or (state.scenes.curve[EGO] != STRAIGHT).any():
            turning = turning_of(state, self._vehicle)
            arcs = state.arcs(turning, detected & ((turning.yaw_rate != 0) | (turning.slip != 0)))
        at_its_start = np.zeros(state.cases)
        return Ego(ego.box, ego.speed, at_its_start, at_its_start, arcs)


def _line_of_sight(states: Array, state: State) -> tuple[Array, Array, Array]:
    """The distance from the front bumper to each object's centre, and that line's cos and sin."""
    bumper_x, bumper_y = state.truth.ego.box.corner(1, 0)
    x, y = states[X] - bumper_x, states[Y] - bumper_y
    distance = np.maximum(np.sqrt(x * x + y * y), 1e-9)
    return distance, x / distance, y / distance
