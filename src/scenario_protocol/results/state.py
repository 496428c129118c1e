"""Hashes the values that a controller is made from: its settings, as opposed to its source."""

from __future__ import annotations

import ctypes
import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from scenario_protocol.libraries import is_users_code
from scenario_protocol.sut.program import Program


def describe_state(controller: Any) -> dict[str, str | None]:
    """Return a controller's `state_hash` and `environment_hash`, and what is `unreadable`.

    The last names something whose content the hash cannot see, such as a C library.
    """
    walk = _Walk()
    try:
        walk.dump(controller)
    except Exception as error:  # Pickling runs the user's own code, which may raise anything.
        walk.unreadable = f"value that cannot be read ({type(error).__name__})"
    if isinstance(controller, Program):
        walk.unreadable = "program"
        for file in _files_named_by(controller):
            with suppress(OSError), file.open("rb") as opened:
                walk.digest.update(hashlib.file_digest(opened, "sha256").digest())
    installed = sorted(folder.name for top in sys.path for folder in Path(top).glob("*.dist-info"))
    environment = repr([sorted(set(installed)), sorted(walk.files)])
    return {
        "state_hash": walk.digest.hexdigest()[:16],
        "unreadable": walk.unreadable,
        "environment_hash": hashlib.sha256(environment.encode()).hexdigest()[:16],
    }


def _files_named_by(program: Program) -> Iterator[Path]:
    yield program.executable
    for word in map(str, (*program.arguments, *program.variables.values())):
        for name in (word, word.partition("=")[2]):
            with suppress(OSError):  # Other text may be too long for a file's name.
                if (file := program.folder / name).is_file():
                    yield file


class _Walk(pickle.Pickler):
    """Pickles values into a hash. The user's functions and classes go in with all that they use."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.unreadable: str | None = None
        self.files: set[str] = set()
        super().__init__(SimpleNamespace(write=self.digest.update), protocol=4)

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            # A set's order changes from process to process.
            return sorted(value, key=repr)
        if isinstance(value, ctypes.CDLL):
            self.unreadable = "C library"
            return self.unreadable
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type) and not _is_users(inspect.getmodule(value)):
            return f"{value.__module__}.{value.__qualname__}"
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            content = self._of_function(value)
        elif isinstance(value, type):
            content = [value.__qualname__, value.__bases__, dict(_attributes(value))]
        elif isinstance(value, property):
            content = [value.fget, value.fset]
        elif isinstance(value, cached_property):
            content = [value.func]
        elif inspect.ismethod(value):
            content = [value.__func__, value.__self__]
        elif isinstance(value, classmethod | staticmethod) or hasattr(value, "cache_clear"):
            content = [value.__wrapped__]
        else:
            return self._reduced(value)
        # The content goes in as state, which pickle visits after the value, so cycles are safe.
        return list, (), content

    def _reduced(self, value: Any) -> Any:
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            self.unreadable = self.unreadable or type(value).__name__
            reduced = type(value).__name__
        if isinstance(reduced, str):
            return str, (reduced,)
        # A plain list avoids pickle's own checks, which expect to find each class under its name.
        return (
            list,
            (),
            [part if not isinstance(part, Iterator) else list(part) for part in reduced],
        )

    def _of_function(self, function: FunctionType) -> list[Any]:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        content = [function.__qualname__, function.__defaults__, function.__kwdefaults__, cells]
        file = function.__code__.co_filename
        if not _is_users(SimpleNamespace(__file__=file, __name__=function.__module__ or "")):
            return content
        self.files.add(file)
        names = sorted(set(_names_in(function.__code__)))
        return [*content, vars(function), list(_used(function.__globals__, names, set()))]


def _is_users(module: Any) -> bool:
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and is_users_code(module.__name__, file)


def _attributes(kind: type) -> Iterator[tuple[str, Any]]:
    for name, value in vars(kind).items():
        is_bookkeeping = name.startswith("__") or name == "_abc_impl"
        is_slot = inspect.ismemberdescriptor(value) or type(value).__name__ == "_tuplegetter"
        if inspect.isfunction(value) or not (is_bookkeeping or is_slot):
            yield name, value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _used(namespace: dict[str, Any], names: list[str], seen: set[str]) -> Iterator[Any]:
    """Yield the globals with these names, and the attributes with these names in the user's
    modules.
    """
    for name in names:
        if name not in namespace:
            continue
        yield name, (value := namespace[name])
        if isinstance(value, ModuleType) and _is_users(value) and value.__name__ not in seen:
            yield from _used(vars(value), names, seen | {value.__name__})
