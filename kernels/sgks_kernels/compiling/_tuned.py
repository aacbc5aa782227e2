"""Compilation through Numba's private names: cached safely, and faster."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import ParallelOptions

from . import _cache

# Only explicit prange loops become threaded, which also compiles faster.
_AUTOMATIC = (
    "comprehension",
    "reduction",
    "inplace_binop",
    "setitem",
    "numpy",
    "stencil",
    "fusion",
)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them for cycles often."""
    with global_compiler_lock:
        running = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if running:
                gc.enable()


def njit(function: Callable[..., Any], parallel: bool = False, **options: Any) -> Any:
    """As Numba's own."""
    if function.__name__.startswith("_"):
        # Only compiled code may call these, and wrappers are slow to compile.
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    if parallel:  # Numba would empty a plain dictionary at the first signature.
        options["parallel"] = ParallelOptions(dict.fromkeys(_AUTOMATIC, False))
    dispatcher = numba.njit(function, **options)
    _cache.enable(dispatcher)
    dispatcher.compile = _collector_paused()(dispatcher.compile)
    if parallel:
        _pass_on_pool_start(dispatcher)
    return dispatcher


def _pass_on_pool_start(dispatcher: Any) -> None:
    """Make cached callers of a threaded kernel start the thread pool when they load.

    Numba hands that duty from callee to caller only if it has just compiled the callee. A caller
    built against a cached kernel lacks it, and crashes on its second run. Starting the pool at
    import would cure that too, but GNU OpenMP then kills the threaded code of forked children.
    """
    add_overload = dispatcher.add_overload

    def add_with_duty(compiled: Any) -> None:
        compiled.library._reload_init.update(compiled.reload_init or ())
        add_overload(compiled)

    dispatcher.add_overload = add_with_duty
