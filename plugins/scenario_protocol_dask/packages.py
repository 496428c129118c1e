"""Tells installed code from the user's own, and checks that a worker has the same packages."""

from __future__ import annotations

import hashlib
import importlib
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from scenario_protocol import ScenarioError
from scenario_protocol.libraries import is_users_code

_PYTHON = "Python"
_ALWAYS_CHECKED = (_PYTHON, "numpy", "scenario_protocol")


def is_the_users(module_name: str) -> bool:
    """Return whether a module is Python source outside the installed packages.

    The module is not imported to find out.
    """
    package = module_name.partition(".")[0]
    if (module := sys.modules.get(module_name)) is not None:
        file, folders = vars(module).get("__file__"), vars(module).get("__path__", ())
    elif package != module_name:
        return is_the_users(package)
    elif package.isidentifier() and (spec := find_spec(package)) is not None:
        file, folders = spec.origin, spec.submodule_search_locations or ()
    else:
        return False
    if file is not None:
        return file.endswith(".py") and is_users_code(module_name, file)
    return any(is_users_code(module_name, folder) for folder in folders)


def describe_packages(module_names: Iterable[str]) -> dict[str, str]:
    """A fingerprint for each package that these installed modules belong to."""
    packages = {name.partition(".")[0] for name in module_names} - sys.stdlib_module_names
    return {name: _fingerprint(name) for name in (*_ALWAYS_CHECKED, *sorted(packages))}


def check_packages(wanted: Mapping[str, str]) -> None:
    """Raise `ScenarioError` unless this worker's packages have the `wanted` fingerprints.

    Results are recorded with the client's versions, so no other versions may produce them.
    """
    for name, fingerprint in wanted.items():
        try:
            found = _fingerprint(name)
        except ImportError as error:
            raise ScenarioError(f"a Dask worker cannot import {name}: {error}") from None
        if found != fingerprint:
            raise ScenarioError(
                f"a Dask worker has another {name} ({found}) than this machine ({fingerprint}): "
                "install the same there, and restart the workers"
            )


@cache
def _fingerprint(package: str) -> str:
    """Return a text that identifies a package's code, by its version or a hash of its files.

    It is cached, since a process keeps the code that it has imported, whatever happens on disk.
    """
    if package == _PYTHON:
        return "{}.{}".format(*sys.version_info)
    module = importlib.import_module(package)
    version = str(getattr(module, "__version__", ""))
    files = [file for folder in getattr(module, "__path__", ()) for file in Path(folder).rglob("*")]
    if not files and getattr(module, "__file__", None):
        files = [Path(str(module.__file__))]
    compiled = [file for file in files if file.name.endswith(tuple(EXTENSION_SUFFIXES))]
    if compiled and version:
        # The files of such a package differ between platforms.
        return version
    sources = (file.read_bytes().replace(b"\r\n", b"\n") for file in files if file.suffix == ".py")
    contents = (*sources, *(file.read_bytes() for file in compiled))
    digest = hashlib.sha256(
        b"".join(sorted(hashlib.sha256(content).digest() for content in contents))
    )
    return f"{version} content {digest.hexdigest()[:12]}".strip()
