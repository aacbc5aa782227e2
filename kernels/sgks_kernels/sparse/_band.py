"""Gaussian elimination with row exchanges in a narrow band.

LAPACK calls BLAS for each column, which at this width takes several times as long as the sums.
Entry (i, j) of a matrix with w diagonals on either side is `band[i, j − i + w]`. Each row has w
more places, for what the exchanges fill in.
"""

import numpy as np
from numba import prange

from ..compiling._compile import bare, kernel, serial, uint64
from ..compiling._short import axpy, short_loops
from ..compiling._types import Floats, Ints

_LANES = 16  # The right-hand sides that share each step of a recurrence.
_at = uint64  # An index of this type needs no test for being negative.


@serial
def band_factorize(band: Floats, pivots: Ints) -> bool:
    """In place, with the inverses of the pivots on the diagonal. False if one is zero."""
    n, w, flat, down = len(band), band.shape[1] // 3, band.ravel(), band.shape[1] - 1
    for k in range(n):
        corner, below, pivot = k * (down + 1) + w, min(w, n - 1 - k), 0
        largest = abs(flat[_at(corner)])
        for i in range(1, below + 1):
            size = abs(flat[_at(corner + i * down)])
            pivot, largest = (i, size) if size > largest else (pivot, largest)
        if not largest > 0:
            return False
        pivots[k], other = pivot, corner + pivot * down
        for j in range(2 * w + 1 if pivot else 0):
            flat[_at(corner + j)], flat[_at(other + j)] = (
                flat[_at(other + j)],
                flat[_at(corner + j)],
            )
        flat[_at(corner)] = inverse = 1 / flat[_at(corner)]
        for i in range(1, below + 1):
            row = corner + i * down
            flat[_at(row)] = multiple = flat[_at(row)] * inverse
            j = 2 * w if multiple else 0
            while j:  # Backwards, so that it is not made into a vector loop with a long preamble.
                flat[_at(row + j)] -= multiple * flat[_at(corner + j)]
                j -= 1
    return True


@serial
def band_solve(band: Floats, pivots: Ints, v: Floats) -> None:
    """In place."""
    n, w, flat, down = len(band), band.shape[1] // 3, band.ravel(), band.shape[1] - 1
    for k in range(n):
        corner, value = k * (down + 1) + w, v[_at(k + pivots[k])]
        v[_at(k + pivots[k])] = v[k]
        v[k] = value
        for i in range(1, min(w, n - 1 - k) + 1):
            v[_at(k + i)] -= flat[_at(corner + i * down)] * value
    for k in range(n - 1, -1, -1):
        corner, value = k * (down + 1) + w, v[_at(k)]
        for j in range(min(2 * w, n - 1 - k), 0, -1):
            value -= flat[_at(corner + j)] * v[_at(k + j)]
        v[_at(k)] = value * flat[_at(corner)]


@bare
def _solve_lanes(
    factor: Floats, scale: Floats, order: Ints, rows: Floats, Z: Floats, out: Floats
) -> None:
    short_loops()
    n, height = factor.shape
    for k in range(_at(n)):
        j, share = _at(order[k]), scale[k]
        for lane in range(_at(len(rows))):
            Z[k, lane] = share * rows[lane, j]
    for k in range(n):
        for i in range(1, min(height, n - k)):
            axpy(-factor[k, i] / factor[k, 0], Z[_at(k)], Z[_at(k + i)])
    for k in range(n - 1, -1, -1):  # Z holds the solution times the pivots' squares.
        for i in range(1, min(height, n - k)):
            axpy(-factor[k, i] * factor[k, 0] / factor[k + i, 0] ** 2, Z[_at(k + i)], Z[_at(k)])
    for k in range(_at(n)):
        j, share = _at(order[k]), scale[k] / factor[k, 0] ** 2
        for lane in range(_at(len(rows))):
            out[lane, j] = share * Z[k, lane]


@kernel
def band_solve_rows(factor: Floats, scale: Floats, order: Ints, rows: Floats, out: Floats) -> None:
    """Each row of out = M⁻¹ times that of `rows`, where CCᵀ is M in that order and so scaled.

    `factor[k, i]` is C[k + i, k]. A recurrence waits for each step, so several go side by side.
    """
    for part in prange(-(-len(rows) // _LANES)):
        first, Z = _LANES * np.int64(part), np.zeros((len(factor), _LANES))
        some = slice(first, first + _LANES)
        _solve_lanes(factor, scale, order, rows[some], Z, out[some])
