"""Provides the callbacks that an FMU is given, and keeps what it logs through them."""

from __future__ import annotations

import threading
from collections import deque
from contextlib import suppress
from ctypes import byref
from typing import Any

import fmpy
from fmpy import fmi2, fmi3

STATUSES = ("OK", "WARNING", "DISCARD", "ERROR", "FATAL")
WARNING, FATAL = STATUSES.index("WARNING"), STATUSES.index("FATAL")


class _Log(threading.local):
    """The latest warnings and errors logged by the FMU that this thread is calling."""

    def __init__(self) -> None:
        self.complaints: deque[str] = deque(maxlen=3)


log = _Log()


def _note(*arguments: Any) -> None:
    status, _category, message = arguments[-3:]
    text = (message or b"").decode(errors="replace").strip()
    if status:
        log.complaints.append(" ".join(text.split()))
    print(f"[{STATUSES[status] if 0 <= status <= FATAL else status}] {text}")


_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_note)
FMI3_LOGGER = fmi3.fmi3LogMessageCallback(_note)


def fmi2_callbacks() -> Any:
    """Return the callbacks for an FMI 2 instance.

    FMPy's logger proxy fills in `%` formats. It calls only the last logger that anyone gave it.
    """
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _FMI2_LOGGER
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
    with suppress(OSError):  # FMPy has no proxy for some platforms
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(byref(callbacks))
    return callbacks
