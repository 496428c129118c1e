"""Tells installed libraries from the user's own code."""

from __future__ import annotations

import sysconfig
from functools import cache
from pathlib import Path

_OWN_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def is_library(file: str | Path) -> bool:
    """Whether an installer put it there: into this environment, or into any other folder."""
    path = Path(file)
    return str(path).startswith(_OWN_FOLDERS) or any(
        inner.name in _installed_in(inner.parent) for inner in (path, *path.parents)
    )


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The top-level files and folders that the installers' records list."""
    names = set()
    try:
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    except OSError:
        return frozenset()
    return frozenset(names - {"", "..", "__pycache__"})
