"""Reads what a controller returns, and explains what is wrong with an invalid answer."""

from __future__ import annotations

import math
import reprlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array, Columns, PerCase
from scenario_protocol.simulation.failure import BadCommandError
from scenario_protocol.sut.command import BatchCommand, Command

MOST_SIGNALS, LONGEST_SIGNAL_NAME = 32, 60
_A = {"acceleration": "an acceleration", "steering": "a steering angle"}


@dataclass
class Decision(PerCase):
    """The controllers' commands in one tick, as arrays (cases,).

    `acceleration` is in m/s², and is 0 where `commanded` is false.
    """

    acceleration: Array
    commanded: Array
    warning: Array
    comfort: Array | None = None
    """Which commands are marked as comfort commands. It may be None if none is."""
    steering: Array | None = None
    """The steering angles in radians: NaN for a case without one, and None if no case has one."""
    signals: Columns = field(default_factory=dict)

    @classmethod
    def none(cls, cases: int) -> Decision:
        return cls(np.zeros(cases), np.zeros(cases, bool), np.zeros(cases, bool))

    def spread(self, rows: Array, cases: int) -> Decision:
        """Place this decision at `rows` in a batch of `cases` cases, with no command elsewhere."""
        if len(rows) == cases:
            return self

        def whole(values: Array, filler: float = 0) -> Array:
            array = np.full(cases, filler, values.dtype)
            array[rows] = values
            return array

        return Decision(
            whole(self.acceleration),
            whole(self.commanded),
            whole(self.warning),
            None if self.comfort is None else whole(self.comfort),
            None if self.steering is None else whole(self.steering, np.nan),
            {name: whole(values) for name, values in self.signals.items()},
        )


class Answers:
    """Gathers the answers of one tick, case by case."""

    def __init__(self, cases: int) -> None:
        self._cases = cases
        self._rows: list[int] = []
        self._accelerations: list[float] = []
        self._warnings: list[int] = []
        self._comforts: list[int] = []
        self._angles: dict[int, float] = {}
        self._signals: Columns = defaultdict(lambda: np.full(cases, np.nan))

    def add(self, row: int, answer: Any, known_signals: set[str]) -> None:
        """Add one case's answer, which is a `Command` or a bare acceleration.

        Raises `BadCommandError` if the answer is invalid.
        """
        if isinstance(answer, Command):
            if answer.warning is not False and _read_flag(answer.warning, "warning"):
                self._warnings.append(row)
            if answer.comfort is not False and _read_flag(answer.comfort, "comfort"):
                self._comforts.append(row)
            if answer.steering is not None:
                self._angles[row] = _read_number(answer.steering, "steering")
            if answer.signals is not None:
                for name, value in _read_signals(answer.signals, known_signals).items():
                    self._signals[name][row] = value
            if (answer := answer.acceleration) is None:
                return
        if type(answer) is not float or not math.isfinite(answer):
            answer = _read_number(answer, "acceleration")
        self._rows.append(row)
        self._accelerations.append(answer)

    def decision(self) -> Decision:
        decision = Decision.none(self._cases)
        if self._rows:
            rows = np.array(self._rows)
            decision.acceleration[rows], decision.commanded[rows] = self._accelerations, True
        if self._warnings:
            decision.warning[self._warnings] = True
        if self._comforts:
            decision.comfort = np.zeros(self._cases, bool)
            decision.comfort[self._comforts] = decision.commanded[self._comforts]
        if self._angles:
            decision.steering = np.full(self._cases, np.nan)
            decision.steering[list(self._angles)] = list(self._angles.values())
        decision.signals = dict(self._signals)
        return decision


def _unwrapped(value: Any) -> Any:
    """Unwrap an array or tensor of one element, as learned policies return. Keep other values."""
    is_single = hasattr(value, "item") and math.prod(getattr(value, "shape", (0,))) == 1
    return value.item() if is_single and not np.ma.is_masked(value) else value


