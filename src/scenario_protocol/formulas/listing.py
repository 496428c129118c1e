"""Writes a formula out as straight lines of scalar code, by calling it with symbols."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_ARITHMETIC: dict[object, str] = {
    np.add: "{0} + {1}",
    np.subtract: "{0} - {1}",
    np.multiply: "{0} * {1}",
    np.divide: "{0} / {1}",
    np.negative: "-{0}",
    np.absolute: "abs({0})",
    np.sqrt: "sqrt({0})",
    np.minimum: "{0} if {0} < {1} else {1}",
    np.maximum: "{0} if {0} > {1} else {1}",
    np.where: "{1} if {0} else {2}",
}
_LOGIC: dict[object, str] = {
    np.less: "{0} < {1}",
    np.less_equal: "{0} <= {1}",
    np.greater: "{0} > {1}",
    np.greater_equal: "{0} >= {1}",
    np.equal: "{0} == {1}",
    np.not_equal: "{0} != {1}",
    np.bitwise_and: "{0} & {1}",
    np.bitwise_or: "{0} | {1}",
    np.invert: "not {0}",
}
_ON_ARRAYS: dict[object, str] = {
    np.minimum: "minimum({0}, {1})",
    np.maximum: "maximum({0}, {1})",
    np.where: "where({0}, {1}, {2})",
    np.invert: "~{0}",
}
_INDEX = ("", "[case]", "[row, case]")


class _Symbol(NDArrayOperatorsMixin):
    """Stands for one element. `lines` is shared, and holds each value under its expression."""

    def __init__(
        self,
        lines: dict[str, _Symbol],
        expression: str,
        operands: Sequence[_Symbol],
        is_flag: bool,
        rank: int,
    ) -> None:
        self.lines, self.expression, self.operands = lines, expression, operands
        self.name, self.is_flag, self.rank = f"v{len(lines)}", is_flag, rank
        self.on_arrays = expression
        lines[expression] = self

    def __array_ufunc__(self, ufunc: object, method: str, *inputs: Any, **options: Any) -> _Symbol:
        return self._apply(ufunc, inputs)

    def __array_function__(
        self, function: object, types: object, inputs: Sequence[Any], options: object
    ) -> _Symbol:
        return self._apply(function, inputs)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its arguments; use numpy.where")

    def _apply(self, operation: object, inputs: Sequence[Any]) -> _Symbol:
        expression = (_ARITHMETIC | _LOGIC)[operation].format(*map(_text, inputs))
        if expression in self.lines:
            return self.lines[expression]
        operands = [each for each in inputs if isinstance(each, _Symbol)]
        is_flag = operation in _LOGIC or (operation is np.where and _is_flag(inputs[1]))
        rank = max(each.rank for each in operands)
        result = _Symbol(self.lines, expression, operands, is_flag, rank)
        if operation in _ON_ARRAYS:
            result.on_arrays = _ON_ARRAYS[operation].format(*map(_text, inputs))
        return result


def _is_flag(value: Any) -> bool:
    return value.is_flag if isinstance(value, _Symbol) else np.asarray(value).dtype == bool


def _text(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.name
    return f"({bool(value) if _is_flag(value) else float(value)!r})"


def like(example: Any, values: Sequence[Any]) -> Any:
    """The values in the form of the example: one alone, a tuple or a named tuple."""
    if not isinstance(example, tuple):
        return values[0]
    return getattr(example, "_make", tuple)(values)


class Listing(NamedTuple):
    """The code for one element, for arguments `a0, a1, ...` of the given ranks and kinds."""

    ranks: list[int]
    flags: list[bool]
    loads: dict[str, int]
    """Each name that stands for an element of an argument, with that argument's number."""
    steps: list[_Symbol]
    """Each value that a result needs, once."""
    results: list[_Symbol]
    form: Any
    """What the formula returned."""

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: Sequence[Any]) -> Listing:
        """Each argument is a number, an array, or a tuple of those."""
        lines: dict[str, _Symbol] = {}

        def symbols(argument: Any) -> Any:
            values = argument if isinstance(argument, tuple) else [argument]
            made = [
                _Symbol(lines, f"a{len(lines)}", (), _is_flag(each), np.ndim(each))
                for each in values
            ]
            return like(argument, made)

        given = list(map(symbols, arguments))
        inputs = list(lines.values())
        form = function(*given)
        results = list(form) if isinstance(form, tuple) else [form]
        if any(each.rank < max(each.rank for each in inputs) for each in results):
            raise TypeError("each result of a formula must have the shape of its largest argument")
        needed = {each.name for each in results}
        for each in reversed(lines.values()):
            if each.name in needed:
                needed.update(operand.name for operand in each.operands)
        used = [each for each in lines.values() if each.operands and each.name in needed]
        return cls(
            [each.rank for each in inputs],
            [each.is_flag for each in inputs],
            {each.name: at for at, each in enumerate(inputs) if each.name in needed},
            used,
            results,
            form,
        )

    def for_floats(self) -> str:
        """`run` takes arrays, and gives a list with the results of each element."""
        ranks = self.ranks
        return self._function(
            [
                *(f"a{at} = a{at}.tolist()" for at in self.loads.values() if ranks[at]),
                "found = []",
            ],
            [
                f"{name} = a{at}{_INDEX[ranks[at]].replace(', ', '][')}"
                for name, at in self.loads.items()
            ],
            [f"found.append(({', '.join(each.name for each in self.results)},))"],
            "found",
        )

    def for_numpy(self) -> str:
        """`run` takes arrays, and gives a tuple of arrays."""
        results = [each.name for each in self.results]
        last_use = {used.name: step.name for step in self.steps for used in step.operands}
        body = [f"{name} = a{at}" for name, at in self.loads.items()]
        for step in self.steps:
            body.append(f"{step.name} = {step.on_arrays}")
            # Freed at once, its memory serves the next step while it is still in the cache.
            done = {each.name for each in step.operands if last_use[each.name] == step.name}
            body += [f"del {name}" for name in sorted(done - set(results))]
        header = "from numpy import inf, maximum, minimum, nan, sqrt, where"
        return self._module(header, [*body, f"return {', '.join(results)},"])

    def for_numba(self) -> str:
        """`run` takes arrays, and gives a tuple of arrays."""
        rank, outputs = max(self.ranks), list(enumerate(self.results))
        shape = "(rows, cases)" if rank == 2 else "cases"
        return self._function(
            [
                f"out{at} = empty({shape}, {'bool_' if each.is_flag else 'float64'})"
                for at, each in outputs
            ],
            [f"{name} = a{at}{_INDEX[self.ranks[at]]}" for name, at in self.loads.items()],
            [f"out{at}{_INDEX[rank]} = {each.name}" for at, each in outputs],
            "".join(f"out{at}, " for at, _ in outputs),
        )

    def _function(self, before: list[str], loads: list[str], stores: list[str], result: str) -> str:
        steps = [f"{each.name} = {each.expression}" for each in self.steps]
        body = [
            *before,
            "for row in range(rows):",
            "    for case in range(cases):",
            *(f"        {line}" for line in (*loads, *steps, *stores)),
            f"return {result}",
        ]
        return self._module(
            "from math import inf, nan, sqrt\nfrom numpy import bool_, empty, float64", body
        )

    def _module(self, imports: str, body: list[str]) -> str:
        arguments = ", ".join(f"a{at}" for at in range(len(self.ranks)))
        lines = [imports, f"def run(rows, cases, {arguments}):", *(f"    {each}" for each in body)]
        return "\n".join([*lines, ""])
