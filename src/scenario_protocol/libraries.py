"""Tells the user's own code from installed libraries. Hashes and the Dask executor both ask."""

from __future__ import annotations

import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

OUR_PACKAGES = (
    "scenario_protocol",
    *(
        f"scenario_protocol_{plugin}"
        for plugin in ("accidents", "carla", "dask", "fmu", "openscenario", "realism")
    ),
)
"""These count as installed even in a checkout."""
_LIBRARY_FOLDERS = {
    Path(folder).resolve()
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
    # On Windows the environment itself is listed, and a user's project may lie within it.
    if Path(folder) != Path(sys.prefix)
}


def is_users_code(module_name: str, place: str | Path) -> bool:
    """Tell whether a module is the user's own. `place` is its file, or its package's folder.

    A module is not the user's if an installer put it there: into this environment, or into any
    other folder, as Nix, Bazel and `pip install --target` do.
    """
    return module_name.partition(".")[0] not in OUR_PACKAGES and not _is_installed(Path(place))


@cache
def _is_installed(place: Path) -> bool:
    # A package may be a link into a store, with the installer's record on either side of it.
    return any(
        not _LIBRARY_FOLDERS.isdisjoint(path.parents)
        or any(inner.name in _installed_in(inner.parent) for inner in (path, *path.parents))
        for path in (place, place.resolve())
    )


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """Return the names in a folder that the installers' records list."""
    names = set()
    try:
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    except OSError:
        return frozenset()
    return frozenset(names - {"", "..", "__pycache__"})
