"""The fuzzy safety model of UN R157, Annex 3.

The model is written from a description of the program that the regulation cites, the Joint Research
Centre's JRC-FSM. The regulation's text, read second-hand, caps the present deceleration at 4 m/s²
and the program does not; this model follows the text. It reports its two measures of risk as the
signals `PFS` and `CFS`.
"""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import EARLY, Array
from scenario_protocol.sut.command import BatchCommand
from scenario_protocol.sut.equipment import Sensor, Vehicle
from scenario_protocol.sut.observation import BatchObservation
from scenario_protocol.sut.sut import Sut

REACTION_TIME = 0.75
JERK = 12.65
COMFORTABLE, HARDEST, OTHERS_HARDEST = 4.0, 6.0, 7.0
"""In m/s²: the ego's comfortable and hardest deceleration, and other road users' hardest."""
STANDSTILL_GAP = 2.0
PASSING_MARGIN = 0.1
LANE_WANDER = 0.375
"""A lead within this many metres of the middle of the lane hides the objects beyond it."""
ROUNDING = 1e-6


class FuzzySafetyModel:
    """A driver on a straight road who only brakes, by two measures of risk from 0 to 1."""

    def __init__(self) -> None:
        self._time = 0.0

    def step_batch(self, observation: BatchObservation) -> BatchCommand:
        elapsed, self._time = observation.time - self._time, observation.time
        proactive, critical = _risks(observation)
        unsafe = proactive + critical > ROUNDING
        waited, was_unsafe = observation.state("waited", 0.0), observation.state("unsafe", False)
        waited += elapsed * was_unsafe
        was_unsafe[:] = unsafe
        brakes = unsafe & (waited >= REACTION_TIME - EARLY)
        wanted = np.where(
            critical > 0, COMFORTABLE + critical * (HARDEST - COMFORTABLE), proactive * COMFORTABLE
        )
        deceleration = observation.state("deceleration", 0.0)
        np.copyto(deceleration, np.minimum(deceleration + JERK * elapsed, wanted), where=brakes)
        signals = {"PFS": proactive, "CFS": critical}
        return BatchCommand(-deceleration, where=brakes, comfort=critical == 0, signals=signals)


def _risks(observation: BatchObservation) -> tuple[Array, Array]:
    """The proactive and the critical fuzzy surrogate safety metric (PFS and CFS), each (cases,).

    Each is the highest value among the objects that the driver heeds.
    """
    ego, objects = observation.ego, observation.objects
    speed, others = ego.speed[:, None], np.maximum(objects.vx, 0)
    cos, sin = abs(np.cos(objects.heading)), abs(np.sin(objects.heading))
    length = objects.length * cos + objects.width * sin
    width = objects.length * sin + objects.width * cos
    gap = objects.x - length / 2
    heeded = _heeded(observation, length, width, speed - others)
    risks = _proactive(gap, speed, others), _critical(gap, speed, ego.acceleration[:, None], others)
    proactive, critical = (np.where(heeded, risk, 0.0).max(axis=1) for risk in risks)
    return proactive, critical


def _heeded(observation: BatchObservation, length: Array, width: Array, closing: Array) -> Array:
    """A mask of the objects ahead that are in the ego's way, or will be before it has passed them.

    `length` and `width` are the objects' extents along the road and across it.
    """
    ego, objects = observation.ego, observation.objects
    ahead = objects.x + ego.length[:, None] / 2 > 0
    side_gap = abs(objects.y) - (width + ego.width[:, None]) / 2
    inward = -np.sign(objects.y) * objects.vy
    to_pass = objects.x + length / 2 + ego.length[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        in_time = side_gap / inward < to_pass / closing + PASSING_MARGIN
    cuts_in = (inward > 0) & (closing > 0) & in_time
    lead = np.where(ahead & (abs(objects.y) < LANE_WANDER), objects.x, np.inf).min(axis=1)
    return np.asarray(ahead & ((side_gap <= 0) | cuts_in) & (objects.x <= lead[:, None]))


def _membership(gap: Array, safe: Array, unsafe: Array) -> Array:
    return np.asarray(np.clip((safe - gap) / np.maximum(safe - unsafe, 1e-12), 0, 1))


def _proactive(gap: Array, speed: Array, others: Array) -> Array:
    """The risk, from 0 to 1, that the ego could not stop if the other braked as hard as it can."""
    common = speed * REACTION_TIME - others**2 / (2 * OTHERS_HARDEST)
    safe = common + speed**2 / (2 * COMFORTABLE) + STANDSTILL_GAP
    return _membership(gap - STANDSTILL_GAP, safe, common + speed**2 / (2 * HARDEST))


def _critical(gap: Array, speed: Array, acceleration: Array, others: Array) -> Array:
    """The risk, from 0 to 1, that the ego cannot slow to the other's present speed in time."""
    assumed = np.maximum(acceleration, -COMFORTABLE)
    closing = speed - others
    later = closing + assumed * REACTION_TIME
    closed = (closing + later) / 2 * REACTION_TIME
    safe, unsafe = (
        closed + later**2 / (2 * deceleration) for deceleration in (COMFORTABLE, HARDEST)
    )
    too_near_already = 2 * abs(assumed) * gap < closing**2
    risk = np.where(later < 0, too_near_already, _membership(gap, safe, unsafe))
    return np.where(closing > 0, risk, 0.0)


# The model's reaction time and jerk stand for perception and brakes, so no delays are added.
R157_DRIVER = Sut("ref-r157", FuzzySafetyModel, sensors=[Sensor.ideal()], vehicle=Vehicle.ideal())
