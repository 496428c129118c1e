"""Compiles a listing with LLVM, and keeps the machine code in the user's cache if it can.

llvmlite is the layer beneath numba. It loads in a twentieth of numba's time, so small runs gain.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from scenario_protocol.errors import ScenarioError
from scenario_protocol.formulas.listing import Listing
from scenario_protocol.formulas.llvm_code import CONTIGUOUS, WRITEABLE, ArrayHead, llvm_code
from scenario_protocol.reading.files import write_atomically

SWITCH = "SCENARIO_COMPILE"
"""Setting this environment variable to 0 turns compiling off."""
UNLIKE = object()
"""Compiled code returns this, having done nothing, for arguments that it was not made for."""
_DTYPES = {"FLOAT": np.dtype(float), "BOOL": np.dtype(bool)}


def cache_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("pytest-scenario-protocol")


class Compiler:
    """Compiles formulas for this processor, and keeps all the code that it has loaded alive."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, cpu = llvm.get_process_triple(), llvm.get_host_cpu_name()
        features = llvm.get_host_cpu_features()
        self.lanes = 8 if features.get("avx512f") else 4
        self._llvm, self._target = llvm, (llvm.llvm_version_info, triple, cpu, features.flatten())
        self._machine = llvm.Target.from_triple(triple).create_target_machine(
            cpu, features.flatten(), jit=True
        )
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._machine)
        self._addresses: dict[str, int] = {}

    def function(self, listing: Listing, arguments: int) -> Callable[..., Any]:
        """Compile a listing to a function with the formula's arguments, which may return
        `UNLIKE`.
        """
        floats = [ctypes.c_double for operand in listing.given if not operand.rank]
        prototype = ctypes.PYFUNCTYPE(
            ctypes.c_int, ctypes.py_object, ctypes.c_int64, ctypes.c_int64, *floats
        )
        machine_code = prototype(self._address(llvm_code(listing, self.lanes)))
        names = {"UNLIKE": UNLIKE, "empty": np.empty, "run": machine_code, **_DTYPES}
        exec(_calling_code(listing, arguments), names := names | listing.constants)
        return cast(Callable[..., Any], names["compiled"])

    def _address(self, code: str) -> int:
        # The name is a hash of the code, so that a changed formula never meets stale machine code.
        name = "formula_" + hashlib.sha256(f"{self._target}{code}".encode()).hexdigest()[:32]
        if name not in self._addresses:
            file = cache_folder() / name
            machine_code = _read(file) or self._compile(code.replace("@run(", f"@{name}("), file)
            self._engine.add_object_file(self._llvm.ObjectFileRef.from_data(machine_code))
            self._engine.finalize_object()
            if not (address := self._engine.get_function_address(name)):
                raise RuntimeError("LLVM has not loaded a formula")
            self._addresses[name] = address
        return self._addresses[name]

    def _compile(self, code: str, file: Path) -> bytes:
        module = self._llvm.parse_assembly(code)
        module.triple, module.data_layout = self._machine.triple, str(self._machine.target_data)
        module.verify()
        machine_code: bytes = self._machine.emit_object(module)
        with suppress(OSError, ScenarioError):
            write_atomically(file, _seal(file, machine_code) + machine_code)
        return machine_code


def _seal(file: Path, machine_code: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + machine_code).digest()


def _read(file: Path) -> bytes | None:
    """Return cached machine code, or None if its file is missing or damaged."""
    with suppress(OSError):
        content = file.read_bytes()
        if content.startswith(_seal(file, machine_code := content[32:])):
            return machine_code
    return None


def _calling_code(listing: Listing, arguments: int) -> str:
    largest = max(listing.given, key=lambda operand: operand.rank)
    shape = f"{largest.name}.shape" if largest.rank == 2 else f"(1, *{largest.name}.shape)"
    arrays = [operand.name for operand in (*listing.given, *listing.results) if operand.rank]
    floats = [operand.name for operand in listing.given if not operand.rank]
    body = [
        *listing.fetching,
        f"if len(shape := {shape}) != 2 or not shape[0]: return UNLIKE",
        "rows, cases = shape",
        *(
            f"{name} = empty({'shape' if rank == 2 else 'cases'}, {'BOOL' if flag else 'FLOAT'})"
            for name, flag, rank, *_ in listing.results
        ),
        f"ran = run((FLOAT, BOOL, {', '.join(arrays)}), rows, cases, {', '.join(floats)})",
        f"return {listing.returning} if ran else UNLIKE",
    ]
    head = f"def compiled({', '.join(f'a{at}' for at in range(arguments))}):"
    return "\n    ".join([head, *body])


def _objects_are_laid_out_as_expected() -> bool:
    objects = (array := np.empty((2, 3)),)
    head = ArrayHead.from_address(id(array))
    return (
        ctypes.sizeof(ctypes.c_void_p) == 8
        and ctypes.c_void_p.from_address(id(objects) + tuple.__basicsize__).value == id(array)
        and (head.data, head.rank, head.dtype) == (array.ctypes.data, 2, id(array.dtype))
        and head.flags & (CONTIGUOUS | WRITEABLE) == CONTIGUOUS | WRITEABLE
        and head.shape[:2] == [2, 3]
    )


@cache
def compiler() -> Compiler | str:
    """Return this process's compiler, or else the reason why nothing can be compiled here."""
    if os.getenv(SWITCH) == "0":
        return f"{SWITCH} is 0"
    try:
        if sys.implementation.name != "cpython" or not _objects_are_laid_out_as_expected():
            return "this Python or numpy does not lay out its objects as the compiler expects"
        return Compiler()
    except Exception as error:  # It raises more than ImportError on a platform that it lacks.
        return f"llvmlite cannot be used: {error!r}"
