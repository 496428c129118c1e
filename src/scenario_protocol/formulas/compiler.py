"""Compiles a listing with numba, and keeps the machine code in the user's cache if it can."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from scenario_protocol.formulas.listing import Listing
from scenario_protocol.reading.files import write_atomically


@cache
def numba() -> Any:
    """None where it is missing, broken or switched off."""
    try:
        import numba
    except Exception:  # It raises more than ImportError on a platform that it does not support.
        return None
    return None if numba.config.DISABLE_JIT else numba


def cache_file(listing: Listing) -> Path:
    """Named by its content, so that no change of a formula can meet stale machine code."""
    import platformdirs

    digest = hashlib.sha256(repr((listing.for_numba(), listing.ranks, listing.flags)).encode())
    folder = platformdirs.user_cache_path("pytest-scenario-protocol")
    return folder / f"formula_{digest.hexdigest()[:24]}.py"


def compile_listing(listing: Listing) -> Callable[..., Any] | None:
    """The function takes C-contiguous arrays of the listing's ranks. None without numba."""
    if (compiler := numba()) is None:
        return None
    elements = [compiler.boolean if flag else compiler.float64 for flag in listing.flags]
    signature = [
        compiler.types.Array(element, rank, "C") if rank else element
        for element, rank in zip(elements, listing.ranks, strict=True)
    ]
    source, file = listing.for_numba(), cache_file(listing)
    # numba finds its cache by a function's file and module. The file itself is never run.
    module = sys.modules.setdefault(file.stem, ModuleType(file.stem))
    exec(compile(source, file, "exec"), vars(module))

    def build(cached: bool) -> Any:
        types = (compiler.intp, compiler.intp, *signature)
        return compiler.njit([types], cache=cached, nogil=True, error_model="numpy")(module.run)

    # Without a cache that works, each process compiles for itself.
    with suppress(Exception):
        if not file.exists():
            write_atomically(file, source)
        return build(cached=True)  # type: ignore[no-any-return]
    return build(cached=False)  # type: ignore[no-any-return]
