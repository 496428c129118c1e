"""The conflict area, where the paths of the ego and a hazard cross, and when each passes it."""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import Array, PerCase
from scenario_protocol.formulas import formula
from scenario_protocol.simulation.geometry.lanes import STRAIGHT
from scenario_protocol.simulation.scenes import EGO, OBJECTS
from scenario_protocol.simulation.state import State

ENTRY, EXIT = 0, 1
OF_EGO, OF_OTHER = 0, 1


class ConflictArea(PerCase):
    """Records where and when the ego and each hazard enter and leave their conflict area.

    `marks` and `times` are (2, 2, slots, cases). The first axis is `ENTRY` and `EXIT`, and the
    second is `OF_EGO` and `OF_OTHER`.
    """

    def __init__(self, start: State) -> None:
        scenes = start.scenes
        crosses = scenes.hazard[OBJECTS] & (scenes.curve[OBJECTS] == STRAIGHT)
        ahead = np.where(crosses, _ahead(start), np.nan)
        self.marks = ahead + _of_both(start.distance)
        """The metres along each path at which the area begins and ends; NaN without a crossing."""
        with np.errstate(divide="ignore", invalid="ignore"):
            # A mark that was passed before the start is dated back at the initial speed.
            self.times = np.where(ahead < 0, ahead / _of_both(start.speed), np.nan)
        self._anywhere = bool((ahead >= 0).any())

    def update(self, before: State, after: State) -> None:
        if not self._anywhere:
            return
        if np.count_nonzero(aside := after.offset != before.offset):
            # An ego that moves sideways meets the other's corridor in another place.
            moved = _ahead(after) + _of_both(after.distance)
            moving = aside & np.isnan(self.times) & np.isfinite(self.marks + moved)
            self.marks[moving] = moved[moving]
        self._note_times(before, after)

    @formula
    def _note_times(self, before: State, after: State) -> None:
        for whose, rows in ((OF_EGO, EGO), (OF_OTHER, OBJECTS)):
            first, last = before.distance[rows], after.distance[rows]
            for end in (ENTRY, EXIT):
                mark, time = self.marks[end, whose], self.times[end, whose]
                share = np.minimum(
                    np.maximum((mark - first) / np.maximum(last - first, 1e-12), 0), 1
                )
                passed_at = before.time + share * (after.time - before.time)
                time[:] = np.where((last > mark) & np.isnan(time), passed_at, time)


def _ahead(state: State) -> Array:
    ego_entry, ego_exit, entry, exit_ = state.truth.conflict
    return np.array([[ego_entry, entry], [ego_exit, exit_]])


def _of_both(values: Array) -> Array:
    """Turn values (users, cases) into (2, slots, cases): the ego's, and each object's."""
    both = np.empty((2, *values[OBJECTS].shape))
    both[0], both[1] = values[EGO], values[OBJECTS]
    return both


def post_encroachment_time(times: Array) -> Array:
    """The seconds from one road user leaving the conflict area to the other entering it (PET).

    `times` is laid out as `ConflictArea.times`. The result is NaN if either did not happen.
    """
    (ego_entry, other_entry), (ego_exit, other_exit) = times
    with np.errstate(invalid="ignore"):
        gap = np.where(ego_entry <= other_entry, other_entry - ego_exit, ego_entry - other_exit)
    return np.where(np.isfinite(gap), np.maximum(gap, 0), np.nan)


def ego_left_first(times: Array) -> Array:
    """Whether the ego has left the conflict area, and the other did so later or not at all."""
    ego_exit, other_exit = times[EXIT]
    return np.asarray(~np.isnan(ego_exit) & ~(other_exit <= ego_exit))
