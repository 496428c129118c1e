"""The `${...}` expressions of OpenSCENARIO, parsed by recursive descent.

They are never evaluated as Python.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

Value: TypeAlias = bool | float | str
_Term: TypeAlias = Callable[[Mapping[str, Value]], Value]

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NUMBER = re.compile(rf"[+-]?{_UNSIGNED}")
_TOKEN = re.compile(rf"{_UNSIGNED}|\$?\w+|\S")
_CONSTANTS: dict[str, Value] = {"pi": math.pi, "true": True, "false": False}
# The operators are listed from the loosest binding to the tightest.
_OPERATORS: tuple[dict[str, Callable[[Any, Any], Any]], ...] = (
    {"or": operator.or_},
    {"and": operator.and_},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "%": math.fmod},
)
_FUNCTIONS: dict[tuple[str, int], Callable[..., float]] = {
    **{
        (name, 1): getattr(math, name)
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "floor", "ceil")
    },
    ("abs", 1): abs,
    ("sign", 1): lambda x: (x > 0) - (x < 0),
    ("round", 1): lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    ("pow", 2): math.pow,
    ("min", 2): min,
    ("max", 2): max,
}


def resolve(written: str, parameters: Mapping[str, Value]) -> Value:
    """Return the value of an attribute written as a literal, `$name` or `${...}`.

    Raises ValueError with the cause if it cannot be evaluated.
    """
    if not written.startswith("$"):
        return written
    if not written.startswith("${"):
        return _look_up(written[1:], parameters)
    if not written.endswith("}"):
        raise ValueError("the closing } is missing")
    try:
        return _compiled(written[2:-1])(parameters)
    except ArithmeticError as error:
        raise ValueError(str(error)) from None
    except RecursionError:
        raise ValueError("the expression is nested too deeply") from None


def as_number(value: Value) -> float:
    if isinstance(value, bool) or (isinstance(value, str) and not NUMBER.fullmatch(value)):
        raise ValueError(f"{as_text(value)!r} is not a number")
    if not math.isfinite(number := float(value)):
        raise ValueError("the number is not finite")
    return number


def as_integer(value: Value) -> int:
    if abs((number := as_number(value)) - round(number)) > 1e-9:
        raise ValueError(f"{number:g} is not a whole number")
    return round(number)


def as_boolean(value: Value) -> bool:
    if (text := as_text(value).lower()) not in ("true", "false", "1", "0"):
        raise ValueError(f"{as_text(value)!r} is neither true nor false")
    return text in ("true", "1")


def as_text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value + 0.0:.15g}"


def _look_up(name: str, parameters: Mapping[str, Value]) -> Value:
    if name not in parameters:
        raise ValueError(f"no parameter {name!r} is declared before this")
    return parameters[name]


@lru_cache(maxsize=4096)
def _compiled(text: str) -> _Term:
    tokens = ["", *reversed(_TOKEN.findall(text))]
    term = _chain(tokens)
    _expect(tokens, "")
    return term


def _expect(tokens: list[str], wanted: str) -> None:
    if (found := tokens.pop()) != wanted:
        raise ValueError(f"expected {wanted or 'the end'} but found {found or 'the end'}")


def _applied(
    function: Callable[..., Any], convert: Callable[[Value], Value], *terms: _Term
) -> _Term:
    return lambda parameters: convert(function(*[convert(term(parameters)) for term in terms]))


def _chain(tokens: list[str], level: int = 0) -> _Term:
    if level == len(_OPERATORS):
        return _operand(tokens)
    term = _chain(tokens, level + 1)
    while (sign := tokens[-1]) in _OPERATORS[level]:
        tokens.pop()
        convert = as_boolean if sign.isalpha() else as_number
        term = _applied(_OPERATORS[level][sign], convert, term, _chain(tokens, level + 1))
    return term


def _operand(tokens: list[str]) -> _Term:
    token = tokens.pop()
    if token == "-":
        return _applied(operator.neg, as_number, _operand(tokens))
    if token == "not":
        return _applied(operator.not_, as_boolean, _operand(tokens))
    if token == "(":
        term = _chain(tokens)
        _expect(tokens, ")")
        return term
    if token.startswith("$"):
        return lambda parameters: _look_up(token[1:], parameters)
    if token in _CONSTANTS or NUMBER.fullmatch(token):
        value = _CONSTANTS[token] if token in _CONSTANTS else float(token)
        return lambda _: value
    if not any(token == name for name, _ in _FUNCTIONS):
        raise ValueError(f"expected a value but found {token or 'the end'}")
    _expect(tokens, "(")
    arguments = [_chain(tokens)]
    while tokens[-1] == ",":
        tokens.pop()
        arguments.append(_chain(tokens))
    _expect(tokens, ")")
    if (token, len(arguments)) not in _FUNCTIONS:
        raise ValueError(f"{token} does not take {len(arguments)} values")
    return _applied(_FUNCTIONS[token, len(arguments)], as_number, *arguments)
