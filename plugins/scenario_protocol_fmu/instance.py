"""One running instance of an FMU, behind the same calls for FMI 2 and FMI 3.

This module calls the FMU's library directly. FMPy's wrapper takes longer to bind all functions of
each new copy than a simple FMU takes for its whole case.
"""

from __future__ import annotations

import ctypes
import os
import threading
from contextlib import ExitStack, chdir
from ctypes import byref, c_bool, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

import fmpy

from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.calls import Call
from scenario_protocol_fmu.log import FATAL, FMI3_LOGGER, STATUSES, WARNING, fmi2_callbacks, log

_CO_SIMULATION = 1
# This prototype declares no arguments, so ctypes passes on the C values that it is given.
_RETURNS_STATUS = ctypes.CFUNCTYPE(c_int)
_NEEDS_ITS_TOOL = " It declares needsExecutionTool: the tool that made it must be installed here."
_loading = threading.Lock()


class FmuError(Exception):
    """The FMU failed, which ends its case."""


class Instance:
    """One FMU instance. Make each call within `with instance:`, which adds its log to an error."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._prefix = "fmi2" if archive.is_fmi2 else "fmi3"
        self._functions: dict[str, Any] = {}
        self._hint = _NEEDS_ITS_TOOL if archive.needs_tool else ""
        self._resources = ExitStack()
        self._component = c_void_p()
        self._running = self._corrupt = False

    def __enter__(self) -> None:
        log.complaints.clear()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        self._running = False
        if isinstance(error, FmuError):
            said = f" The FMU said: {' | '.join(log.complaints)}" if log.complaints else ""
            raise FmuError(f"{error}{said}") from None

    def instantiate(self) -> None:
        archive, no = self._archive, c_int(False) if self._archive.is_fmi2 else c_bool(False)
        folder, binary = self._resources.enter_context(archive.private_binary())
        self._load(binary)
        name, token = archive.identifier.encode(), archive.token.encode()
        # FMUs may keep these pointers.
        self._given: tuple[Any, ...]
        if archive.is_fmi2:
            create, resources = self._function("Instantiate"), (folder / "resources").as_uri()
            callbacks = byref(fmi2_callbacks())
            self._given = name, _CO_SIMULATION, token, resources.encode(), callbacks, no, no
        else:
            create = self._function("InstantiateCoSimulation")
            path = os.fsencode(f"{folder / 'resources'}{os.sep}")
            self._given = name, token, path, *[no] * 4, None, c_size_t(0), None, FMI3_LOGGER, None
        create.restype = c_void_p
        self._component = c_void_p(create(*self._given))
        if not self._component:
            raise FmuError(f"it could not be instantiated.{self._hint}")

    def _load(self, binary: Path) -> None:
        try:
            # Some DLLs find those that they need only in the working folder.
            with _loading, chdir(binary.parent):
                self._library = ctypes.CDLL(str(binary))
        except OSError as error:
            raise FmuError(
                f"its binary {self._archive.binary()} cannot be loaded: {error}.{self._hint}"
            ) from None
        self._resources.callback(fmpy.freeLibrary, self._library._handle)

    def _function(self, name: str) -> Any:
        try:
            function = self._functions[name] = _RETURNS_STATUS((self._prefix + name, self._library))
        except AttributeError:
            raise FmuError(f"its binary lacks the function {self._prefix}{name}.") from None
        return function

    def make(self, call: Call) -> None:
        name, arguments, _ = call
        function = self._functions.get(name) or self._function(name)
        if not 0 <= (status := function(self._component, *arguments)) <= WARNING:
            self._corrupt = status == FATAL
            word = f" ({STATUSES[status].lower()})" if 0 <= status <= FATAL else ""
            raise FmuError(f"{self._prefix}{name} failed with status {status}{word}.")

    def exit_initialization(self) -> None:
        self.make(Call("ExitInitializationMode"))
        self._running = True

    def close(self) -> None:
        with self._resources:
            try:
                if self._running:
                    with self:
                        self.make(Call("Terminate"))
            finally:
                # After a fatal status the standard allows no further call.
                if self._component and not self._corrupt:
                    self._function("FreeInstance")(self._component)
                self._component, self._running = c_void_p(), False
