"""The vector work of conjugate gradients within bounds.

`lower` and `upper` have one entry each, or one for each unknown. An unknown is held if its
projected gradient is zero.
"""

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial
from ..compiling._split import add_rows, bounds, count_parts
from ..compiling._types import Floats


@inline
def _piece(side: Floats, lo: int, hi: int) -> Floats:
    return side[lo:hi] if side.size > 1 else side[:1]


@inline
def _entry(side: Floats, first: float, i: int) -> float:
    return side[i] if side.size > 1 else first  # LLVM compiles the loop once for each case.


@serial
def _project(
    x: Floats, g: Floats, lower: Floats, upper: Floats, reach: float, out: Floats
) -> float:
    total, low, high = 0.0, lower[0], upper[0]
    for i in range(x.size):
        gap = x[i] - (_entry(lower, low, i) if g[i] > 0 else _entry(upper, high, i))
        out[i] = 0.0 if abs(gap) <= reach * abs(g[i]) else g[i]
        total += out[i] * out[i]
    return total


@kernel
def box_project(
    x: Floats, g: Floats, lower: Floats, upper: Floats, reach: float, out: Floats
) -> float:
    """out = g, but zero where x − reach·g meets a bound. Returns ‖out‖²."""
    sums = np.empty(count_parts(x.size))
    for part in prange(sums.size):
        lo, hi = bounds(x.size, sums.size, part)
        low, high = _piece(lower, lo, hi), _piece(upper, lo, hi)
        sums[part] = _project(x[lo:hi], g[lo:hi], low, high, reach, out[lo:hi])
    return sums.sum()


@serial
def _conjugacy(z: Floats, free: Floats, g: Floats, old: Floats) -> tuple[float, float]:
    slope = change = 0.0
    for i in range(z.size):
        slope += z[i] * free[i]
        change += (g[i] - old[i]) * (z[i] * (free[i] != 0))
    for i in range(z.size):
        old[i] = g[i]
    return slope, change


@kernel
def box_conjugacy(z: Floats, free: Floats, g: Floats, old: Floats, out: Floats) -> None:
    """out = (z · g, z · (g − old)) over the unknowns that are not held, and then old = g."""
    sums = np.empty((count_parts(z.size), 2))
    for part in prange(len(sums)):
        lo, hi = bounds(z.size, len(sums), part)
        sums[part, 0], sums[part, 1] = _conjugacy(z[lo:hi], free[lo:hi], g[lo:hi], old[lo:hi])
    add_rows(sums, out)


@serial
def _turn(
    a: float,
    z: Floats,
    b: float,
    p: Floats,
    x: Floats,
    free: Floats,
    g: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[float, float]:
    square, slope, low, high = 0.0, 0.0, lower[0], upper[0]
    for i in range(p.size):
        down, up = _entry(lower, low, i) - x[i], _entry(upper, high, i) - x[i]
        step = min(max(a * z[i] + b * p[i], down), up)
        step = step if free[i] == g[i] else down if g[i] > 0 else up
        p[i] = step
        square += step * step
        slope += step * g[i]
    return square, slope


@kernel
def box_direction(
    a: float,
    z: Floats,
    b: float,
    p: Floats,
    x: Floats,
    free: Floats,
    g: Floats,
    lower: Floats,
    upper: Floats,
    out: Floats,
) -> None:
    """p = a·z + b·p, cut so that x + p is feasible, and out = (‖p‖², p · g).

    A held unknown steps to its bound.
    """
    sums = np.empty((count_parts(p.size), 2))
    for part in prange(len(sums)):
        lo, hi = bounds(p.size, len(sums), part)
        low, high = _piece(lower, lo, hi), _piece(upper, lo, hi)
        totals = _turn(a, z[lo:hi], b, p[lo:hi], x[lo:hi], free[lo:hi], g[lo:hi], low, high)
        sums[part, 0], sums[part, 1] = totals
    add_rows(sums, out)


@serial
def _step(t: float, p: Floats, x: Floats, lower: Floats, upper: Floats) -> float:
    total, low, high = 0.0, lower[0], upper[0]
    for i in range(x.size):
        x[i] = min(max(x[i] + t * p[i], _entry(lower, low, i)), _entry(upper, high, i))
        total += x[i] * x[i]
    return total


@kernel
def box_step(t: float, p: Floats, x: Floats, lower: Floats, upper: Floats) -> float:
    """x += t·p, which rounding may not carry past a bound. Returns ‖x‖²."""
    sums = np.empty(count_parts(x.size))
    for part in prange(sums.size):
        lo, hi = bounds(x.size, sums.size, part)
        sums[part] = _step(t, p[lo:hi], x[lo:hi], _piece(lower, lo, hi), _piece(upper, lo, hi))
    return sums.sum()
