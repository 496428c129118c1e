"""Compiles a listing with numba, and keeps the machine code in the user's cache if it can."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, cast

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
    # Compiling only saves time, so none of its failures may end a run. They include a cache that
    # cannot be written, and a numba whose modules pytester has made Python forget.
    for cached in (True, False):
        with suppress(Exception):
            return _build(compiler, listing, cached)
    return None


def _build(compiler: Any, listing: Listing, cached: bool) -> Callable[..., Any]:
    elements = [compiler.boolean if flag else compiler.float64 for flag in listing.flags]
    signature = [
        compiler.types.Array(element, rank, "C") if rank else element
        for element, rank in zip(elements, listing.ranks, strict=True)
    ]
    source, file = listing.for_numba(), cache_file(listing)
    # numba finds its cache by a function's file and module. The file itself is never run.
    module = sys.modules.setdefault(file.stem, ModuleType(file.stem))
    exec(compile(source, file, "exec"), vars(module))
    if cached and not file.exists():
        write_atomically(file, source)
    types = (compiler.intp, compiler.intp, *signature)
    compiled = compiler.njit([types], cache=cached, nogil=True, error_model="numpy")(module.run)
    return cast(Callable[..., Any], compiled)
