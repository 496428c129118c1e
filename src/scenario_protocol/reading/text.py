"""Matches and shows the names that users type."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from scenario_protocol.errors import ScenarioError

T = TypeVar("T")

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def fold(name: str) -> str:
    """Return the form in which names are compared. Letter case and separators do not count."""
    return re.sub(r"[\s_-]+", "-", unicodedata.normalize("NFKC", name).strip().casefold())


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return a message for a name that does not exist, with the nearest one that does."""
    by_folded = {fold(option): option for option in known}
    nearest = difflib.get_close_matches(fold(name), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
    listing = ", ".join(by_folded.values()) or "none"
    return f"unknown {kind} '{name}'.{hint}" + (f" Known: {listing}." if len(listing) < 600 else "")


def look_up(kind: str, name: str, options: Mapping[str, T]) -> T:
    """Return the option with this name, as `fold` compares them, or raise `ScenarioError`."""
    if name in options:
        return options[name]
    for option, value in options.items():
        if fold(option) == fold(name):
            return value
    raise ScenarioError(unknown(kind, name, options))


def choose(kind: str, name: str, options: Iterable[str]) -> str:
    """Return the spelling that the options have of this name, or raise `ScenarioError`."""
    return look_up(kind, name, {option: option for option in options})


def printable(text: str) -> str:
    """Spell out a text's control characters, so that it cannot steer a terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)


def is_name(text: object) -> bool:
    """Tell whether a text can be part of an item's id."""
    one_line = isinstance(text, str) and printable(text) == text and not {"\n", "\t"} & set(text)
    return one_line and bool(str(text).strip()) and "::" not in str(text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(value: float) -> str:
    """Format a ratio or a score. Rounding never turns "almost" into a clean 0 or 1."""
    if math.isnan(value):
        return "-"
    return f"{min(max(value, 0.001), 0.999) if 0 < value < 1 else value:.3f}"
