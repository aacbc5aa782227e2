"""Chooses between the threaded and the serial build of a kernel. Both give the same bits.

The serial build runs when the job is small, when another Python thread holds Numba's pool (the
workqueue layer would abort), and in a child forked after the pool started (GNU OpenMP would kill
it).
"""

import multiprocessing
import os
import threading
from typing import Any

import numba

# Multiply-adds below which waking the pool, and compiling for it, does not pay.
_WORTHWHILE = 2**17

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


# A worker may import this package only after the fork, and find its parent's pool.
_inherited = (
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) != "spawn"
    and _pool_started()
)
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
