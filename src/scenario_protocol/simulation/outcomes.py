"""Collects the cases of a batch as they finish."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from scenario_protocol.arrays import Array, Columns, join_columns
from scenario_protocol.errors import ScenarioError
from scenario_protocol.simulation.failure import Failure
from scenario_protocol.simulation.geometry.contact import Contacts
from scenario_protocol.simulation.measures.impact import EnergyModel, Impact, impact_columns
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol.simulation.scenes import SceneBatch
from scenario_protocol.simulation.world import Moment

_BY_CASE = ("failures", "traces", "output")
_NUMBERS = (
    "collision_time",
    "impact_speed",
    "ego_impact_speed",
    "target_impact_speed",
    "relative_impact_speed",
    "impact_energy",
    "contact_offset",
    "end_time",
    "pet",
    "initial_speed",
    "closing_speed",
    "late_contact_time",
    "late_contact_speed",
)


@dataclass
class Outcomes:
    """Keys of the dicts, like rows of the columns, are the cases' positions in the batch."""

    columns: Columns
    failures: dict[int, Failure] = field(default_factory=dict)
    traces: dict[int, Trace] = field(default_factory=dict)
    output: dict[int, str] = field(default_factory=dict)
    batch_failed: bool = False
    inputs: dict[str, str] = field(default_factory=dict)
    """A digest of each file and variable that the batch's controllers read."""
    impacts: list[tuple[Array, Impact]] = field(default_factory=list)
    """Some cases' positions, and their collisions. Not kept when the batch is split."""

    @classmethod
    def blank(cls, cases: int) -> Outcomes:
        columns: Columns = {
            "collided": np.zeros(cases, bool),
            "intervened": np.zeros(cases, bool),
            "collided_with": np.full(cases, None),
            "end_reason": np.full(cases, "error", dtype=object),
        }
        return cls(columns | {name: np.full(cases, np.nan) for name in _NUMBERS})

    @classmethod
    def failed(cls, cases: int, failure: Failure) -> Outcomes:
        outcomes = cls.blank(cases)
        outcomes.put_failures(dict.fromkeys(range(cases), failure))
        outcomes.batch_failed = True
        return outcomes

    @classmethod
    def joined(cls, pieces: list[Outcomes]) -> Outcomes:
        whole, first = cls(join_columns([piece.columns for piece in pieces])), 0
        for piece in pieces:
            for name in _BY_CASE:
                entries = getattr(piece, name).items()
                getattr(whole, name).update({first + case: entry for case, entry in entries})
            whole.batch_failed |= piece.batch_failed
            whole.inputs |= piece.inputs
            first += piece.cases
        return whole

    @property
    def cases(self) -> int:
        return len(self.columns["collided"])

    def harmlessness(self) -> Array:
        """A number that rises from the hardest impact to the widest miss."""
        miss = np.nan_to_num(self.columns.get("min_distance", np.zeros(self.cases)), nan=np.inf)
        return np.where(self.columns["collided"], -self.columns["impact_speed"], miss)

    def worst_first(self) -> Array:
        return np.argsort(self.harmlessness(), kind="stable")

    def split(self, sizes: list[int]) -> list[Outcomes]:
        ends = np.cumsum(sizes)
        starts = (ends - sizes).tolist()
        parts = [
            Outcomes({name: column[start:end] for name, column in self.columns.items()})
            for start, end in zip(starts, ends.tolist(), strict=True)
        ]
        for name in _BY_CASE:
            for case, entry in getattr(self, name).items():
                number = bisect_right(starts, case) - 1
                getattr(parts[number], name)[case - starts[number]] = entry
        for part in parts:
            part.batch_failed, part.inputs = self.batch_failed, self.inputs
        return parts

    def spread(self, cases: Array, size: int) -> Outcomes:
        """These outcomes as the given cases of a larger batch, whose other rows are blank."""
        whole = Outcomes.blank(size)
        flags = (name for name, column in self.columns.items() if column.dtype == bool)
        whole.columns |= {name: np.zeros(size, bool) for name in flags}
        whole.put(cases, self.columns)
        for name in _BY_CASE:
            entries = getattr(self, name).items()
            setattr(whole, name, {int(cases[case]): entry for case, entry in entries})
        whole.batch_failed, whole.inputs = self.batch_failed, self.inputs
        return whole

    def put(self, cases: Array, values: Columns) -> None:
        for name, value in values.items():
            if name not in self.columns:
                blank = np.nan if np.asarray(value).dtype.kind in "fiu" else None
                self.columns[name] = np.full(self.cases, blank)
            self.columns[name][cases] = value

    def put_start(self, start: Moment) -> None:
        """What the procedure, the requirements and the weights need to know of each scene."""
        speed, target = start.world.speed[0], start.scenes.nominal_target_speed
        along = start.truth.pair.cos[0]
        # A crossing target's speed does not count against the ego's, as in UN R152.
        self.columns["closing_speed"][:] = speed - target * along
        self.columns["initial_speed"][:] = speed

    def put_contacts(self, scenes: SceneBatch, contacts: Contacts, energy: EnergyModel) -> None:
        if not len(contacts.rows):
            return
        columns = impact_columns(contacts.impact, energy)
        if not (np.isfinite(columns["impact_energy"]) & (columns["impact_energy"] >= 0)).all():
            raise ScenarioError(
                "the impact-energy model gave a value that is negative or not finite"
            )
        cases = scenes.case[contacts.rows]
        self.put(cases, columns | {"collision_time": contacts.time, "end_time": contacts.time})
        self.impacts.append((cases, contacts.impact))
        self.columns["collided"][cases] = True
        self.columns["end_reason"][cases] = "contact"
        struck = scenes.placement[contacts.rows] * len(scenes.exists) + contacts.user
        distinct, which = np.unique(struck, return_inverse=True)
        names = [
            scenes.placements[placement].scene.road_users[user].name
            for placement, user in zip(*np.divmod(distinct, len(scenes.exists)), strict=True)
        ]
        self.columns["collided_with"][cases] = np.array(names, dtype=object)[which]

    def put_late_contacts(self, scenes: SceneBatch, contacts: Contacts) -> None:
        """Those after the end of a case, which leave its result as it is."""
        ego, other = contacts.impact.ego, contacts.impact.other
        speed = np.hypot(ego.vx - other.vx, ego.vy - other.vy)
        values = {"late_contact_time": contacts.time, "late_contact_speed": speed}
        self.put(scenes.case[contacts.rows], values)

    def put_failures(self, failures: dict[int, Failure]) -> None:
        """A failed case keeps no measurement: half a run is no evidence."""
        self.failures |= failures
        if not failures:
            return
        cases = np.array(list(failures))
        for column in self.columns.values():
            column[cases] = {"b": False, "O": None}.get(column.dtype.kind, np.nan)
        self.columns["end_reason"][cases] = "error"
        self.columns["end_time"][cases] = [failure.time for failure in failures.values()]
