"""Hashes the user's code, so that results of two versions of it are never mixed up."""

from __future__ import annotations

import ast
import functools
import hashlib
import inspect
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from scenario_protocol.libraries import is_users_code


def source_hash(code: Any, registered_by: object = None, follow_imports: bool = True) -> str:
    """Hash a callable's name, its bound arguments, and the user's modules that it can reach."""
    digest, modules = hashlib.sha256(), set()
    if inspect.ismodule(registered_by) and (file := getattr(registered_by, "__file__", None)):
        # The module is read from its file, since several conftest files share one name.
        digest.update(Path(file).read_bytes().replace(b"\r\n", b"\n"))
    for value in _ingredients(code, set()):
        if isinstance(value, str | int | float | bytes | None):
            digest.update(repr(value).encode())
        else:
            digest.update(getattr(value, "__qualname__", type(value).__qualname__).encode())
            if module := inspect.getmodule(value):
                modules.add(module.__name__)
    for content in sorted(_reachable_sources(modules, follow_imports)):
        digest.update(content.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _ingredients(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield a value and all that is bound into it, such as the arguments of a partial function."""
    yield value
    if id(value) in seen or len(seen) > 10_000:
        return
    seen.add(id(value))
    inner: list[Any] = []
    if isinstance(value, functools.partial):
        inner = [value.func, value.args, value.keywords]
    elif inspect.ismethod(value):
        inner = [value.__func__, value.__self__]
    elif inspect.isfunction(value):
        inner = [
            value.__defaults__,
            value.__kwdefaults__,
            *inspect.getclosurevars(value).nonlocals.values(),
        ]
    elif isinstance(value, Mapping):
        inner = [part for pair in value.items() for part in pair]
    elif isinstance(value, list | tuple):
        inner = list(value)
    elif hasattr(value, "tobytes") and not inspect.isclass(value):
        inner = [value.tobytes()]
    elif hasattr(value, "__dataclass_fields__") and not inspect.isclass(value):
        inner = [getattr(value, name) for name in value.__dataclass_fields__]
    for part in inner:
        yield from _ingredients(part, seen)


def _reachable_sources(modules: set[str], follow_imports: bool) -> Iterator[bytes]:
    """Yield the source of these modules, and of those they use in their packages or the user's."""
    packages = set(map(_top, modules)) - sys.stdlib_module_names
    waiting, seen = [name for name in modules if _top(name) in packages], set(modules)
    while waiting:
        file = _file_of(name := waiting.pop())
        if file is None or (_top(name) not in packages and not is_users_code(name, file)):
            continue
        yield (content := file.read_bytes())
        if not follow_imports:
            continue
        package = name if file.stem == "__init__" else name.rpartition(".")[0]
        used = {package, *_imported(content, package), *_held(name)} - seen
        waiting += [other for other in used if _top(other) not in ("", "scenario_protocol")]
        seen |= used


def _top(name: str) -> str:
    return name.partition(".")[0]


def _file_of(name: str) -> Path | None:
    """Find a module's file without importing it, so that a late import makes no difference."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        top, *inner = name.split(".")
        with suppress(ImportError, ValueError):
            spec = find_spec(top)
            for part in inner:
                folders = list(spec.submodule_search_locations or ()) if spec else []
                spec = PathFinder.find_spec(part, folders)
            file = spec.origin if spec else None
    return Path(file) if file and Path(file).is_file() else None


def _imported(source: bytes, package: str) -> Iterator[str]:
    """Yield each name that the source imports, also within a function. Some are no modules."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # The module is a compiled extension.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                parent = resolve_name("." * node.level + (node.module or ""), package)
                yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))


def _held(name: str) -> Iterator[str]:
    """Yield the modules that a module's globals come from, which finds those of `importlib`."""
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        is_code = inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)
        if module := inspect.getmodule(value if is_code else type(value)):
            yield module.__name__
