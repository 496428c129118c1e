"""Finds what a formula reads, works out and writes, by calling it with symbols."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from scenario_protocol.formulas.symbols import Symbol, Value, Values


class Operand(NamedTuple):
    """A float or an array that the machine code is handed, under its name in the Python code."""

    name: str
    is_flag: bool
    rank: int
    read: Value | None = None
    written: Value | None = None


class Listing(NamedTuple):
    """The operations of a formula, for arguments like those of one call."""

    fetching: list[str]
    """Lines of Python that take the operands from `a0, a1, ...`, or else return `UNLIKE`."""
    constants: dict[str, Any]
    """The values of the names that those lines use."""
    given: list[Operand]
    results: list[Operand]
    returning: str
    """A Python expression that puts the results into the form that the formula returns."""
    steps: list[Value]
    """Each value that the results need, after its operands."""


def listing_of(function: Callable[..., Any], arguments: Sequence[Any]) -> Listing:
    tracer = _Tracer()
    returned = function(
        *(tracer.stand_in(f"a{at}", argument) for at, argument in enumerate(arguments))
    )
    return tracer.listing(returned)


class _Given(NamedTuple):
    real: Any
    symbol: Symbol
    at_first: Value


class _Tracer:
    def __init__(self) -> None:
        self._values, self._fetching = Values(), list[str]()
        self._constants: dict[str, Any] = {}
        self._given: dict[str, _Given] = {}
        self._parts: dict[str, Any] = {}
        self._results: list[Operand] = []

    def stand_in(self, name: str, real: Any) -> Any:
        """Return a stand-in for a real value, and add a check of all that the formula may
        rely on.
        """
        kind = self._constant(type(real))
        if isinstance(real, float):
            self._require(f"isinstance({name}, float)")
            return self._symbol(name, real)
        if real is None or isinstance(real, int | str | np.generic):
            self._require(f"type({name}) is {kind} and {name} == {self._constant(real)}")
            return real
        if isinstance(real, tuple | list):
            self._require(f"type({name}) is {kind} and len({name}) == {len(real)}")
            names = [f"{name}_{at}" for at in range(len(real))]
            self._fetching.append(f"[{', '.join(names)}] = {name}")
            items = list(map(self.stand_in, names, real))
            return real._make(items) if hasattr(real, "_make") else type(real)(items)
        self._require(f"type({name}) is {kind}")
        return self._symbol(name, real) if type(real) is np.ndarray else _Holder(self, name, real)

    def attribute(self, owner: str, real: Any, attribute: str) -> Any:
        return self._part(f"{owner}.{attribute}", getattr(real, attribute))

    def item(self, owner: str, real: Any, key: Any) -> Any:
        if not isinstance(key, int | str | slice | tuple):
            raise TypeError("a formula can index only by a constant")
        return self._part(f"{owner}[{key!r}]", real[key])

    def _part(self, expression: str, real: Any) -> Any:
        if expression not in self._parts:
            name = f"p{len(self._fetching)}"
            self._fetching.append(f"{name} = {expression}")
            self._parts[expression] = self.stand_in(name, real)
        return self._parts[expression]

    def _symbol(self, name: str, real: Any) -> Symbol:
        is_flag = isinstance(real, np.ndarray) and real.dtype == bool
        value = self._values.given(name, is_flag, np.ndim(real))
        symbol = Symbol(self._values, value, partial(self.item, name, real))
        self._given[name] = _Given(real, symbol, value)
        return symbol

    def _require(self, condition: str) -> None:
        self._fetching.append(f"if not ({condition}): return UNLIKE")

    def _constant(self, value: Any) -> str:
        self._constants[name := f"c{len(self._constants)}"] = value
        return name

    def _returning(self, returned: Any) -> str:
        if returned is None:
            return "None"
        if isinstance(returned, tuple):
            items = "".join(f"{self._returning(part)}, " for part in returned)
            return f"tuple.__new__({self._constant(type(returned))}, ({items}))"
        if not isinstance(returned, Symbol) or not (value := returned.value).rank:
            raise TypeError("a formula returns arrays")
        name = f"r{len(self._results)}"
        self._results.append(Operand(name, value.is_flag, value.rank, written=value))
        return name

    def listing(self, returned: Any) -> Listing:
        returning = self._returning(returned)
        written = {
            name: array.symbol.value
            for name, array in self._given.items()
            if array.symbol.value is not array.at_first
        }
        needed = {*written.values(), *(operand.written for operand in self._results)}
        for value in reversed(self._values.made.values()):
            if value in needed:
                needed.update(value.operands)
        given = [
            Operand(name, old.is_flag, old.rank, old if old in needed else None, written.get(name))
            for name, (_, _, old) in self._given.items()
            if old in needed or name in written
        ]
        self._check(given)
        steps = [value for value in self._values.made.values() if value in needed]
        return Listing(self._fetching, self._constants, given, self._results, returning, steps)

    def _check(self, given: list[Operand]) -> None:
        reals = {operand.name: self._given[operand.name].real for operand in given}
        if any(np.ndim(real) not in (1, 2) for real in reals.values() if type(real) is np.ndarray):
            raise TypeError("the arrays of a formula are (cases,) or (rows, cases)")
        for name in (operand.name for operand in given if operand.written is not None):
            if sum(np.may_share_memory(reals[name], real) for real in reals.values()) > 1:
                raise TypeError("a formula writes to an array that it also has by another way")


class _Holder:
    """Stands for any object that is no array. Its methods are traced, and its properties
    are not.
    """

    def __init__(self, tracer: _Tracer, name: str, real: Any) -> None:
        vars(self).update(_tracer=tracer, _name=name, _real=real)

    def __getattr__(self, attribute: str) -> Any:
        if isinstance(found := getattr(self._real, attribute), MethodType):
            return MethodType(found.__func__, self)
        return self._tracer.attribute(self._name, self._real, attribute)

    def __getitem__(self, key: Any) -> Any:
        return self._tracer.item(self._name, self._real, key)

    # Python assigns again what an operator like += has changed in place.
    def __setattr__(self, attribute: str, value: Any) -> None:
        if value is not getattr(self, attribute):
            raise TypeError("a formula cannot replace an attribute; write to its array")

    def __setitem__(self, key: Any, value: Any) -> None:
        if value is not self[key]:
            raise TypeError("a formula cannot replace an item; write to its array")

    def __bool__(self) -> bool:
        raise TypeError("a formula can ask of an object only whether it is None")

    __iter__ = None
