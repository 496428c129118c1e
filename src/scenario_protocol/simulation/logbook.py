"""Records each case as it ends, and computes the case table's columns once all have ended."""

from __future__ import annotations

import numpy as np

from scenario_protocol.arrays import Array, take_cases
from scenario_protocol.columns import INJURY_RISK
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.geometry.conflict_area import (
    ConflictArea,
    ego_left_first,
    post_encroachment_time,
)
from scenario_protocol.simulation.geometry.contact import Contacts
from scenario_protocol.simulation.measures.impact import EnergyModel, impact_at, impact_columns
from scenario_protocol.simulation.measures.injury import OBJECT, injury_risk
from scenario_protocol.simulation.measures.measurements import Measurements
from scenario_protocol.simulation.outcomes import Outcomes
from scenario_protocol.simulation.scenes import EGO, TARGET, TARGET_SLOT
from scenario_protocol.simulation.state import State

ROAD_EDGE = "road edge"


class Logbook:
    """The record of how a batch's cases ended.

    Its arrays run over all cases that the batch started with, including the finished ones.
    """

    def __init__(self, start: State, measurements: Measurements | None) -> None:
        self._start, self._measurements = start, measurements
        self.outcomes = Outcomes.blank(start.cases)
        self._area_times = np.full((2, 2, start.cases), np.nan)
        self._contacts: list[tuple[Array, ...]] = []
        self._injury_risk = np.zeros(start.cases)
        if measurements is not None:
            self._table, self._commanded = measurements.table.copy(), np.zeros(start.cases, bool)

    def note_end(
        self,
        state: State,
        rows: Array,
        reason: str,
        area: ConflictArea,
        measurements: Measurements | None,
    ) -> None:
        cases, columns = state.scenes.case[rows], self.outcomes.columns
        columns["end_reason"][cases], columns["end_time"][cases] = reason, state.time
        if reason != "contact":
            self._area_times[..., cases] = area.times[:, :, TARGET_SLOT].take(rows, axis=-1)
        if measurements is not None:
            self._table[:, cases] = measurements.table.take(rows, axis=1)
            self._commanded[cases] = measurements.commanded[rows]

    def note_contacts(self, before: State, after: State, contacts: Contacts) -> None:
        users = np.array([contacts.rows, contacts.user * after.cases + contacts.rows])
        travel = np.array(
            [[state.travel_x.take(users), state.travel_y.take(users)] for state in (before, after)]
        )
        self._contacts.append((after.scenes.case[contacts.rows], *contacts[1:], travel))

    def note_off_road(self, state: State, rows: Array, late: Array) -> None:
        """Record that the egos at `rows` left the road, as a crash into an immovable object.

        `late` is a mask over `rows` of the cases that had already ended. For those, only the time
        and speed of a late contact are recorded.
        """
        cases, speed = state.scenes.case[rows], state.speed[EGO, rows]
        when = np.array(state.time)
        self.outcomes.put(
            cases[late], {"late_contact_time": when, "late_contact_speed": speed[late]}
        )
        cases, speed, mass = cases[~late], speed[~late], state.scenes.mass[EGO, rows[~late]]
        columns = dict.fromkeys(
            ("impact_speed", "relative_impact_speed", "ego_impact_speed"), speed
        )
        columns |= dict.fromkeys(("collided", "left_road"), np.array(True))
        columns |= {"collided_with": np.array(ROAD_EDGE, object), "collision_time": when}
        self.outcomes.put(cases, columns | {"impact_energy": mass * speed**2 / 2})
        self._injury_risk[cases] = injury_risk(OBJECT, speed, mass, np.inf)

    def close(self, energy: EnergyModel, with_injury_risk: bool) -> Outcomes:
        start, columns = self._start, self.outcomes.columns
        along = start.truth.relative.cos[TARGET_SLOT]
        columns["initial_speed"][:] = start.speed[EGO]
        # A crossing target's speed does not count against the ego's, as in UN R152.
        columns["closing_speed"][:] = start.speed[EGO] - start.scenes.nominal_speed[TARGET] * along
        columns["pet"] = post_encroachment_time(self._area_times)
        columns["crossed_first"] = ego_left_first(self._area_times)
        if self._measurements is not None:
            columns |= self._measurements.columns(self._table, self._commanded)
        if self._contacts:
            self._put_impacts(energy)
        if with_injury_risk:
            columns[INJURY_RISK] = self._injury_risk
        return self.outcomes

    def _put_impacts(self, energy: EnergyModel) -> None:
        scenes, outcomes = self._start.scenes, self.outcomes
        cases, user, share, time, passages, travel = (
            np.concatenate(parts, axis=-1) for parts in zip(*self._contacts, strict=True)
        )
        impact = impact_at(
            share, passages, travel, np.array([scenes.mass[EGO, cases], scenes.mass[user, cases]])
        )
        late = outcomes.columns["end_reason"][cases] != "contact"
        speed = np.hypot(impact.ego.vx - impact.other.vx, impact.ego.vy - impact.other.vy)
        outcomes.put(
            cases[late], {"late_contact_time": time[late], "late_contact_speed": speed[late]}
        )
        cases, user, time = cases[~late], user[~late], time[~late]
        impact = take_cases(impact, np.flatnonzero(~late))
        if not len(cases):
            return
        columns = impact_columns(impact, energy)
        if not (np.isfinite(columns["impact_energy"]) & (columns["impact_energy"] >= 0)).all():
            raise ScenarioError(
                "the impact-energy model gave a value that is negative or not finite"
            )
        names = np.full((len(scenes.placements), len(scenes.exists)), None)
        for row, placement in zip(names, scenes.placements, strict=True):
            row[: len(placement.scene.road_users)] = [
                road_user.name for road_user in placement.scene.road_users
            ]
        columns |= {
            "collided": np.array(True),
            "collided_with": names[scenes.placement[cases], user],
        }
        outcomes.put(cases, columns | {"collision_time": time, "end_time": time})
        kinds, masses = scenes.kind[user, cases], (impact.ego.mass, impact.other.mass)
        self._injury_risk[cases] = injury_risk(kinds, columns["impact_speed"], *masses)
        outcomes.impacts.append((cases, impact, kinds))
