"""Chooses how each call of a formula runs, and when compiling it has become worth the wait."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.formulas import compiler
from scenario_protocol.formulas.listing import Listing, like

FEW_ELEMENTS = 8


class Patience(NamedTuple):
    """How much uncompiled work to put up with, in proportion to the wait that follows."""

    cases: int
    """A batch this large is worth loading numba for at once."""
    seconds_in_all: float
    """Otherwise, it is loaded once all formulas together have taken this long."""
    seconds: float
    """Then a formula is compiled once it has taken this long itself."""

    def is_worth_loading(self, cases: int, spent: float) -> bool:
        return cases >= self.cases or spent >= self.seconds_in_all


WITH_CACHED_CODE, WITHOUT_CACHED_CODE = Patience(200, 1.5, 0.003), Patience(4000, 8.0, 0.2)

P = ParamSpec("P")
T = TypeVar("T")


def _defined_by(source: str) -> Any:
    exec(source, namespace := dict[str, Any]())
    return namespace["run"]


class _Variant:
    """A formula, for arguments of certain ranks."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.listing = Listing.of(function, arguments)
        self.compiled: Callable[..., Any] | None = None
        self.seconds = 0.0
        """Spent on it while uncompiled."""
        ranks = self.listing.ranks
        self.longest = ranks.index(max(ranks))

    @cached_property
    def patience(self) -> Patience:
        is_cached = compiler.cache_file(self.listing).exists()
        return WITH_CACHED_CODE if is_cached else WITHOUT_CACHED_CODE

    @cached_property
    def _run_on_floats(self) -> Any:
        return _defined_by(self.listing.for_floats())

    @cached_property
    def on_arrays(self) -> Any:
        return _defined_by(self.listing.for_numpy())

    def on_floats(self, shape: tuple[int, ...], values: list[Any]) -> list[Any]:
        found = zip(*self._run_on_floats(*(1, *shape)[-2:], *values), strict=True)
        return [np.array(each).reshape(shape) for each in found]


_uncompiled: list[_Variant] = []
_compiling = threading.Lock()


def formula(function: Callable[P, T]) -> Callable[P, T]:
    """Arguments are numbers, arrays (cases,) and (rows, cases), or flat tuples of those.

    The arrays hold floats or Booleans, and those of one rank have the same shape. To use one
    formula in another, call the plain function and not this wrapper.
    """
    variants: dict[tuple[int, ...], _Variant] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        values: list[Any] = []
        for each in arguments:
            values += each if isinstance(each, tuple) else (each,)
        ranks = tuple([getattr(each, "ndim", 0) for each in values])
        if (variant := variants.get(ranks)) is None:
            _uncompiled.append(variant := variants.setdefault(ranks, _Variant(function, arguments)))
        largest = values[variant.longest]
        shape = largest.shape
        if variant.compiled is not None:
            try:
                found = variant.compiled(*(1, *shape)[-2:], *values)
            except TypeError:
                pass  # A backend may report arrays of another type or layout.
            else:
                return like(variant.listing.form, found)
        started = time.perf_counter()
        if 0 < largest.size <= FEW_ELEMENTS:
            found = variant.on_floats(shape, values)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                found = variant.on_arrays(*(1, *shape)[-2:], *values)
        variant.seconds += time.perf_counter() - started
        return like(variant.listing.form, found)

    return call  # type: ignore[return-value]


def compile_what_pays(cases: int) -> None:
    """Call this between ticks, where no controller's time limit runs. It may take seconds."""
    loaded = compiler.numba.cache_info().currsize
    spent = math.inf if loaded else sum(each.seconds for each in _uncompiled)
    if not WITH_CACHED_CODE.is_worth_loading(cases, spent):
        return
    with _compiling:
        for variant in list(_uncompiled):
            patience = variant.patience
            if patience.is_worth_loading(cases, spent) and variant.seconds >= patience.seconds:
                _uncompiled.remove(variant)
                variant.compiled = compiler.compile_listing(variant.listing)


def for_some(flat: Array | None, function: Callable[..., T], *arguments: Any) -> T:
    """A formula for these flat indices into (rows, cases), or all. The others read 0 or False."""
    if flat is None:
        return function(*arguments)
    every = (value for each in arguments for value in _values(each))
    shape = next(value.shape for value in every if np.ndim(value) == 2)
    index = (None, flat % shape[1], flat)

    def chosen(argument: Any) -> Any:
        return like(argument, [each.take(index[each.ndim]) for each in _values(argument)])

    found, whole = function(*map(chosen, arguments)), []
    for each in _values(found):
        whole.append(np.zeros(shape, each.dtype))
        whole[-1].put(flat, each)
    return like(found, whole)  # type: ignore[no-any-return]


def _values(argument: Any) -> tuple[Any, ...]:
    return argument if isinstance(argument, tuple) else (argument,)
