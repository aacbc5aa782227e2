"""Chooses between the threaded and the serial build of a kernel. Both give the same bits.

The serial build runs when the job is small, when another Python thread holds Numba's pool (the
workqueue layer would abort), and in a child forked after the pool started (GNU OpenMP would kill
it).

It also runs beside code that may have threads of its own, such as BLAS. Idle threads spin, so two
pools that take turns each wait some milliseconds for a core, and only a long job repays that.
"""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import ThreadpoolController

from . import notice  # noqa: F401  # Every kernel starts here, so it listens from now on.

# Multiply-adds below which waking the pool, and compiling for it, does not pay.
_WORTHWHILE = 2**17
_WORTHWHILE_IN_COMPANY = 2**25  # The same, times the number of threads, beside another pool.
_BRIEF = range(2**17, 2**32)  # Multiply-adds for which LAPACK starts threads, and soon ends.
_FORK_FLAG = 0x40  # Linux's PF_FORKNOEXEC.

_pool = threading.Lock()
_company = ContextVar[bool | None]("company", default=None)  # None outside any `scope`.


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


@contextmanager
def scope() -> Iterator[None]:
    """One call from the user's code, at the end of which `make_way` is forgotten."""
    token = _company.set(bool(_company.get()))
    try:
        yield
    finally:
        _company.reset(token)


def make_way() -> None:
    """Say that other threads may take turns with ours, for the rest of the `scope`."""
    if _company.get() is False:
        _company.set(True)


_libraries = cache(ThreadpoolController)


def scipy_alone(work: int) -> AbstractContextManager[Any]:
    """For a call of SciPy's LAPACK, whose threads would wait for NumPy's to stop spinning."""
    return _libraries().limit(limits=1, user_api="blas") if work in _BRIEF else nullcontext()


def _pays(work: int) -> bool:
    if work < _WORTHWHILE or _inherited:
        return False
    return not _company.get() or work * numba.get_num_threads() >= _WORTHWHILE_IN_COMPANY


def run(kernel: Any, work: int, *arguments: Any) -> Any:
    """Call a kernel that does about `work` multiply-adds."""
    if not _pays(work) or not _pool.acquire(blocking=False):
        return kernel.serial(*arguments)
    try:
        return kernel(*arguments)
    finally:
        _pool.release()
