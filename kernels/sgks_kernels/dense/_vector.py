"""Vector arithmetic on Numba's threads. BLAS would start threads that compete with them."""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import add_rows, bounds, count_parts
from ..compiling._types import Floats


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


@serial
def _turn(a: float, z: Floats, b: float, p: Floats, r: Floats) -> tuple[float, float]:
    square = slope = 0.0
    for i in range(p.size):
        p[i] = a * z[i] + b * p[i]
        square += p[i] * p[i]
        slope += p[i] * r[i]
    return square, slope


@kernel
def cg_direction(a: float, z: Floats, b: float, p: Floats, r: Floats, out: Floats) -> None:
    """p = a·z + b·p, and out = (‖p‖², p · r)."""
    sums = np.empty((count_parts(p.size), 2))
    for part in prange(len(sums)):
        lo, hi = bounds(p.size, len(sums), part)
        sums[part, 0], sums[part, 1] = _turn(a, z[lo:hi], b, p[lo:hi], r[lo:hi])
    add_rows(sums, out)


@serial
def _step(alpha: float, p: Floats, q: Floats, x: Floats, r: Floats) -> tuple[float, float, float]:
    x_square = r_square = along = 0.0
    for i in range(p.size):
        x[i] += alpha * p[i]
        x_square += x[i] * x[i]
    for i in range(p.size):
        r[i] += alpha * q[i]
        r_square += r[i] * r[i]
        along += r[i] * q[i]
    return x_square, r_square, along


@kernel
def cg_step(alpha: float, p: Floats, q: Floats, x: Floats, r: Floats, out: Floats) -> None:
    """x += αp and r += αq, and out = (‖x‖², ‖r‖², r · q)."""
    sums = np.empty((count_parts(p.size), 3))
    for part in prange(len(sums)):
        lo, hi = bounds(p.size, len(sums), part)
        totals = _step(alpha, p[lo:hi], q[lo:hi], x[lo:hi], r[lo:hi])
        sums[part, 0], sums[part, 1], sums[part, 2] = totals
    add_rows(sums, out)


@serial
def _scaled(a: float, u: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = a * u[i]


@kernel
def scaled(a: float, u: Floats, out: Floats) -> None:
    """out = a·u, each in either precision."""
    parts = count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _scaled(a, u[lo:hi], out[lo:hi])


@serial
def _magnitude(v: Floats) -> float:
    """Between max|v| and v.size times that: a scale at which single precision is safe."""
    total = 1e-300
    for i in range(v.size):
        total += abs(v[i])
    return total
