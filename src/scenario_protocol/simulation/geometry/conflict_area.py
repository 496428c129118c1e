"""Where the paths of ego and target cross, and when each is really there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.simulation.scenes import STRAIGHT
from scenario_protocol.simulation.world import Moment


@dataclass
class ConflictArea:
    """`marks` and `times` are (2, 2, cases): entry and exit, of the ego and of the target."""

    marks: Array
    """Distances along each path; NaN where the paths do not cross."""
    times: Array
    """NaN until it happens."""
    anywhere: bool

    @classmethod
    def at_start(cls, start: Moment) -> ConflictArea:
        ego_entry, ego_exit, entry, exit_ = (field[0] for field in start.truth.conflict)
        ahead = np.array([[ego_entry, entry], [ego_exit, exit_]])
        ahead[..., start.scenes.curve[1] != STRAIGHT] = np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            # What was passed before the start is dated back at the initial speed.
            times = np.where(ahead < 0, ahead / start.world.speed[:2], np.nan)
        return cls(ahead + start.world.distance[:2], times, not np.isnan(ahead).all())

    @property
    def entry(self) -> Array:
        return np.asarray(self.marks[0])

    def update(self, before: Moment, after: Moment) -> None:
        if not self.anywhere:
            return
        old, new = before.world, after.world
        passing = np.flatnonzero((new.distance[:2] > self.marks) & np.isnan(self.times))
        if len(passing):
            mark, user, row = np.unravel_index(passing, self.marks.shape)
            first, last = old.distance[user, row], new.distance[user, row]
            share = (self.marks[mark, user, row] - first) / np.maximum(last - first, 1e-12)
            self.times[mark, user, row] = old.time + np.clip(share, 0, 1) * (new.time - old.time)

    def pet(self) -> Array:
        """From the first one's leaving to the second one's entering; NaN if that did not happen."""
        (ego_entry, target_entry), (ego_exit, target_exit) = self.times
        with np.errstate(invalid="ignore"):
            gap = np.where(
                ego_entry <= target_entry, target_entry - ego_exit, ego_entry - target_exit
            )
        return np.where(np.isfinite(gap), np.maximum(gap, 0), np.nan)
