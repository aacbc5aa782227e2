"""Chooses between the threaded and the serial build of a kernel. Both give the same bits.

The serial build runs when the job is small, when another Python thread holds Numba's pool (the
workqueue layer would abort), and in a child forked after the pool started (GNU OpenMP would kill
it).
"""

import multiprocessing
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from . import notice  # noqa: F401  # Every kernel starts here, so it listens from now on.

# Multiply-adds below which waking the pool, and compiling for it, does not pay.
_WORTHWHILE = 2**17
_FORK_FLAG = 0x40  # Linux's PF_FORKNOEXEC.

_pool = threading.Lock()


def _pool_started() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


def _after_fork() -> None:
    global _inherited, _pool
    _inherited, _pool = _pool_started(), threading.Lock()


def _forked() -> bool:
    """Whether this process is a fork that has started no program of its own."""
    with suppress(OSError, ValueError, IndexError):
        if int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]) & _FORK_FLAG:
            return True
    spawned = multiprocessing.get_start_method(allow_none=True) == "spawn"
    return multiprocessing.parent_process() is not None and not spawned


# A child may import this package only after the fork, and find its parent's pool.
_inherited = _pool_started() and _forked()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def count(work: int) -> int:
    """The number of threads to plan a job for."""
    return int(numba.get_num_threads()) if work >= _WORTHWHILE else 1


def run(kernel: Any, work: int, *arguments: Any) -> Any:
    """Call a kernel that does about `work` multiply-adds."""
    if work < _WORTHWHILE or _inherited or not _pool.acquire(blocking=False):
        return kernel.serial(*arguments)
    try:
        return kernel(*arguments)
    finally:
        _pool.release()
