"""The smoothed ℓq term φ(t) = (2/q)·Σ(‖tᵢ‖² + eps²)^(q/2), and its quadratic models.

t has `groups` blocks of equal length, and tᵢ collects entry i of each. With the weights
ωᵢ = (‖tᵢ‖² + eps²)^(q/2 − 1), half the gradient of φ is ω·t.
"""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats

_BLOCK = 256


@serial
def _weigh(squares: Floats, q: float, weights: Floats) -> float:
    """The weights for given ‖tᵢ‖² + eps², and φ. A general power is 20 times as slow as a root."""
    if q == 1.0:
        for i in range(squares.size):
            weights[i] = 1.0 / np.sqrt(squares[i])
    elif q == 2.0:
        weights[:] = 1.0
    else:
        for i in range(squares.size):
            weights[i] = squares[i] ** (q / 2 - 1)
    total = 0.0
    for i in range(squares.size):
        total += weights[i] * squares[i]
    return 2.0 / q * total


@serial
def _slope(t: Floats, groups: int, q: float, eps: float, out: Floats, lo: int, hi: int) -> float:
    scratch, count, total = np.empty((2, _BLOCK)), t.size // groups, 0.0
    for start in range(lo, hi, _BLOCK):
        size = min(_BLOCK, hi - start)
        squares, weights = scratch[0, :size], scratch[1, :size]
        squares[:] = eps * eps
        for group in range(groups):
            values = t[group * count + start :]
            for i in range(size):
                squares[i] += values[i] * values[i]
        total += _weigh(squares, q, weights)
        for group in range(groups):
            values, target = t[group * count + start :], out[group * count + start :]
            for i in range(size):
                target[i] = weights[i] * values[i]
    return total


@kernel
def lp_slope(t: Floats, groups: int, q: float, eps: float, out: Floats) -> float:
    """out = ω·t. Returns φ(t)."""
    count = t.size // groups
    sums = np.empty(count_parts(count))
    for part in prange(sums.size):
        lo, hi = bounds(count, sums.size, part)
        sums[part] = _slope(t, groups, q, eps, out, lo, hi)
    return sums.sum()


@serial
def _weighted_dot(weights: Floats, u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * u[i] * v[i]
    return total


@serial
def _model(
    t: Floats, basis: Floats, y: Floats, groups: int, q: float, eps: float, lo: int, hi: int
) -> Floats:
    d, count = y.size, t.size // groups
    out, scratch = np.zeros((2 * d + 2, d)), np.empty((3 + d, _BLOCK))
    for start in range(lo, hi, _BLOCK):
        size = min(_BLOCK, hi - start)
        squares, weights, values = scratch[0, :size], scratch[1, :size], scratch[2, :size]
        squares[:] = eps * eps
        for j in range(d):
            scratch[3 + j, :size] = 0.0
        for group in range(groups):
            at = group * count + start
            source = t[at:]
            for i in range(size):
                values[i] = source[i]
            for j in range(d):
                column, coefficient = basis[j, at:], y[j]
                for i in range(size):
                    values[i] += coefficient * column[i]
            for i in range(size):
                squares[i] += values[i] * values[i]
            for j in range(d):
                column, along = basis[j, at:], scratch[3 + j]
                for i in range(size):
                    along[i] += values[i] * column[i]
        out[0, 0] += _weigh(squares, q, weights)
        for i in range(size):  # `values` now holds the factor of the Hessian's rank-one terms.
            values[i] = (q - 2.0) * weights[i] / squares[i] if q != 2.0 else 0.0
        for j in range(d):
            along, slope = scratch[3 + j], 0.0
            for i in range(size):
                slope += weights[i] * along[i]
            out[1, j] += slope
            for k in range(j + 1):
                out[2 + d + j, k] += _weighted_dot(values, along, scratch[3 + k])
                for group in range(groups):
                    at = group * count + start
                    out[2 + j, k] += _weighted_dot(weights, basis[j, at:], basis[k, at:])
    return out


@kernel
def lp_model(
    t: Floats, basis: Floats, y: Floats, groups: int, q: float, eps: float, out: Floats
) -> None:
    """φ(t + Uy) and its derivatives in y, in one pass, where `basis[j]` is column j of U.

    `out` has shape (2d + 2, d). out[0, 0] is the value, and row 1 half the gradient. Then come
    the lower triangles of the majorant Uᵀdiag(ω)U, and of what half the Hessian adds to it.
    """
    count = t.size // groups
    sums = np.empty((count_parts(count), out.size))
    for part in prange(len(sums)):
        lo, hi = bounds(count, len(sums), part)
        local = _model(t, basis, y, groups, q, eps, lo, hi).ravel()
        for i in range(local.size):
            sums[part, i] = local[i]
    flat = out.ravel()
    flat[:] = 0.0
    for other in range(len(sums)):
        for k in range(flat.size):
            flat[k] += sums[other, k]
