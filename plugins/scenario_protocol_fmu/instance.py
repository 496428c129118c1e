"""One running instance of an FMU, behind the same calls for FMI 2 and FMI 3."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from ctypes import byref, c_bool, c_double
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from scenario_protocol_fmu.archive import Archive

_STATUSES = ("OK", "WARNING", "DISCARD", "ERROR", "FATAL")
_WARNING, _FATAL = _STATUSES.index("WARNING"), _STATUSES.index("FATAL")
_NEEDS_ITS_TOOL = "It declares needsExecutionTool: the tool that made it must be installed here."
_loading = threading.Lock()


class FmuError(Exception):
    """The FMU failed, which ends its case."""


class _Log(threading.local):
    """What the FMU that this thread is calling has complained of."""

    def __init__(self) -> None:
        self.complaints: deque[str] = deque(maxlen=3)


_log = _Log()


def _note(*arguments: Any) -> None:
    status, _category, message = arguments[-3:]
    text = (message or b"").decode(errors="replace").strip()
    if status:
        _log.complaints.append(" ".join(text.split()))
    print(f"[{_STATUSES[status] if 0 <= status <= _FATAL else status}] {text}")


_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_note)


def _fmi2_callbacks() -> Any:
    """FMPy's proxy fills in `%` formats. It knows only the last logger that anyone gave it."""
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _FMI2_LOGGER
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
    with suppress(OSError):  # FMPy has no proxy for some platforms
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(byref(callbacks))
    return callbacks


class Instance:
    """Make each call within `with instance:`, which adds the FMU's log to an error.

    What runs in every tick calls the library itself: FMPy's wrappers take several times as long.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._resources = ExitStack()
        self._fmu: Any = None
        self._running = self._corrupt = False

    def __enter__(self) -> None:
        _log.complaints.clear()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        self._running = False
        if isinstance(error, FMICallException | FmuError):
            self._corrupt = getattr(error, "status", None) == _FATAL
            said = f" The FMU said: {' | '.join(_log.complaints)}" if _log.complaints else ""
            raise FmuError(f"{error}{said}") from None

    def instantiate(self) -> None:
        archive = self._archive
        folder, identifier = self._resources.enter_context(archive.private_binary())
        fmu = self._fmu = _load(archive, folder, identifier)
        self._resources.callback(fmu.freeLibrary)
        try:
            if archive.is_fmi2:
                fmu.instantiate(callbacks=_fmi2_callbacks())
            else:
                fmu.instantiate(logMessage=_note)
        except Exception as error:
            hint = f" {_NEEDS_ITS_TOOL}" if archive.needs_tool else ""
            raise FmuError(f"it could not be instantiated.{hint}") from error

    def enter_initialization(self) -> None:
        if self._archive.is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        self._fmu.enterInitializationMode()

    def exit_initialization(self) -> None:
        self._fmu.exitInitializationMode()
        self._running = True

    def set(self, type_: str, references: Sequence[int], values: Sequence[Any]) -> None:
        getattr(self._fmu, f"set{type_}")(references, values)

    def writer(
        self, type_: str, references: Sequence[int], count: int
    ) -> Callable[[Sequence[float]], None]:
        """A function that sets these `count` numbers."""
        function, arguments, buffer = self._access(f"Set{type_}", references, count)

        def write(values: Sequence[float]) -> None:
            buffer[:] = values
            if (status := function(*arguments)) > _WARNING:
                raise FMICallException(function.__name__, status)

        return write

    def reader(self, type_: str, references: Sequence[int]) -> Callable[[], Sequence[float]]:
        function, arguments, buffer = self._access(f"Get{type_}", references, len(references))

        def read() -> Sequence[float]:
            if (status := function(*arguments)) > _WARNING:
                raise FMICallException(function.__name__, status)
            return buffer[:]  # type: ignore[no-any-return]

        return read

    def _access(self, name: str, references: Sequence[int], count: int) -> tuple[Any, Any, Any]:
        function = getattr(self._fmu.dll, f"fmi{2 if self._archive.is_fmi2 else 3}{name}")
        reference_type, value_type = (function.argtypes[at]._type_ for at in (1, 3))
        numbers, buffer = (reference_type * len(references))(*references), (value_type * count)()
        arguments = self._fmu.component, numbers, len(references), buffer, count
        return function, arguments[: len(function.argtypes)], buffer

    def stepper(self) -> Callable[[float, float], None]:
        """A function of a step's start and duration, in seconds by the FMU's clock."""
        component, is_fmi2 = self._fmu.component, self._archive.is_fmi2
        function = self._fmu.dll.fmi2DoStep if is_fmi2 else self._fmu.dll.fmi3DoStep
        event, terminate, returned_early, reached = c_bool(), c_bool(), c_bool(), c_double()
        flags = byref(event), byref(terminate), byref(returned_early)
        reports = () if is_fmi2 else (*flags, byref(reached))

        def advance(start: float, duration: float) -> None:
            if (status := function(component, start, duration, True, *reports)) > _WARNING:
                raise FMICallException(function.__name__, status)
            if terminate or returned_early:
                what = "asked to end the simulation" if terminate else "returned early"
                raise FmuError(f"fmi3DoStep {what}.")

        return advance

    def close(self) -> None:
        with self._resources:
            try:
                if self._running:
                    with self:
                        self._fmu.terminate()
            finally:
                # After a fatal status the standard allows no further call.
                if self._fmu is not None and self._fmu.component and not self._corrupt:
                    free = "fmi2FreeInstance" if self._archive.is_fmi2 else "fmi3FreeInstance"
                    getattr(self._fmu, free)(self._fmu.component)
                self._fmu, self._running = None, False


def _load(archive: Archive, folder: Path, identifier: str) -> Any:
    with _loading:
        # FMPy loads from within the library's folder, and stays there if that fails.
        working_folder = Path.cwd()
        try:
            return (fmi2.FMU2Slave if archive.is_fmi2 else fmi3.FMU3Slave)(
                guid=archive.token,
                modelIdentifier=identifier,
                instanceName=archive.identifier,
                unzipDirectory=str(folder),
            )
        except Exception as error:
            hint = f" {_NEEDS_ITS_TOOL}" if archive.needs_tool else ""
            raise FmuError(
                f"its binary {archive.binary()} cannot be loaded: {error}.{hint}"
            ) from None
        finally:
            os.chdir(working_folder)
