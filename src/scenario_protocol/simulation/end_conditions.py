"""The conditions that end a case without a contact. docs/methods.md gives them in words.

Each is a function of plain arrays that keeps no state, and may be used within a formula. Arrays
about the ego or a whole case are (cases,), and those about objects are (slots, cases). All values
are in SI units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.simulation.geometry.prediction import Relative

CHECK_INTERVAL = 0.1
"""The conditions are checked once in this many seconds."""
STILL = 1e-3
"""A speed below this many m/s is a standstill."""
CRAWL = 0.1 * KPH
"""A slower approach counts as a standstill: a follower never quite stops creeping."""
IMMINENT = 2.0
"""A contact that is due within this many seconds is always waited for."""
OVERTIME = 600.0
"""The most seconds that a case is run past its time limit."""
GRACE = 60.0
"""The seconds past the time limit that a case gets to end a swerve, or to ease off an approach."""


class Ego(NamedTuple):
    speed: Array
    bends_ahead: Array
    """Its path is not yet straight for good."""


class Other(NamedTuple):
    """The objects around the ego."""

    speed: Array
    may_change: Array
    """Its speed plan is not over, or it reacts to the ego."""
    bends_ahead: Array
    solid: Array
    """It can be hit."""
    exists: Array
    ttc: Array
    separation: Array
    """The distance between its box and the ego's."""


class Crossing(NamedTuple):
    """What has happened so far at the conflict area of the ego and each object."""

    exists: Array
    ego_entered: Array
    other_entered: Array
    ego_left: Array
    other_left: Array


def keeps_its_course(other: Other) -> Array:
    """The object will neither change its speed nor turn."""
    return ~other.may_change & (~other.bends_ahead | (other.speed < STILL))


def is_left_behind(ego: Ego, other: Other, seen: Relative) -> Array:
    """The object is behind the ego, and neither catches up nor moves toward the ego's way."""
    stays_aside = (seen.gap_y > 0) & (seen.y * seen.vy >= -STILL)
    stays_behind = (seen.gap_x > 0) & (seen.vx <= STILL)
    stays_clear = ~other.solid | (keeps_its_course(other) & (stays_aside | stays_behind))
    return (seen.x < 0) & stays_clear & ~ego.bends_ahead


def has_crossed(other: Other, crossing: Crossing) -> Array:
    """One of the two has left the conflict area, and the other has entered it or never will.

    Waiting for the second to enter lets the post-encroachment time be measured.
    """
    one_has_left = crossing.ego_left | crossing.other_left
    both_came = crossing.ego_entered & crossing.other_entered & one_has_left
    return both_came | (crossing.ego_left & (other.speed < STILL))


def is_past(ego: Ego, other: Other, seen: Relative, crossing: Crossing) -> Array:
    """The ego's meeting with the object is over, whatever the ego does from now on."""
    is_gone = is_left_behind(ego, other, seen) | ~other.exists
    return np.where(crossing.exists, has_crossed(other, crossing), is_gone)


def spares_a_waiting_ego(ego: Ego, other: Other, seen: Relative, crossing: Crossing) -> Array:
    """The object cannot reach an ego that goes on standing, or that stays slower behind it."""
    ego_stands = ego.speed < STILL
    pulls_away = (seen.x > 0) & (seen.vx >= ego.speed) & ~ego.bends_ahead & ~crossing.exists
    on_no_collision_course = (other.ttc == np.inf) | ~other.solid
    misses = keeps_its_course(other) & (ego_stands | pulls_away) & on_no_collision_course
    area_stays_free = crossing.exists & ego_stands & (~crossing.ego_entered | crossing.other_left)
    return misses | area_stays_free  # type: ignore[no-any-return]


def comes_nearer(other: Other, earlier_separation: Array) -> Array:
    """The object is nearer than it was at the last check."""
    return other.solid & (other.separation < earlier_separation - STILL * CHECK_INTERVAL)


def time_to_contact(other: Other) -> Array:
    """Return each object's TTC, or infinity where it only creeps nearer or cannot be hit."""
    approaches = (other.ttc * CRAWL <= other.separation) | (other.ttc < IMMINENT)
    return np.where(other.solid & approaches, other.ttc, np.inf)


def ttc_unless_stopped_in_a_graze(ttc: Array, ego_speed: Array, other_speed: Array) -> Array:
    """Two that have stopped in a graze overlap for ever, which is no collision course."""
    return np.where((ego_speed == 0) & (other_speed < STILL) & (ttc == 0), np.inf, ttc)


def is_waiting(all_spare_it: Array, plan_is_over: Array, acceleration: Array) -> Array:
    """Nothing can reach the ego, and neither its plan nor its SuT speeds it up."""
    return all_spare_it & plan_is_over & (acceleration <= 0)


def has_waited(time: float, since: Array, settle_time: float, pre_crash_time: Array) -> Array:
    """The ego has waited for the settle time, and the time of the designed meeting has come."""
    return time >= np.maximum(since + settle_time, pre_crash_time)


def may_end_by_waiting(time: float, ego_speed: Array, moving_is_safe_from: Array) -> Array:
    """A moving ego has to wait for its time limit, since its SuT may yet close the gap."""
    return (ego_speed < STILL) | (time >= moving_is_safe_from)


def is_safe(all_past: Array, has_settled: Array, any_nearer: Array, goes_on: Array) -> Array:
    """`goes_on` is where a script, a least duration or a swerve keeps the case running."""
    return (all_past | has_settled) & ~any_nearer & ~goes_on


def awaits_contact(ttc: Array, sut_has_acted: Array, script_is_over: Array) -> Array:
    """A collision course is run on past the time limit.

    A script decides when its own scenario is over, unless the contact is imminent or the SuT may
    have put it off.
    """
    return (ttc < np.inf) & ((ttc < IMMINENT) | sut_has_acted | ~script_is_over)


def will_not_settle(overtime: Array, ttc: Array, earlier_ttc: Array) -> Array:
    """The ego no longer eases off, and its contact is due only after all overtime is used up."""
    return ~(ttc > earlier_ttc) & (overtime >= GRACE) & (overtime + ttc > OVERTIME)


def is_out_of_time(overtime: Array, runs_on: Array, moves_aside: Array | bool) -> Array:
    """For a case past its time limit, nothing is left to wait for, or no overtime to wait in."""
    ends_a_swerve = (overtime < GRACE) & moves_aside
    return ~(runs_on | ends_a_swerve) | (overtime >= OVERTIME)


def is_within_reach(other_speed: Array, headway: Array, crossing: Crossing) -> Array:
    """The ego could still hit the object if it drove on."""
    in_the_way = (headway < np.inf) | (other_speed >= STILL)
    return np.where(crossing.exists, ~crossing.other_left, in_the_way)


def needs_watching(ego_speed: Array, waiting: Array, in_reach: Array) -> Array:
    """An ego whose case has ended could drive on into something, which is a late contact."""
    return in_reach & (waiting | (ego_speed < STILL))


def stays_harmless(ego_speed: Array, asks_for_braking: Array, in_reach: Array) -> Array:
    """A watched ego stands with its brake held, or has nothing left to hit."""
    return ((ego_speed < STILL) & asks_for_braking) | ~in_reach
