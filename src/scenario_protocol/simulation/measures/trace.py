"""Tick-by-tick records of cases, for replays and for realism."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.simulation.controllers.calls import Decision
from scenario_protocol.simulation.geometry.contact import Contacts
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.world import Moment

_MOTION = ("x", "y", "heading", "speed", "acceleration")
_PER_CASE = ("time", "command", "warning", "ttc", "sensed_ttc")
ROAD_MARGIN = 30.0


@dataclass(frozen=True)
class Trace:
    """One case. `columns` has a row for each tick, and a last one for the instant that it ended."""

    columns: Columns
    road_users: list[dict[str, Any]]
    """Each one's name and body, the prefix of its columns, and its `route` as [x, y] points."""


class Recorder:
    def __init__(self, start: Moment, wanted: Array) -> None:
        self._start = start
        self._wanted = wanted.copy()
        self._frames: list[tuple[Array, Array, Array]] = []

    def note(
        self, moment: Moment, perception: Perception, obstructed: Array | bool, decision: Decision
    ) -> None:
        world, scenes = moment.world, moment.scenes
        rows = np.flatnonzero(self._wanted[scenes.case])
        users = np.zeros((len(_MOTION) + 3, *world.x.shape), np.float32)
        users[: len(_MOTION)] = [getattr(world, name) for name in _MOTION]
        users[-3], users[-2, 1:], users[-1, 1:] = world.present, perception.detected, obstructed
        own = [
            np.full(scenes.cases, world.time),
            np.where(decision.commanded, decision.acceleration, np.nan),
            decision.warning,
            np.where(scenes.solid[1:], moment.truth.ttc, np.inf).min(axis=0),
            np.where(perception.detected, perception.outlook.ttc, np.inf).min(axis=0),
        ]
        self._frames.append((scenes.case[rows], users[..., rows], np.array(own)[:, rows]))

    def note_end(
        self, before: Moment, after: Moment, ended: Array, contacts: Contacts | None
    ) -> None:
        """Repeat the tick's frame for the cases that end in it, moved on to their last instant."""
        old, new = before.world, after.world
        time = np.full(after.scenes.cases, new.time)
        if contacts is not None:
            time[contacts.rows] = np.maximum(contacts.time, old.time)
        recorded = self._wanted[after.scenes.case]
        rows = np.flatnonzero(recorded & ended)
        cases, users, own = (array[..., ended[recorded]] for array in self._frames[-1])
        share = (time[rows] - old.time) / (new.time - old.time)
        for index, name in enumerate(_MOTION):
            first, last = getattr(old, name)[:, rows], getattr(new, name)[:, rows]
            users[index] = first + (last - first) * share
        own[3:] = np.maximum(own[3:] - (time[rows] - old.time), 0)
        own[0] = time[rows]
        self._frames.append((cases, users, own))
        self._wanted[cases] = False

    def traces(self) -> dict[int, Trace]:
        if not self._frames:
            return {}
        cases, users, own = (
            np.concatenate(parts, axis=-1) for parts in zip(*self._frames, strict=True)
        )
        order = np.argsort(cases, kind="stable")
        numbers, starts = np.unique(cases[order], return_index=True)
        return {
            int(case): self._trace(int(case), users.take(ticks, axis=-1), own.take(ticks, axis=-1))
            for case, ticks in zip(numbers, np.split(order, starts[1:]), strict=True)
        }

    def _trace(self, case: int, users: Array, own: Array) -> Trace:
        columns = dict(zip(_PER_CASE, own, strict=True))
        columns["warning"] = columns["warning"] > 0
        described = []
        for number, user in enumerate(self._start.world.road_users(case)):
            prefix = ("ego", "target")[number] if number < 2 else f"other{number - 1}"
            for index, name in enumerate(_MOTION):
                columns[f"{prefix}_{name}"] = users[index, number]
            if number:
                for index, name in enumerate(("present", "detected", "hidden"), len(_MOTION)):
                    columns[f"{prefix}_{name}"] = users[index, number] > 0
            planned = max(user.speed, float(users[3, number].max())) * float(own[0, -1])
            along = np.linspace(-ROAD_MARGIN, planned + ROAD_MARGIN, 80 if user.path._curve else 2)
            route = np.array(user.path.pose(user.start + along)[:2]).T.round(2).tolist()
            described.append(
                asdict(user.body) | {"name": user.name, "prefix": prefix, "route": route}
            )
        return Trace(columns, described)
