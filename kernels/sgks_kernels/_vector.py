"""Vector arithmetic on Numba's threads. BLAS would start threads that compete with them."""

import numpy as np
from numba import prange

from ._compile import kernel, serial
from ._split import bounds, count_parts
from ._types import Floats


@serial
def _dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(u.size):
        total += np.float64(u[i]) * v[i]
    return total


@kernel
def dot(u: Floats, v: Floats) -> float:
    """u · v."""
    sums = np.empty(count_parts(u.size))
    for part in prange(sums.size):
        lo, hi = bounds(u.size, sums.size, part)
        sums[part] = _dot(u[lo:hi], v[lo:hi])
    return sums.sum()


@serial
def _combine(a: float, u: Floats, b: float, v: Floats, out: Floats) -> float:
    total = 0.0
    for i in range(out.size):
        out[i] = a * u[i] + b * v[i]
        total += out[i] * out[i]
    return total


@serial
def _update(a: float, u: Floats, b: float, v: Floats) -> float:
    total = 0.0
    for i in range(u.size):
        u[i] = a * u[i] + b * v[i]
        total += u[i] * u[i]
    return total


@kernel
def combine(a: float, u: Floats, b: float, v: Floats, out: Floats) -> float:
    """out = a·u + b·v, where out may be u. Returns ‖out‖²."""
    sums = np.empty(count_parts(out.size))
    in_place = u.ctypes.data == out.ctypes.data  # LLVM falls back to scalar code on an overlap.
    for part in prange(sums.size):
        lo, hi = bounds(out.size, sums.size, part)
        if in_place:
            sums[part] = _update(a, out[lo:hi], b, v[lo:hi])
        else:
            sums[part] = _combine(a, u[lo:hi], b, v[lo:hi], out[lo:hi])
    return sums.sum()
