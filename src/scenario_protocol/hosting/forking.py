"""Forks this process. The child keeps the user's code and values, but resets streams and hooks."""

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
    """Fork a child that calls `work` and then exits, and return its process id.

    The child prints to the file descriptor `output`. Its temporary files go to `folder`, as does
    its Python stack if it is killed.
    """
    _flush_c_files()
    with warnings.catch_warnings():
        # Python warns about forking with any thread running, even one the child does not need.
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
        # os._exit skips the exit handlers and unwritten buffers, which belong to the parent.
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
    """End the child process when one of its threads dies of an exception.

    Otherwise pytest would not learn of it, and the controller might drive on without that thread.
    """
    if death.exc_type is not SystemExit:
        threading.__excepthook__(death)
        os._exit(1)


def _refuse_breakpoint(*arguments: object, **options: object) -> NoReturn:
    raise RuntimeError("breakpoint() has no terminal here: debug without isolate=True")


def _flush_c_files() -> None:
    ctypes.pythonapi.fflush(None)
