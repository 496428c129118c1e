"""Checks TOML tables against pydantic models, and words the errors for the file's author."""

from __future__ import annotations

import re
import reprlib
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.text import unknown


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


T = TypeVar("T", bound=Table)


def plain_key(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().casefold())


def with_plain_keys(value: Any, source: object) -> Any:
    """Return the same data with every key in lower case, and underscores between its words."""
    if isinstance(value, list | tuple):
        return [with_plain_keys(item, source) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        if plain_key(str(key)) in table:
            raise ScenarioError(f"{source}: the key '{key}' is given twice, in different spellings")
        table[plain_key(str(key))] = with_plain_keys(item, source)
    return table


def validate(model: type[T], data: Mapping[str, Any], source: object) -> T:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise ScenarioError(f"{source}: {_describe(model, data, first)}") from None


def _describe(model: type[Table], data: Any, error: ErrorDetails) -> str:
    places: list[str] = []
    owner = model
    for part in error["loc"]:
        owner = model
        if isinstance(data, list) and isinstance(part, int):
            data = data[part]
            name = data.get("name") if isinstance(data, dict) else None
            places[-1] += f" '{name}'" if isinstance(name, str) else f" {part + 1}"
        elif isinstance(data, dict) or error["type"] == "missing":
            places.append(str(part))
            data = data.get(part) if isinstance(data, dict) else None
            if field := model.model_fields.get(str(part)):
                model = _table_in(field.annotation) or model
    if error["type"] == "extra_forbidden":
        return ": ".join([*places[:-1], unknown("key", places[-1], owner.model_fields)])
    if error["type"] == "missing":
        return ": ".join([*places[:-1], f"the key '{places[-1]}' is missing"])
    if error["type"] == "value_error":
        return ": ".join([*places, str(error["ctx"]["error"])])
    allowed = re.sub(r"^\w+ should|(?: or instance of \w+| after validation.*)$", "", error["msg"])
    allowed = allowed.replace("a valid dictionary", "a table").replace("a valid ", "a ")
    return ": ".join([*places, f"must{allowed}, not {reprlib.repr(error['input'])}"])


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
