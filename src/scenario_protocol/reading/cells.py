"""The meaning of a spreadsheet's cells: column titles, flags, and numbers in any locale."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.text import fold

FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet program takes a text that starts with one of these for a formula."""
YES = {"yes", "y", "x", "true", "1", "1.0", "ja", "wahr", "oui", "vrai", "✓", "✔"}
NO = {"no", "n", "false", "0", "0.0", "nein", "falsch", "non", "faux"}
BLANK = {"", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none"}
_UNITS = {"_kph": ("km/h", "kph", "kmh"), "_percent": ("%",), "_m": ("m",), "_j": ("j",)}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,]*?([.,])(\d+)(?:[eE][-+]?\d+)?")


def column_key(title: object) -> str:
    """Return the form in which column titles are compared, such as `ego_speed_kph`.

    That example is the key of the title `Ego speed [km/h]`.
    """
    text = re.sub(r"km\s*/?\s*h\b", "kph", fold(str(title))).replace("%", "-percent")
    return re.sub(r"[\W_]+", "_", re.sub(r"m/s(\^?2)?", "", text)).strip("_")


def column_keys(titles: list[Any]) -> list[str]:
    return [column_key("" if title is None else title) for title in titles]


def is_filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""


def text_of(cell: Any) -> str:
    """Return a cell as one line of text, without the apostrophe that marks it as no formula."""
    text = "" if cell is None else " ".join(unicodedata.normalize("NFC", str(cell)).split())
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_START) else text


def parse_number(text: str, column: str, mark_of_the_sheet: Callable[[], str | None]) -> float:
    """Return the number that a cell's text holds, or NaN if it holds none.

    The text may end in the unit that the column's key ends in. `mark_of_the_sheet` gives the
    decimal mark, and is called only if the text alone does not show it.
    """
    if text.isascii() and text.isdigit():
        return float(text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    for unit in next((units for end, units in _UNITS.items() if column.endswith(end)), ()):
        text = text.removesuffix(unit).strip()
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)
    mark = _mark_of(text) or (mark_of_the_sheet() if "." in text or "," in text else ".")
    if mark is None and _AMBIGUOUS.fullmatch(text):
        raise ScenarioError(
            f"{column} '{text}' may hold a decimal mark or a thousands separator; "
            "write it without the separator, or with one more decimal"
        )
    whole, _, fraction = text.partition(mark or ".")
    if re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole):
        whole = re.sub("[.,]", "", whole)
    plain = whole + "." + fraction if fraction else whole
    return float(plain) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", plain) else math.nan


def decimal_mark_of(lines: Iterable[list[Any]], delimiter: str) -> str | None:
    """Return the decimal mark of a sheet's numbers, or None if they show both marks or neither."""
    marks = {_mark_of(cell.strip()) for line in lines for cell in line if isinstance(cell, str)}
    marks -= {None}
    return marks.pop() if len(marks) == 1 else "." if delimiter == "," and not marks else None


def _mark_of(text: str) -> str | None:
    """Return the decimal mark, if this number alone shows which it is."""
    if _AMBIGUOUS.fullmatch(text) or not (found := _DECIMAL.fullmatch(text)):
        return None
    return found[1] if text.count(found[1]) == 1 else {".": ",", ",": "."}[found[1]]
