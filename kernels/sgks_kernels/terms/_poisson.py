"""The deviance φ(t) = 2·Σ(μᵢ − cᵢ + cᵢ·log(cᵢ/μᵢ)) of counts c whose means are μ = t + c.

Half its gradient is 1 − c/μ, and half its curvature c/μ². Below a tiny share of the count, a
parabola continues it, so that a trial step that makes μ negative is dear, but has a value.
"""

import math

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial
from ..compiling._split import add_rows, bounds, count_parts
from ..compiling._types import Floats

LEAST = 1e-7  # That share. No fit falls so far short of a count, unless it cannot reach it at all.


@inline
def _entry(t: float, count: float) -> tuple[float, float, float]:
    """One entry's value, slope and curvature."""
    if not count:
        return 2 * t, 1.0, 0.0
    share = max(t / count, LEAST - 1)
    slope = share / (1 + share)
    curvature = 1 / (count * (1 + share) ** 2)
    beyond = min(t + count * (1 - LEAST), 0.0)
    value = 2 * count * (share - math.log1p(share)) + beyond * (2 * slope + beyond * curvature)
    return value, slope + beyond * curvature, curvature


@serial
def _slope(t: Floats, counts: Floats, out: Floats) -> float:
    total = 0.0
    for i in range(t.size):
        value, out[i], _ = _entry(t[i], counts[i])
        total += value
    return total


@kernel
def poisson_slope(t: Floats, counts: Floats, out: Floats) -> float:
    """out = half the gradient. Returns φ(t)."""
    sums = np.empty(count_parts(t.size))
    for part in prange(sums.size):
        lo, hi = bounds(t.size, sums.size, part)
        sums[part] = _slope(t[lo:hi], counts[lo:hi], out[lo:hi])
    return sums.sum()


@serial
def _model(
    t: Floats,
    counts: Floats,
    basis: Floats,
    y: Floats,
    reach: float,
    floor: float,
    lo: int,
    out: Floats,
) -> None:
    d, out[:] = y.size, 0.0
    for i in range(t.size):
        move, count = 0.0, counts[i]
        for j in range(d):
            move += y[j] * basis[j, lo + i]
        value, slope, curvature = _entry(t[i] + move, count)
        lowest = max(t[i] + move + count - reach * abs(move), LEAST * count)
        most = count / lowest**2 if count else floor
        out[0] += value
        for j in range(d):
            out[d + j] += slope * basis[j, lo + i]
            for k in range(j + 1):
                product = basis[j, lo + i] * basis[k, lo + i]
                out[(2 + j) * d + k] += most * product
                out[(2 + d + j) * d + k] += (curvature - most) * product


@kernel
def poisson_model(
    t: Floats, counts: Floats, basis: Floats, y: Floats, reach: float, floor: float, out: Floats
) -> None:
    """As `lp_model`. No parabola lies above φ everywhere, so this majorant holds only within
    `reach` times the move Uy. An entry that counted nothing is linear, and is given `floor`."""
    sums = np.empty((count_parts(t.size), out.size))
    for part in prange(len(sums)):
        lo, hi = bounds(t.size, len(sums), part)
        _model(t[lo:hi], counts[lo:hi], basis, y, reach, floor, lo, sums[part])
    add_rows(sums, out.reshape(-1))
