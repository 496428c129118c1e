"""Types and helpers for structures of numpy arrays whose last axis runs over cases."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = "float | Array"
Columns: TypeAlias = dict[str, Array]

KPH = 1 / 3.6
GRAVITY = 9.81
EARLY = 1e-9
"""Seconds that comparisons of times allow for, since tick times have rounding errors."""

T = TypeVar("T")


class PerCase:
    """Marks a class whose arrays all have cases as their last axis, so `take_cases` can cut it.

    This includes the arrays inside its lists, its dicts and the `PerCase` objects that it holds.
    """


def take_cases(value: T, rows: Array) -> T:
    """Copy `value` with only the cases at `rows`. What holds no array is shared, not copied."""
    taken: Any = value
    if isinstance(value, np.ndarray):
        taken = value.take(rows, axis=-1)
    elif isinstance(value, dict):
        taken = {key: take_cases(item, rows) for key, item in value.items()}
    elif isinstance(value, list):
        taken = [take_cases(item, rows) for item in value]
    elif isinstance(value, PerCase):
        taken = object.__new__(kind := type(value))
        vars(taken).update(
            (name, take_cases(item, rows))
            for name, item in vars(value).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        )
    return cast(T, taken)


def flat_indices(mask: Array) -> Array:
    """Do what `numpy.flatnonzero` does, without its overhead, which adds up over the ticks."""
    return mask.ravel().nonzero()[0]


def nan_as(stand_in: float, values: Array) -> Array:
    """Replace each NaN. For a few values, `numpy.nan_to_num` takes ten times as long."""
    return np.where(np.isnan(values), stand_in, values)


def join_columns(parts: list[Columns]) -> Columns:
    """Stack tables. A column that a table lacks is filled with NaN, or with None if it is text."""
    if len(parts) == 1:
        return dict(parts[0])
    examples = {name: column for part in parts for name, column in part.items()}
    sizes = [len(next(iter(part.values()))) for part in parts]
    return {
        name: np.concatenate(
            [
                part[name]
                if name in part
                else np.full(size, None if example.dtype == object else np.nan)
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name, example in examples.items()
    }


def blank_of(column: Array) -> Any:
    """The value that marks a case as having no value in this column: None, False or NaN."""
    return {"O": None, "b": False}.get(column.dtype.kind, np.nan)


def direction(angle: Number) -> tuple[Array, Array]:
    """The cosine and sine of an angle in radians.

    They are exactly zero at right angles, so that mirrored scenes agree to the bit.
    """
    cos, sin = np.cos(angle), np.sin(angle)
    return np.where(abs(cos) < 1e-12, 0.0, cos), np.where(abs(sin) < 1e-12, 0.0, sin)


def into_frame(x: Number, y: Number, cos: Number, sin: Number) -> tuple[Array, Array]:
    """The components of the vector (x, y) along axes turned by the angle with this cos and sin."""
    return x * cos + y * sin, y * cos - x * sin  # type: ignore[return-value]
