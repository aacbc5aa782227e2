"""The one place where compile options are set."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import ParallelOptions
from numba.extending import intrinsic

from . import _cache, _plain

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
FASTMATH = {"reassoc", "contract", "nsz"}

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


INTERPRETED = bool(numba.config.DISABLE_JIT)
# In NumPy, unlike in Numba, an unsigned and a signed integer add up to a float.
uint64 = int if INTERPRETED else numba.uint64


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


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    options = {"nogil": True, "fastmath": FASTMATH, "error_model": "numpy", **options}
    if function.__name__.startswith("_"):
        # Only compiled code may call these, and wrappers are slow to compile.
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(function, **options)
    if not INTERPRETED:
        _cache.enable(dispatcher)
        dispatcher.compile = _collector_paused()(dispatcher.compile)
    return dispatcher


def instruction(function: Callable[..., Any]) -> Any:
    """A function that emits LLVM code or, if nothing is compiled, its namesake in `_plain.py`."""
    return getattr(_plain, function.__name__) if INTERPRETED else intrinsic(function)


def serial(function: Callable[..., Any]) -> Any:
    """Compile a function that never starts a thread."""
    return _jit(function)


def exact(function: Callable[..., Any]) -> Any:
    """Compile a serial function whose arithmetic runs in the order written."""
    return _jit(function, fastmath=False)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers, for calls too short to pay for passing arrays."""
    return _jit(function, inline="always")


def kernel(function: Any) -> Any:
    """Compile a `prange` function twice: threaded, and as its `.serial` twin."""
    # Compile options are no part of Numba's cache key, so the twin needs a name of its own.
    twin = FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__qualname__}_serial"
    # Numba would empty a plain dictionary at the first signature.
    threaded = _jit(function, parallel=ParallelOptions(dict.fromkeys(_AUTOMATIC, False)))
    threaded.serial = _jit(twin)
    _pass_on_pool_start(threaded)
    return threaded


def _pass_on_pool_start(dispatcher: Any) -> None:
    """Make cached callers of a threaded kernel start the thread pool when they load.

    Numba hands that duty from callee to caller only if it has just compiled the callee. A caller
    built against a cached kernel lacks it, and crashes on its second run. Starting the pool at
    import would cure that too, but GNU OpenMP then kills the threaded code of forked children.
    """
    add_overload = getattr(dispatcher, "add_overload", None)

    def add_with_duty(compiled: Any) -> None:
        getattr(compiled.library, "_reload_init", set()).update(compiled.reload_init or ())
        add_overload(compiled)  # type: ignore[misc]

    dispatcher.add_overload = add_with_duty
