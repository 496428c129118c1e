"""Detects a SuT that acts in a control run before its sensors have reported anything."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.simulation.measures.comfort import hardest_comfortable_braking
from scenario_protocol.simulation.scenes import EGO
from scenario_protocol.simulation.state import State

BLIND_ACTIVATION = "blind activation"
"""The key of the `Blind` levels among a run's columns. It is not a column of the case table."""
WALKING_PACE = 5 * KPH
NOTICEABLE_SLOWING = 2 * KPH


class Blind(IntEnum):
    """What a SuT did before its sensors reported anything, from the mildest to the worst.

    Slowing gently for a junction or a bend does not count.
    """

    NONE = 0
    WARNED = 1
    SLOWED = 2
    HALVED_ITS_SPEED = 3
    BRAKED_HARD = 4
    STOPPED = 5

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


BLIND_BRAKING = tuple(level.words for level in Blind if level >= Blind.HALVED_ITS_SPEED)
"""The levels at which a SuT would avoid so many crashes blindly that its scores say nothing."""


def has_stopped(speed: Array, intended_speed: Array) -> Array:
    """Whether the ego is down to walking pace although it was meant to drive. Speeds are in m/s."""
    is_slow: Array = speed < np.minimum(WALKING_PACE, intended_speed / 2)
    return is_slow & (intended_speed >= NOTICEABLE_SLOWING)


def blind_level(
    state: State, rows: Array, plan_speed: Array, demand: Array, in_force: Array, warning: Array
) -> Array:
    """The level of `Blind` that the cases at `rows` show in this tick, (rows,).

    The other arrays are (cases,). `demand` is the acceleration that is asked for, in m/s², wherever
    a command is `in_force`.
    """
    scenes, speed = state.scenes, state.speed[EGO, rows]
    demand, in_force = demand[rows], in_force[rows]
    intended_speed = np.fmin(plan_speed[rows], scenes.set_speed[rows])
    holds_back, brakes = in_force & (demand <= 0), in_force & (demand < 0)
    goes_straight = scenes.start[EGO, rows] >= scenes.curve_end[EGO, rows]
    on_open_road = np.isinf(scenes.junction_at[rows]) & goes_straight
    has_slowed = on_open_road & (speed <= intended_speed - NOTICEABLE_SLOWING)
    shown = {
        Blind.WARNED: warning[rows],
        Blind.SLOWED: holds_back & has_slowed,
        Blind.HALVED_ITS_SPEED: holds_back & has_slowed & (speed < intended_speed / 2),
        Blind.BRAKED_HARD: brakes & (speed > 0) & (-demand > hardest_comfortable_braking(speed)),
        Blind.STOPPED: holds_back & has_stopped(speed, intended_speed),
    }
    return np.asarray(np.max([level * where for level, where in shown.items()], axis=0))
