"""Runs each call of a formula compiled if it can, and decides when compiling is worth the wait."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from scenario_protocol.formulas.compiler import UNLIKE, compiler
from scenario_protocol.formulas.listing import listing_of

PATIENCE = 0.002
"""A formula is compiled once it has taken this many seconds on numpy.

Each further attempt waits half as long again, so that arguments which can never be compiled for
cost little.
"""

P = ParamSpec("P")
T = TypeVar("T")


class _Formula:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.variants: tuple[Callable[..., Any], ...] = ()
        """The compiled versions, each for one kind of arguments. The one that last fitted
        is first.
        """
        self._seconds, self._attempts = 0.0, 0

    def run_otherwise(self, arguments: tuple[Any, ...]) -> Any:
        """Run a call that the first variant does not fit: by another variant, or else on numpy."""
        variants = self.variants
        for variant in variants[1:]:
            if (found := variant(*arguments)) is not UNLIKE:
                self.variants = (variant, *(other for other in variants if other is not variant))
                return found
        if self._seconds >= PATIENCE * 1.5**self._attempts and self not in _due:
            self._seconds, self._attempts = 0.0, self._attempts + 1
            _due[self] = arguments
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            found = self.function(*arguments)
        self._seconds += time.perf_counter() - started
        return found


_due: dict[_Formula, tuple[Any, ...]] = {}
"""The formulas that are to be compiled, each with the arguments of one call."""
_compiling = threading.Lock()
_faults: dict[str, str] = {}
"""Why a formula could not be compiled, by its name. That only costs time, so it ends no run."""


def formula(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function as a formula. It can then be called with positional arguments only."""
    this = _Formula(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if this.variants and (found := this.variants[0](*arguments)) is not UNLIKE:
            return found
        return this.run_otherwise(arguments)

    return call  # type: ignore[return-value]


def compile_what_pays() -> None:
    """Compile the formulas that are due, which may take a second.

    Call this between ticks, where no controller's time limit runs.
    """
    with _compiling:
        while _due:
            this, arguments = _due.popitem()
            if isinstance(llvm := compiler(), str):
                _faults["every formula"] = llvm
                continue
            try:
                compiled = llvm.function(listing_of(this.function, arguments), len(arguments))
            except Exception as error:
                _faults[f"the formula {this.function.__qualname__}"] = repr(error)
            else:
                this.variants = (compiled, *this.variants)


def why_on_numpy() -> list[str]:
    """Return a sentence for each formula that was worth compiling here, and was not compiled."""
    return [f"Not compiled, and so slower: {name}, since {why}" for name, why in _faults.items()]