def _read_number(answer: Any, name: str) -> float:
    value = _unwrapped(answer)
    if not isinstance(value, Real) or isinstance(value, bool):
        raise BadCommandError(
            f"returned {reprlib.repr(answer)} as its {name}; return a Command, a number or None"
        )
    if not math.isfinite(value):
        raise BadCommandError(f"returned {_A[name]} of {value}")
    return float(value)


def _read_flag(answer: Any, name: str) -> bool:
    if not isinstance(value := _unwrapped(answer), int):
        raise BadCommandError(f"returned {reprlib.repr(answer)} as its {name}; use True or False")
    return bool(value)


def _read_signals(signals: Any, known: set[str]) -> dict[str, float]:
    """Check a command's signals, and return them as floats.

    `known` holds the signal names that this controller has used so far. New names are added to it.
    """
    _check_names(signals, known)
    numbers = {}
    for name, answer in signals.items():
        value = answer if type(answer) is float else _unwrapped(answer)
        if not isinstance(value, Real | None):
            raise BadCommandError(
                f"returned {reprlib.repr(answer)} as its signal '{name}'; it takes a number"
            )
        numbers[name] = math.nan if value is None else float(value)
    return numbers


def _check_names(signals: Any, known: set[str]) -> None:
    if not isinstance(signals, Mapping):
        raise BadCommandError(f"returned {reprlib.repr(signals)} as its signals; use a dict")
    for name in signals.keys() - known:
        if not (isinstance(name, str) and name.isprintable()) or len(name) > LONGEST_SIGNAL_NAME:
            raise BadCommandError(
                f"named a signal {reprlib.repr(name)}; use text of up to {LONGEST_SIGNAL_NAME} "
                "characters"
            )
        known.add(name)
    if len(known) > MOST_SIGNALS:
        raise BadCommandError(f"has used more than {MOST_SIGNALS} names for its signals")


def read_batch_answer(answer: Any, cases: int, known_signals: set[str]) -> Decision:
    if isinstance(answer, Command):
        marks: dict[str, Any] = {
            name: getattr(answer, name) for name in ("steering", "comfort", "signals")
        }
        answer = BatchCommand(answer.acceleration, answer.warning, **marks)
    elif not isinstance(answer, BatchCommand):
        answer = BatchCommand(answer)
    warning = _column(answer.warning, "warning", "b", cases)
    if answer.acceleration is None:
        decision = Decision(np.zeros(cases), np.zeros(cases, bool), warning)
    else:
        where = _column(answer.where, "where", "b", cases)
        acceleration = np.where(
            where, _column(answer.acceleration, "acceleration", "fiu", cases), 0
        )
        decision = Decision(acceleration.astype(float, copy=False), where, warning)
    if answer.comfort is not False:
        decision.comfort = _column(answer.comfort, "comfort", "b", cases) & decision.commanded
    if answer.steering is not None:
        where = _column(answer.steering_where, "steering_where", "b", cases)
        angles = _column(answer.steering, "steering", "fiu", cases)
        # NaN now means no command, so a NaN from the controller becomes inf to stay a fault.
        decision.steering = np.where(where, np.where(np.isnan(angles), np.inf, angles), np.nan)
        decision.steering = decision.steering.astype(float) if where.any() else None
    if answer.signals is not None:
        _check_names(answer.signals, known_signals)
        decision.signals = {
            name: _column(values, f"signal '{name}'", "fiub", cases).astype(float)
            for name, values in answer.signals.items()
        }
    return decision


def _column(value: Any, name: str, kinds: str, cases: int) -> Array:
    array = np.array(value)
    if np.ma.isMaskedArray(value) or array.dtype.kind not in kinds:
        wanted = "Booleans" if kinds == "b" else "plain numbers"
        raise BadCommandError(f"returned {reprlib.repr(value)} as its {name}; it takes {wanted}")
    if array.shape not in ((), (cases,), (cases, 1)):
        raise BadCommandError(
            f"returned its {name} in the shape {array.shape}, but {cases} cases are running"
        )
    return array.ravel() if array.shape else np.full(cases, array)
