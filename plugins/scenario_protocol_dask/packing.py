"""Pickles a call together with the user's own code, as it is in this process.

Installed packages are pickled by name. A conftest.py and its neighbours go by value: a worker may
be unable to import them, or, worse, may import an older copy or miss what was set at run time.
"""

from __future__ import annotations

import dis
import functools
import importlib
import io
import linecache
import marshal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from scenario_protocol import ScenarioError
from scenario_protocol_dask.packages import describe_packages, is_the_users

_CachedFunction: Any = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}
_IMPORT_MACHINERY = ("__builtins__", "__loader__", "__spec__")
# cloudpickle has one list of by-value modules for the whole process.
_packing = threading.Lock()


def pack(call: object) -> tuple[bytes, dict[str, str]]:
    """Return a pickle and the fingerprints of the installed packages that it needs.

    The pickle holds `call`, and the user's modules that the call may import while it runs.
    """
    lazily_imported: set[str] = set()
    with _packing:
        while True:
            pickler = _Pickler(buffer := io.BytesIO())
            try:
                pickler.dump((call, {name: sys.modules[name] for name in sorted(lazily_imported)}))
            except Exception as error:
                raise ScenarioError(
                    f"the SuT or protocol cannot be sent to Dask: {error}. Open files and "
                    "libraries in the controller's constructor, not in a module's globals"
                ) from error
            finally:
                pickler.unregister()
            if pickler.lazily_imported <= lazily_imported:
                return buffer.getvalue(), describe_packages(pickler.installed)
            lazily_imported |= pickler.lazily_imported


class _Call:
    """An object that unpickles as the result of `function(*args)`."""

    def __init__(self, function: Any, *args: Any) -> None:
        self._reduced = function, args

    def __reduce__(self) -> Any:
        return self._reduced


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.installed: set[str] = set()
        self.lazily_imported: set[str] = set()
        self._blanks: dict[str, _Call] = {}
        self._registered: list[ModuleType] = []
        self._sources: dict[str, _Call] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            if self._goes_by_value(value.__name__) and sys.modules.get(value.__name__) is value:
                contents = {
                    name: member
                    for name, member in vars(value).items()
                    if name not in _IMPORT_MACHINERY
                }
                return _same, (self._blanks[value.__name__],), contents, None, None, _fill
        elif isinstance(value, FunctionType):
            self._goes_by_value(value.__globals__.get("__name__"))
            if self._goes_by_value(value.__module__) or "<locals>" in value.__qualname__:
                self._note_imports(value)
        elif isinstance(value, CodeType):
            # cloudpickle drops the file's name, and a traceback needs that and its lines.
            file = value.co_filename
            if file not in self._sources:
                self._sources[file] = _Call(_remember_source, file, linecache.getlines(file))
            return _code, (marshal.dumps(value), self._sources[file])
        elif isinstance(value, type):
            self._goes_by_value(value.__module__)
        elif type(value) is _CachedFunction and self._goes_by_value(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        elif type(value) in _LOCKS:
            return _new_lock, (_LOCKS[type(value)],)
        return super().reducer_override(value)

    def _goes_by_value(self, name: str | None) -> bool:
        if name in self._blanks:
            return True
        if name is None or name in self.installed:
            return False
        if (module := sys.modules.get(name)) is None:
            return True
        if not (name == "__main__" or is_the_users(name)):
            self.installed.add(name)
            return False
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)
        # Left alone, cloudpickle gives a module and its functions separate globals, so that what
        # a function assigns with `global` is never seen as the module's attribute.
        self._blanks[name] = _Call(ModuleType, name)
        self.globals_ref[id(vars(module))] = _Call(_globals_of, self._blanks[name], _names(module))
        return True

    def _note_imports(self, function: FunctionType) -> None:
        for name in _imports_in(function.__code__, function.__globals__.get("__package__")):
            parent, _, member = name.rpartition(".")
            is_attribute = name not in sys.modules and hasattr(sys.modules.get(parent), member)
            if is_the_users(name) and not is_attribute:
                with suppress(ImportError):  # not a module, or an optional import
                    importlib.import_module(name)
                    self.lazily_imported.add(name)

    def unregister(self) -> None:
        for module in self._registered:
            cloudpickle.unregister_pickle_by_value(module)


def _imports_in(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield each name that an import statement in this code may load as a module."""
    recent: list[Any] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            level, members = recent[-2:]
            if package or not level:
                parts = resolve_name("." * level + instruction.argval, package).split(".")
                yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))
                yield from (".".join([*parts, member]) for member in members or ())
        elif instruction.opname != "EXTENDED_ARG":
            recent.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports_in(constant, package)


def _names(module: ModuleType) -> dict[str, Any]:
    return {key: vars(module).get(key) for key in ("__package__", "__file__")}


def _globals_of(module: ModuleType, names: dict[str, Any]) -> dict[str, Any]:
    _fill(module, names)
    return vars(module)


def _fill(module: ModuleType, contents: dict[str, Any]) -> None:
    vars(module).update(contents)


def _same(module: ModuleType) -> ModuleType:
    return module


def _remember_source(file: str, lines: list[str]) -> None:
    linecache.cache[file] = (sum(map(len, lines)), None, lines, file)


def _code(marshalled: bytes, _source: None) -> Any:
    return marshal.loads(marshalled)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _new_lock(kind: str) -> Any:
    return getattr(threading, kind)()
