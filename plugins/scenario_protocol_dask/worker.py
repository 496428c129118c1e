"""Runs a packed call on a Dask worker."""

from __future__ import annotations

import multiprocessing
import pickle
import sys
import threading
from collections.abc import Mapping
from typing import Any

from scenario_protocol_dask.attempts import CallRecord, signed
from scenario_protocol_dask.packages import check_packages

# Controllers with global state, and the capture of what they print, cannot share a process.
_one_at_a_time = threading.Lock()


def perform(parcel: bytes, packages: Mapping[str, str], executor: str, number: int) -> Any:
    """Make the call that `pack` packed."""
    with _one_at_a_time, signed(CallRecord(executor, number)):
        check_packages(packages)
        # Dask makes its workers daemons, and `multiprocessing` lets none of those have children.
        multiprocessing.current_process().daemon = False
        (function, args, kwargs), importable = pickle.loads(parcel)
        # The modules last for this call only: the next may come from other or changed code.
        hidden = {name: sys.modules[name] for name in importable if name in sys.modules}
        sys.modules.update(importable)
        try:
            return function(*args, **kwargs)
        finally:
            for name in importable:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
