"""Tick-by-tick records of cases, for replays and for rating their realism."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns
from scenario_protocol.scenario.roads import outline
from scenario_protocol.simulation.controllers.answers import Decision
from scenario_protocol.simulation.geometry.bends import NEVER
from scenario_protocol.simulation.geometry.contact import Contacts
from scenario_protocol.simulation.measures.measurements import least
from scenario_protocol.simulation.perception.tracking import Perception
from scenario_protocol.simulation.scenes import EGO, OBJECTS, TARGET
from scenario_protocol.simulation.state import State

_MOTION = ("x", "y", "heading", "speed", "acceleration")
_FLAGS = ("present", "detected", "hidden")
_PER_CASE = ("time", "command", "warning", "ttc", "sensed_ttc")
SIGNAL_PREFIX = "signal_"
ROAD_MARGIN = 30.0


@dataclass(frozen=True)
class Trace:
    """The record of one case. `columns` has a row for each tick, and one for the case's end."""

    columns: Columns
    road_users: list[dict[str, Any]]
    """For each road user: its name, its body's fields, the `prefix` of its columns, and its `route`
    as [x, y] points. The ego's entry also has the `road`, as `outline` gives it.
    """


class Recorder:
    """Records all wanted cases together, and cuts the record into traces at the end."""

    def __init__(self, start: State, wanted: Array) -> None:
        self._start, self._wanted = start, wanted.copy()
        self._frames: list[tuple[Array, Array, Array]] = []
        self._optional: list[str] = []
        """The names of the columns so far that only some cases have. They follow `_PER_CASE`."""
        self._outlines: dict[int, list[dict[str, Any]]] = {}

    def note(
        self, state: State, perception: Perception, obstructed: Array | bool, decision: Decision
    ) -> None:
        if not len(rows := np.flatnonzero(self._wanted[state.scenes.case])):
            return
        users = np.zeros((len(_MOTION) + len(_FLAGS), *state.x.shape), np.float32)
        for field, name in zip(users, _MOTION, strict=False):
            field[:] = getattr(state, name)
        users[-3], users[-2, OBJECTS], users[-1, OBJECTS] = (
            state.present,
            perception.really_detected,
            obstructed,
        )
        own = [
            np.full(state.cases, state.time),
            np.where(decision.commanded, decision.acceleration, np.nan),
            decision.warning,
            least(state.truth.ttc, state.scenes.solid[OBJECTS]),
            least(perception.prediction.ttc, perception.detected),
        ]
        optional = {SIGNAL_PREFIX + name: values for name, values in decision.signals.items()}
        if perception.ghost_slots:
            optional |= _nearest_ghost(perception)
        if decision.steering is not None:
            optional["steering_command"] = decision.steering
        if (turning := state.turning) is not None:
            for name in ("steering", "yaw_rate"):
                optional[name] = np.where(turning.steered, getattr(turning, name), np.nan)
        self._optional += [name for name in optional if name not in self._optional]
        own += [optional.get(name, np.full(state.cases, np.nan)) for name in self._optional]
        self._frames.append(
            (state.scenes.case[rows], users.take(rows, axis=-1), np.array(own)[:, rows])
        )

    def note_end(
        self, before: State, after: State, ended: Array, contacts: Contacts | None
    ) -> None:
        """Add a last frame for each case that ends in this tick, moved on to its last instant."""
        recorded = self._wanted[after.scenes.case]
        if not len(rows := np.flatnonzero(recorded & ended)):
            return
        time = np.full(after.cases, after.time)
        if contacts is not None:
            time[contacts.rows] = np.maximum(contacts.time, before.time)
        cases, users, own = (array[..., ended[recorded]] for array in self._frames[-1])
        share = (time[rows] - before.time) / (after.time - before.time)
        for index, name in enumerate(_MOTION):
            first, last = getattr(before, name)[:, rows], getattr(after, name)[:, rows]
            users[index] = first + (last - first) * share
        own[3:5] = np.maximum(own[3:5] - (time[rows] - before.time), 0)
        own[0] = time[rows]
        self._frames.append((cases, users, own))
        self._wanted[cases] = False

    def traces(self) -> dict[int, Trace]:
        if not self._frames:
            return {}
        for at, (cases, users, own) in enumerate(self._frames):
            if missing := len(_PER_CASE) + len(self._optional) - len(own):
                self._frames[at] = (
                    cases,
                    users,
                    np.vstack([own, np.full((missing, len(cases)), np.nan)]),
                )
        cases, users, own = (
            np.concatenate(parts, axis=-1) for parts in zip(*self._frames, strict=True)
        )
        order = np.argsort(cases, kind="stable")
        numbers, starts = np.unique(cases[order], return_index=True)
        pieces = (
            np.split(array.take(order, axis=-1), starts[1:], axis=-1) for array in (users, own)
        )
        return {
            case: self._trace(case, *found)
            for case, *found in zip(numbers.tolist(), *pieces, strict=True)
        }

    def _trace(self, case: int, users: Array, own: Array) -> Trace:
        columns = dict(zip(_PER_CASE, own, strict=False))
        columns["warning"] = columns["warning"] > 0
        flags, described = users[len(_MOTION) :] > 0, []
        for number, user in enumerate(self._start.road_users(case)):
            prefix = {EGO: "ego", TARGET: "target"}.get(number, f"other{number - TARGET}")
            columns |= {f"{prefix}_{name}": users[at, number] for at, name in enumerate(_MOTION)}
            if number != EGO:
                columns |= {f"{prefix}_{name}": flags[at, number] for at, name in enumerate(_FLAGS)}
            planned = max(user.speed, float(users[3, number].max())) * float(own[0, -1])
            along = np.linspace(-ROAD_MARGIN, planned + ROAD_MARGIN, 80 if user.path._curve else 2)
            route = np.array(user.path.pose(user.start + along)[:2]).T.round(2).tolist()
            more = {"name": user.name, "prefix": prefix, "route": route, "present": user.present}
            described.append(vars(user.body) | more)
        optional = dict(zip(self._optional, own[len(_PER_CASE) :], strict=True))
        columns |= {
            name: column for name, column in sorted(optional.items()) if not np.isnan(column).all()
        }
        if (road := self._start.scenes.scene(case).road) is not None:
            if id(road) not in self._outlines:
                self._outlines[id(road)] = outline(road)
            described[EGO]["road"] = self._outlines[id(road)]
        return Trace(columns, described)


def _nearest_ghost(perception: Perception) -> Columns:
    """The reported x and y of the ghost with the least TTC, or NaN in a case without a ghost."""
    slots, prediction = slice(perception.ghost_slots), perception.prediction
    reported = perception.detected[slots]
    urgency = np.where(reported, np.minimum(prediction.ttc[slots], NEVER), np.inf)
    chosen = urgency.argmin(axis=0), np.arange(reported.shape[1])
    return {
        f"ghost_{name}": np.where(reported[chosen], values[chosen], np.nan)
        for name, values in zip("xy", prediction.objects, strict=False)
    }
