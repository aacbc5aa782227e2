"""The one place where compile options are set."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
from numba.extending import intrinsic

from . import _guard, _plain

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
FASTMATH = {"reassoc", "contract", "nsz"}

INTERPRETED = bool(numba.config.DISABLE_JIT)
# In NumPy, unlike in Numba, an unsigned and a signed integer add up to a float.
uint64 = int if INTERPRETED else numba.uint64


if INTERPRETED or not _guard.intact():
    njit = numba.njit
else:
    from ._tuned import njit


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return njit(function, **{"nogil": True, "fastmath": FASTMATH, "error_model": "numpy"} | options)


def instruction(function: Callable[..., Any]) -> Any:
    """A function that emits LLVM code or, if nothing is compiled, its namesake in `_plain.py`."""
    return getattr(_plain, function.__name__) if INTERPRETED else intrinsic(function)


def serial(function: Callable[..., Any]) -> Any:
    """Compile a function that never starts a thread."""
    return _jit(function)


def bare(function: Callable[..., Any]) -> Any:
    """Compile a serial function that allocates nothing, and so need not count references.

    A private one joins its callers' machine code: a call would pass about eight words an array.
    """
    return _jit(function, _nrt=False, forceinline=function.__name__.startswith("_"))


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
    threaded = _jit(function, parallel=True)
    threaded.serial = _jit(twin)
    return threaded
