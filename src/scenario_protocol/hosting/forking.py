"""Makes a copy of this process that keeps the user's code and values, and none of our habits."""

from __future__ import annotations

import ctypes
import faulthandler
import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

STACK_FILE = "stack"


def fork(work: Callable[[], None], folder: Path, output: int) -> int:
    """Returns the child's process id. It does `work`, prints to `output` and never comes back.

    Its temporary files go to `folder`, as does its Python stack if it is killed.
    """
    _flush_c_files()
    with warnings.catch_warnings():
        # Python warns of any thread, also of those that the child has no use for.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if pid := os.fork():
            return pid
    status = 1
    try:
        _separate(folder, output)
        with (folder / STACK_FILE).open("w") as stack:
            faulthandler.enable(stack, all_threads=False)
            faulthandler.register(signal.SIGTERM, stack, all_threads=False, chain=True)
            work()
        _flush_c_files()
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        # Exit handlers and unwritten buffers are the parent's.
        os._exit(status)


def _separate(folder: Path, output: int) -> None:
    os.setsid()
    gc.freeze()  # Collecting the parent's garbage would run its finalizers twice.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.stdout = sys.stderr = open(  # noqa: SIM115
        1, "w", buffering=1, encoding="utf-8", errors="backslashreplace", closefd=False
    )
    sys.breakpointhook = _refuse_breakpoint
    sys.unraisablehook, threading.excepthook = sys.__unraisablehook__, _end_with_the_thread
    tempfile.tempdir = str(folder)
    # A pool's workers are daemons, which may not start processes.
    multiprocessing.current_process().daemon = False


def _end_with_the_thread(death: threading.ExceptHookArgs) -> None:
    """pytest would not hear of it, and a controller that has lost a thread may well drive on."""
    if death.exc_type is not SystemExit:
        threading.__excepthook__(death)
        os._exit(1)


def _refuse_breakpoint(*arguments: object, **options: object) -> NoReturn:
    raise RuntimeError("breakpoint() has no terminal here: debug without isolate=True")


def _flush_c_files() -> None:
    ctypes.pythonapi.fflush(None)
