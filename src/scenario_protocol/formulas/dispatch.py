"""Chooses how each call of a formula runs, and when compiling it has become worth the wait."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from scenario_protocol.formulas import compiler
from scenario_protocol.formulas.listing import Listing, like

FEW_ELEMENTS = 8
LARGE_BATCH = 4000
"""So many cases at once are a sweep, for which loading numba pays from the start."""
# In seconds of uncompiled work. Each is about what the step that it holds back would take.
BEFORE_LOADING_NUMBA = 3.0
BEFORE_LOADING_FROM_CACHE = 0.01
BEFORE_COMPILING = 0.5

P = ParamSpec("P")
T = TypeVar("T")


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
    def patience(self) -> float:
        is_cached = compiler.cache_file(self.listing).exists()
        return BEFORE_LOADING_FROM_CACHE if is_cached else BEFORE_COMPILING

    @cached_property
    def _run_on_floats(self) -> Any:
        exec(self.listing.for_floats(), namespace := dict[str, Any]())
        return namespace["run"]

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
            result = like(variant.listing.form, variant.on_floats(shape, values))
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                result = function(*arguments)  # type: ignore[call-arg]
        variant.seconds += time.perf_counter() - started
        return result

    return call  # type: ignore[return-value]


def compile_what_pays(cases: int) -> None:
    """Call this between ticks, where no controller's time limit runs. It may take seconds."""
    loaded = compiler.numba.cache_info().currsize
    spent = sum(each.seconds for each in _uncompiled)
    if not (loaded or cases >= LARGE_BATCH or spent >= BEFORE_LOADING_NUMBA):
        return
    with _compiling:
        for variant in [each for each in _uncompiled if each.seconds >= each.patience]:
            _uncompiled.remove(variant)
            variant.compiled = compiler.compile_listing(variant.listing)
