"""Gaussian elimination with row exchanges in a narrow band.

LAPACK calls BLAS for each column, which at this width takes several times as long as the sums.
Entry (i, j) of a matrix with w diagonals on either side is `band[i, j − i + w]`. Each row has w
more places, for what the exchanges fill in.
"""

from ..compiling._compile import serial, uint64
from ..compiling._types import Floats, Ints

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
