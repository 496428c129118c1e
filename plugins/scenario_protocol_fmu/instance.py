"""One running instance of an FMU, behind the same calls for FMI 2 and FMI 3.

It calls the library itself. FMPy's wrapper takes longer to bind all functions of each new copy than
a simple FMU takes for its whole case. No call has `argtypes`, so each argument is a C value.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, chdir
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p
from functools import partial
from pathlib import Path
from typing import Any

import fmpy

from scenario_protocol_fmu.archive import Archive
from scenario_protocol_fmu.log import FATAL, FMI3_LOGGER, STATUSES, WARNING, fmi2_callbacks, log

_C_TYPES: dict[str, Any] = {
    "Real": c_double,
    "Float64": c_double,
    "Float32": ctypes.c_float,
    "Integer": c_int,
    "String": c_char_p,
    "Binary": c_char_p,
    **{
        name: getattr(ctypes, f"c_{name.lower()}")
        for bits in (8, 16, 32, 64)
        for name in (f"Int{bits}", f"UInt{bits}")
    },
}
_CO_SIMULATION = 1
_NEEDS_ITS_TOOL = " It declares needsExecutionTool: the tool that made it must be installed here."
_loading = threading.Lock()


class FmuError(Exception):
    """The FMU failed, which ends its case."""


class Instance:
    """Make each call within `with instance:`, which adds the FMU's log to an error."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._flag: Any = c_int if archive.is_fmi2 else c_bool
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
        archive, no = self._archive, self._flag(False)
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
        name = f"fmi{2 if self._archive.is_fmi2 else 3}{name}"
        try:
            return getattr(self._library, name)
        except AttributeError:
            raise FmuError(f"its binary lacks the function {name}.") from None

    def _bound(self, name: str, *arguments: Any) -> partial[int]:
        return partial(self._function(name), self._component, *arguments)

    def _call(self, name: str, *arguments: Any) -> None:
        self._check(call := self._bound(name, *arguments), call())

    def _check(self, call: partial[int], status: int) -> None:
        if not 0 <= status <= WARNING:
            self._corrupt = status == FATAL
            word = f" ({STATUSES[status].lower()})" if 0 <= status <= FATAL else ""
            raise FmuError(f"{call.func.__name__} failed with status {status}{word}.")

    def enter_initialization(self) -> None:
        # No tolerance, a start at time 0, and no end.
        experiment = self._flag(False), c_double(), c_double(), self._flag(False), c_double()
        if self._archive.is_fmi2:
            self._call("SetupExperiment", *experiment)
            self._call("EnterInitializationMode")
        else:
            self._call("EnterInitializationMode", *experiment)

    def exit_initialization(self) -> None:
        self._call("ExitInitializationMode")
        self._running = True

    def _access(
        self, verb: str, type_: str, references: Sequence[int], count: int, *sizes: Any
    ) -> tuple[partial[int], Any]:
        """The call that gets or sets `count` values, and the array that holds them."""
        values = ((self._flag if type_ in ("Boolean", "Clock") else _C_TYPES[type_]) * count)()
        which = (c_uint * len(references))(*references), c_size_t(len(references))
        how_many = [] if self._archive.is_fmi2 else [c_size_t(count)]
        return self._bound(verb + type_, *which, *sizes, values, *how_many), values

    def set(self, type_: str, reference: int, values: Sequence[Any]) -> None:
        sizes = [(c_size_t * len(values))(*map(len, values))] if type_ == "Binary" else []
        call, array = self._access("Set", type_, [reference], len(values), *sizes)
        array[:] = [each.encode() if isinstance(each, str) else each for each in values]
        self._check(call, call())

    def writer(
        self, type_: str, references: Sequence[int], count: int
    ) -> Callable[[Sequence[float]], None]:
        """A function that sets these `count` numbers."""
        call, array = self._access("Set", type_, references, count)

        def write(values: Sequence[float]) -> None:
            array[:] = values
            if status := call():
                self._check(call, status)

        return write

    def reader(self, groups: Sequence[tuple[str, Sequence[int]]]) -> Callable[[], list[float]]:
        """A function that gets all these numbers. Each group is a type and its references."""
        accesses = [self._access("Get", type_, each, len(each)) for type_, each in groups]

        def read() -> list[float]:
            values: list[float] = []
            for call, array in accesses:
                if status := call():
                    self._check(call, status)
                values += array[:]
            return values

        return read

    def stepper(self) -> Callable[[float, float], None]:
        """A function of a step's start and duration, in seconds by the FMU's clock."""
        time, size, never_goes_back = c_double(), c_double(), self._flag(True)
        terminate, returned_early = c_bool(), c_bool()
        reports = byref(c_bool()), byref(terminate), byref(returned_early), byref(c_double())
        call = self._bound(
            "DoStep", time, size, never_goes_back, *(() if self._archive.is_fmi2 else reports)
        )

        def advance(start: float, duration: float) -> None:
            time.value, size.value = start, duration
            if status := call():
                self._check(call, status)
            if terminate or returned_early:
                what = "asked to end the simulation" if terminate else "returned early"
                raise FmuError(f"fmi3DoStep {what}.")

        return advance

    def close(self) -> None:
        with self._resources:
            try:
                if self._running:
                    with self:
                        self._call("Terminate")
            finally:
                # After a fatal status the standard allows no further call.
                if self._component and not self._corrupt:
                    self._bound("FreeInstance")()
                self._component, self._running = c_void_p(), False
