"""Reads and writes the lines exchanged with an external program, as docs/processes.md defines."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.hosting.child import ChildError
from scenario_protocol.reading.text import unknown
from scenario_protocol.simulation.failure import BadCommandError
from scenario_protocol.sut.command import Command
from scenario_protocol.sut.observation import CASE_COLUMNS, OBJECT_COLUMNS, Snapshot

VERSION = "1"
_HELLO = f"hello version={VERSION} max_cases=1 case=ego.speed object=ttc"
_HELLO_KEYS = ("version", "max_cases", "case", "object")
_COMMAND_KEYS = ("acceleration", "steering", "warning", "comfort", "signal.NAME", "error")
_FLAGS = {"0": False, "1": True, "false": False, "true": True}
# The spellings that C, Python, Rust, Go, Java, C# and JavaScript all read.
_NOT_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


def quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


@dataclass(frozen=True)
class Hello:
    max_cases: int
    case_fields: list[str]
    object_fields: list[str]


def read_hello(line: str) -> Hello:
    first, *words = line.split()
    settings = dict(word.partition("=")[::2] for word in words)
    if first != "hello" or not {"version", "max_cases"} <= settings.keys():
        raise ChildError(f"began with {quoted(line)}, and not with a line such as '{_HELLO}'")
    if settings["version"] != VERSION:
        raise ChildError(f"speaks version {quoted(settings['version'])}; this is {VERSION}")
    if len(settings) < len(words):
        raise ChildError(f"gave a key twice in {quoted(line)}")
    most = settings["max_cases"]
    if not (most.isdecimal() and len(most) < 100 and int(most) > 0):
        raise ChildError(f"gave {quoted(most)} as its max_cases; it takes a whole number above 0")
    case, objects = (
        settings[key].split(",") if settings.get(key) else [] for key in ("case", "object")
    )
    _check_known("key", settings, _HELLO_KEYS)
    _check_known("case field", case, list(CASE_COLUMNS))
    _check_known("object field", objects, OBJECT_COLUMNS)
    return Hello(int(most), case, objects)


def _check_known(kind: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise ChildError(f"has a fault in its hello: {unknown(kind, name[:80], known)}")


def write_tick(number: int, snapshot: Snapshot, cases: Array, hello: Hello) -> bytes:
    columns = [_words(cases)]
    for name in hello.case_fields:
        values = snapshot.column(CASE_COLUMNS[name])
        columns += map(_words, values.reshape(-1, snapshot.cases))
    detected = snapshot.column("detected")
    columns.append(_words(detected.sum(axis=0)))
    lines = list(map(" ".join, zip(*columns, strict=True)))
    for slot, is_reported in enumerate(detected):
        rows = np.flatnonzero(is_reported)
        fields = [_words(snapshot.column(name)[slot, rows]) for name in hello.object_fields]
        for row, words in zip(rows.tolist(), zip(*fields, strict=True), strict=False):
            lines[row] += " " + " ".join(words)
    return "\n".join([f"tick {number} {float(snapshot.time)} {len(lines)}", *lines, ""]).encode()


def _words(values: Array) -> list[str]:
    """Format values as words, each number with enough digits to be read back to the bit."""
    if values.dtype.kind in "OU":
        return [text or "none" for text in values.tolist()]
    words = list(map(repr, values.tolist()))
    return words if np.isfinite(values).all() else [_NOT_FINITE.get(word, word) for word in words]


def read_command(text: str) -> Command:
    """Parse a command from the text that follows the case's number in a line of an answer."""
    command, words, seen = Command(), text.split(), set()
    for at, word in enumerate(words):
        key, _, value = word.partition("=")
        if key == "error":
            message = " ".join([value, *words[at + 1 :]]).strip()
            raise BadCommandError(f"reported an error: {message}")
        if key in seen:
            raise BadCommandError(f"answered {quoted(text)}, which has {key} twice")
        seen.add(key)
        if key in ("acceleration", "steering"):
            setattr(command, key, _finite(word, value))
        elif key in ("warning", "comfort"):
            if (flag := _FLAGS.get(value.lower())) is None:
                raise BadCommandError(f"answered {quoted(word)}; use 0 or 1")
            setattr(command, key, flag)
        elif key.startswith("signal.") and (name := key.removeprefix("signal.")):
            command.signals = {**(command.signals or {}), name: _number(word, value)}
        else:
            raise BadCommandError(
                f"answered {quoted(word)}. Write KEY=VALUE, with one of {', '.join(_COMMAND_KEYS)}"
            )
    return command


def _number(word: str, value: str) -> float:
    try:
        return float(value)
    except ValueError:
        hint = ": write a decimal point, whatever the locale" if "," in value else ""
        raise BadCommandError(f"answered {quoted(word)}, which is no number{hint}") from None


def _finite(word: str, value: str) -> float:
    if not math.isfinite(number := _number(word, value)):
        raise BadCommandError(f"answered {quoted(word)}, which is not finite")
    return number
