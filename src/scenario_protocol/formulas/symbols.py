"""Stand-ins for arrays, which record the operations that numpy is asked to do with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan"}
_LOGIC = {"bitwise_and", "bitwise_or", "invert", "any", "all"}
REDUCTIONS = {"min", "max", "any", "all"}


@dataclass(frozen=True, eq=False)
class Value:
    """One element of a formula's work. Its rank is 0, 1 for (cases,), or 2 for (rows, cases)."""

    operation: str
    """The operation's name in numpy, or else `given`, `constant` or `as_float`."""
    operands: tuple[Value, ...] = ()
    is_flag: bool = False
    rank: int = 0
    needs_all_rows: bool = False
    number: float = 0.0
    """The value, if this is a constant."""


class Values:
    """Makes each value once, so that what two parts of a formula share is worked out once."""

    def __init__(self) -> None:
        self.made: dict[object, Value] = {}
        """All values so far. Each comes after its operands."""

    def given(self, name: str, is_flag: bool, rank: int) -> Value:
        return self.made.setdefault(name, Value("given", (), is_flag, rank))

    def of(self, operand: Any) -> Value:
        if isinstance(operand, Symbol):
            return operand.value
        if np.ndim(operand):
            raise TypeError("a formula takes its arrays from its arguments")
        is_flag, number = np.asarray(operand).dtype == bool, float(operand)
        constant = Value("constant", is_flag=is_flag, number=number)
        return self.made.setdefault((is_flag, number.hex()), constant)

    def as_float(self, value: Value) -> Value:
        return self._make("as_float", (value,), False) if value.is_flag else value

    def apply(self, operation: str, *operands: Value) -> Value:
        flags = len(operands) if operation in _LOGIC else 0
        if operation == "where":
            flags = 3 if operands[1].is_flag and operands[2].is_flag else 1
        conditions, numbers = operands[:flags], operands[flags:]
        if any(not condition.is_flag for condition in conditions):
            raise TypeError(f"{operation} takes Booleans")
        if numbers and all(number.is_flag for number in numbers):
            raise TypeError(f"{operation} takes numbers; for Booleans, use & | ~")
        is_flag = not numbers or operation in _COMPARISONS
        return self._make(operation, (*conditions, *map(self.as_float, numbers)), is_flag)

    def _make(self, operation: str, operands: tuple[Value, ...], is_flag: bool) -> Value:
        if (known := self.made.get(key := (operation, operands))) is not None:
            return known
        rank = max(operand.rank for operand in operands)
        needs_all_rows = any(operand.needs_all_rows for operand in operands)
        if rank == 2 and needs_all_rows:
            raise TypeError("a formula cannot go back to rows with what it has reduced them to")
        if operation in REDUCTIONS:
            if rank != 2:
                raise TypeError("a formula can reduce only rows")
            rank, needs_all_rows = 1, True
        return self.made.setdefault(key, Value(operation, operands, is_flag, rank, needs_all_rows))


def _reduction(operation: str) -> Callable[..., Symbol]:
    def reduce(symbol: Symbol, axis: int) -> Symbol:
        if axis != 0:
            raise TypeError("a formula can reduce only rows")
        return symbol.apply(operation, symbol)

    return reduce


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array or a float while a formula is traced. Writing changes its `value`."""

    def __init__(
        self, values: Values, value: Value, part: Callable[[Any], Symbol] | None = None
    ) -> None:
        """For an array that the formula was given, `part` returns the symbol of an indexed part."""
        self._values, self.value, self._part = values, value, part

    min, max, any, all = map(_reduction, ("min", "max", "any", "all"))

    def apply(self, operation: str, *inputs: Any) -> Symbol:
        return Symbol(self._values, self._values.apply(operation, *map(self._values.of, inputs)))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: tuple[Symbol, ...] = ()
    ) -> Symbol:
        if method != "__call__":
            raise TypeError(f"a formula cannot use {ufunc.__name__}.{method}")
        result = self.apply(ufunc.__name__, *inputs)
        if not out:
            return result
        out[0][:] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Symbol:
        if function is not np.where:
            raise TypeError(f"a formula cannot use {function.__name__}")
        return self.apply("where", *inputs)

    def __getitem__(self, key: Any) -> Symbol:
        if key == slice(None):
            return self
        if self._part is None:
            raise TypeError("a formula can index only the arrays that it is given")
        return self._part(key)

    def __setitem__(self, key: Any, new: Any) -> None:
        target, value = self[key], self._values.of(new)
        old = target.value
        if not old.rank or value.rank != old.rank or (old.is_flag and not value.is_flag):
            raise TypeError("a formula can write to an array only what has its shape and kind")
        target.value = value if old.is_flag else self._values.as_float(value)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a float or an array; use numpy.where")

    def __iter__(self) -> None:
        raise TypeError("a formula cannot loop over an array")
