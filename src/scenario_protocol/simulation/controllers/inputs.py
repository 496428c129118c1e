"""Notes what a controller reads beside its observation, so that a resumed run can check it."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from scenario_protocol.libraries import is_library

VARIABLE, FILE, UNREADABLE = "the environment variable ", "the file ", "it "
STARTS_A_PROGRAM = f"{UNREADABLE}starts a program"
_UNREADABLE_EVENTS = {
    "subprocess.Popen": STARTS_A_PROGRAM,
    "os.system": STARTS_A_PROGRAM,
    "socket.connect": f"{UNREADABLE}opens a connection",
    "sqlite3.connect": f"{UNREADABLE}opens a database",
    "ctypes.dlopen": f"{UNREADABLE}loads a C library",
}
_note: ContextVar[Callable[[str], None] | None] = ContextVar("note_input", default=None)


@contextmanager
def noting_inputs(inputs: dict[str, str], in_controller: Callable[[], bool]) -> Iterator[None]:
    """Fills `inputs` with a digest of each, by its description."""

    def note(what: str) -> None:
        if what not in inputs and in_controller():
            token = _note.set(None)
            try:
                if not (what.startswith(FILE) and is_library(Path(what.removeprefix(FILE)))):
                    inputs[what] = digest_of(what)
            finally:
                _note.reset(token)

    _listen()
    token = _note.set(note)
    try:
        yield
    finally:
        _note.reset(token)


def digest_of(what: str) -> str:
    """Of an input as it is now. Values are never stored, since they may be secrets."""
    if what.startswith(VARIABLE):
        return hashlib.sha256(ascii(os.getenv(what.removeprefix(VARIABLE))).encode()).hexdigest()[
            :16
        ]
    if what.startswith(FILE) and (path := Path(what.removeprefix(FILE))).is_file():
        with suppress(OSError):
            status = path.stat()
            # On Windows, ctime is when the file was made.
            times = status.st_ctime_ns, status.st_mtime_ns
            return _file_digest(path.absolute(), status.st_size, times)
    return "absent"


@lru_cache(maxsize=256)
def _file_digest(path: Path, size: int, changed: tuple[int, int]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@cache
def _listen() -> None:
    """For the rest of the process: audit hooks cannot be removed. They idle between batches."""
    sys.addaudithook(_on_event)

    # Reading the environment raises no audit event.
    class NotingEnviron(type(os.environ)):  # type: ignore[misc]
        def __getitem__(self, name: str) -> Any:
            if note := _note.get():
                note(f"{VARIABLE}{name}")
            return super().__getitem__(name)

    os.environ.__class__ = NotingEnviron


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if (note := _note.get()) is None:
        return
    if event in _UNREADABLE_EVENTS:
        note(_UNREADABLE_EVENTS[event])
    elif event == "open" and not isinstance(arguments[0], int) and not arguments[2] & os.O_WRONLY:
        path = os.fsdecode(arguments[0])
        with suppress(ValueError):
            path = importlib.util.source_from_cache(path)
        note(FILE + path)
