"""Vocabulary for structs of numpy arrays whose last axis runs over cases."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Number: TypeAlias = "float | Array"
Columns: TypeAlias = dict[str, Array]

KPH = 1 / 3.6
GRAVITY = 9.81

T = TypeVar("T")


def take_cases(value: T, rows: Array) -> T:
    """A copy of an array, or of a dataclass, dict or list of them, with only these cases.

    An array that appears twice is copied once, and stays shared.
    """
    return cast(T, _take(value, rows, {}))


def _take(value: Any, rows: Array, copies: dict[int, Array]) -> Any:
    if isinstance(value, np.ndarray):
        if id(value) not in copies:
            copies[id(value)] = value.take(rows, axis=-1)
        return copies[id(value)]
    if isinstance(value, dict):
        return {key: _take(item, rows, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_take(item, rows, copies) for item in value]
    if fields := getattr(value, "__dataclass_fields__", None):
        return type(value)(**{name: _take(getattr(value, name), rows, copies) for name in fields})
    return value


def join_columns(parts: list[Columns]) -> Columns:
    """Stack tables. A column that a part lacks reads NaN there, or None if it holds text."""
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


def direction(angle: Number) -> tuple[Array, Array]:
    """Cosine and sine, exactly zero at right angles so that mirrored scenes agree to the bit."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.where(abs(cos) < 1e-12, 0.0, cos), np.where(abs(sin) < 1e-12, 0.0, sin)


def into_frame(x: Number, y: Number, cos: Number, sin: Number) -> tuple[Array, Array]:
    """The components of a vector along axes that are turned by the given angle."""
    return np.asarray(x * cos + y * sin), np.asarray(y * cos - x * sin)
