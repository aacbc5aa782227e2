"""Products with a dense matrix in C or Fortran order, which read it from memory once.

BLAS has no such product, and its threads would compete with those of the other kernels. Rows are
taken a few at a time, and are still in the cache when their share of Aᵀ(Ax − b) is added.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import prange
from numba.extending import overload

from ..compiling._compile import kernel, serial
from ..compiling._short import dot
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats
from ._vector import _magnitude

# x, a result for each part of the rows, and y, all in the precision of the sums.
Workspace: TypeAlias = tuple[Floats, Floats, Floats]

# In Fortran order the rows come in strips of this many entries, which stay in the cache. But a
# strip has at least that many rows, since shorter stretches of a column are slow to fetch.
_STRIP, _LEAST_STRIP = 2**18, 1024
_FLUSH = 1e-20  # Smaller numbers, beside 1, become zero: their products would be slow subnormals.


def lines(A: Floats) -> Floats:
    """The rows of a matrix in C order, or the columns of one in Fortran order."""
    return A if A.flags.c_contiguous else A.T


@overload(lines, strict=False)
def _lines(A: Any) -> Any:
    return {"C": lambda A: A, "F": lambda A: A.T}.get(A.layout)


@serial
def dense_workspace(A: Floats, threads: int, dtype: Any) -> Workspace:
    """The `work` of `dense_fused` for an m × n A, with sums in `np.float32` or `np.float64`."""
    m, n = A.shape
    parts = max(min(threads, m // 4), 1)
    return np.empty(n, dtype), np.empty((parts, n), dtype), np.empty(m, dtype)


@serial
def _dots(lines: Floats, first: int, end: int, lo: int, v: Floats, out: Floats) -> None:
    """out[i] = lines[i, lo : lo + v.size] · v, for i from `first` to `end`."""
    fours, zero = end - (end - first) % 4, v.dtype.type(0)
    for i in range(first, fours, 4):
        a, b, c, d = lines[i, lo:], lines[i + 1, lo:], lines[i + 2, lo:], lines[i + 3, lo:]
        p = q = r = s = zero
        for j in range(v.size):
            p += a[j] * v[j]
            q += b[j] * v[j]
            r += c[j] * v[j]
            s += d[j] * v[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = p, q, r, s
    for i in range(fours, end):
        a, p = lines[i, lo:], zero
        for j in range(v.size):
            p += a[j] * v[j]
        out[i] = p


@serial
def _add(lines: Floats, first: int, end: int, lo: int, factors: Floats, out: Floats) -> None:
    """out += factors[i]·lines[i, lo : lo + out.size], for the same i."""
    fours = end - (end - first) % 4
    for i in range(first, fours, 4):
        a, b, c, d = lines[i, lo:], lines[i + 1, lo:], lines[i + 2, lo:], lines[i + 3, lo:]
        p, q, r, s = factors[i], factors[i + 1], factors[i + 2], factors[i + 3]
        for j in range(out.size):
            out[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for i in range(fours, end):
        a, p = lines[i, lo:], factors[i]
        for j in range(out.size):
            out[j] += p * a[j]


@serial
def _add_and_dots(rows: Floats, i: int, x: Floats, y: Floats, out: Floats) -> None:
    """`_add` for the four rows before i, and `_dots` for those from i: memory never stands idle."""
    a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
    e, f, g, h = rows[i - 4], rows[i - 3], rows[i - 2], rows[i - 1]
    t, u, v, w = y[i - 4], y[i - 3], y[i - 2], y[i - 1]
    p = q = r = s = x.dtype.type(0)
    for j in range(x.size):
        p += a[j] * x[j]
        q += b[j] * x[j]
        r += c[j] * x[j]
        s += d[j] * x[j]
        out[j] += t * e[j] + u * f[j] + v * g[j] + w * h[j]
    y[i], y[i + 1], y[i + 2], y[i + 3] = p, q, r, s


@serial
def _finish(
    y: Floats, first: int, end: int, sizes: Any, b: Floats, weights: Floats, residual: Floats
) -> float:
    """Turn these products into residuals, and then into the factors of their rows."""
    total, (size, unit) = 0.0, sizes
    for i in range(first, end):
        weight = weights[i] if weights.size else 1.0
        value = weight * size * y[i] - (b[i] if b.size else 0.0)
        if residual.size:
            residual[i] = value
        total += value * value
        y[i] = weight * value / unit
    return total


@serial
def _part(
    A: Floats,
    first: int,
    end: int,
    sizes: Any,
    vectors: tuple[Floats, Floats, Floats],
    x: Floats,
    y: Floats,
    out: Floats,
) -> float:
    """An empty x is zero, and an empty `out` is left out."""
    stored, (b, weights, residual), total, zero = lines(A), vectors, 0.0, np.int64(0)
    for j in range(out.size):
        out[j] = 0.0
    for i in range(first, end):
        y[i] = 0.0
    by_rows = A.flags.c_contiguous and len(stored) == len(A)  # One row is in both orders.
    step = 4 if by_rows else max(_STRIP // A.shape[1], _LEAST_STRIP)
    waiting = first  # The first row that is not yet added.
    for lo in range(first, end, step):
        hi = min(lo + step, end)
        if not by_rows:
            _add(stored, zero, x.size, lo, x, y[lo:hi])
        elif x.size and out.size and hi - waiting == 8:
            _add_and_dots(stored, lo, x, y, out)
            waiting = lo
        else:
            _dots(stored, lo, hi, zero, x, y)
        total += _finish(y, lo, hi, sizes, b, weights, residual)
        if not by_rows and out.size:
            strip = np.empty_like(out)
            _dots(stored, zero, out.size, lo, y[lo:hi], strip)
            for j in range(out.size):
                out[j] += strip[j]
    if by_rows:
        _add(stored, waiting, end, zero, y, out)
    return total


@serial
def _load(x: Floats, b: Floats, weights: Floats, out: Floats) -> tuple[float, float]:
    """out = x over its size. Returns that size, and one for the factors of the rows."""
    size = _magnitude(x) / max(x.size, 1) + 1e-300
    least = _FLUSH if out.itemsize == 4 else 0.0
    for j in range(x.size):
        value = x[j] / size
        out[j] = 0.0 if abs(value) < least else value
    weight = _magnitude(weights) / weights.size if weights.size else 1.0
    return size, weight * (weight * size + _magnitude(b) / max(b.size, 1)) + 1e-300


@serial
def _collect(parts: Floats, unit: float, lo: int, out: Floats) -> None:
    for j in range(out.size):
        out[j] = 0.0
    for part in range(len(parts)):
        source = parts[part, lo:]
        for j in range(out.size):
            out[j] += unit * source[j]


@kernel
def dense_fused(
    A: Floats, x: Floats, b: Floats, weights: Floats, residual: Floats, out: Floats, work: Workspace
) -> float:
    """residual = Ax − b and out = Aᵀ(Ax − b), in one pass over a dense A. Returns ‖Ax − b‖².

    A is m × n, of either precision, in C or Fortran order. For sums in single precision, its
    entries should be within about 1e±8. x and `out` have length n, and b, `weights` and `residual`
    length m. With `weights`, A stands for diag(weights)·A. An empty x or b is zero, empty weights
    are one, and an empty residual or `out` is not computed.
    """
    (m, n), (own, parts, y) = A.shape, work
    if own.size != n or y.size != m or x.size not in (0, n) or out.size not in (0, n):
        raise ValueError("x, out and work must match the matrix")
    for length in (b.size, weights.size, residual.size):
        if length != 0 and length != m:
            raise ValueError("b, weights and residual need one entry for each row, or none")
    size, unit = _load(x, b, weights, own)
    sums = np.empty(len(parts))
    for part in prange(len(parts)):
        first, end = bounds(m, len(parts), part)
        vectors, result = (b, weights, residual), parts[part][: out.size]
        sums[part] = _part(A, first, end, (size, unit), vectors, own[: x.size], y, result)
    pieces = count_parts(out.size)
    for piece in prange(pieces):
        lo, hi = bounds(out.size, pieces, piece)
        _collect(parts, unit, lo, out[lo:hi])
    return sums.sum()


@serial
def _squares(stored: Floats, by_rows: bool, weights: Floats, lo: int, out: Floats) -> None:
    if by_rows:
        last = len(stored) - 1
        for i in range(0, len(stored), 2):  # Two streams from memory are faster than one.
            row, other = stored[i, lo:], stored[min(i + 1, last), lo:]
            weight, others = weights[i], weights[i + 1] if i < last else 0.0
            for j in range(out.size):
                out[j] += (weight * row[j]) ** 2 + (others * other[j]) ** 2
    else:
        for j in range(out.size):
            column, total = stored[lo + j], 0.0
            for i in range(weights.size):
                value = weights[i] * column[i]
                total += value * value
            out[j] += total


@kernel
def dense_column_squares(A: Floats, weights: Floats, out: Floats) -> None:
    """out += the squared norm of each column of diag(weights)·A."""
    parts = count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _squares(lines(A), A.flags.c_contiguous, weights, lo, out[lo:hi])


@serial
def _round_rows(A: Floats, factor: float, first: int, end: int, out: Floats) -> None:
    stored, side = lines(A), 16  # A transposition goes by squares whose lines are cache lines.
    if A.flags.c_contiguous:
        for i in range(first, end):
            source, target = stored[i], out[i]
            for j in range(target.size):
                value = factor * source[j]
                target[j] = value if abs(value) > _FLUSH else 0.0
        return
    for lo in range(0, len(stored), side):
        for i in range(first, end):
            for j in range(lo, min(lo + side, len(stored))):
                value = factor * stored[j, i]
                out[i, j] = value if abs(value) > _FLUSH else 0.0


@kernel
def dense_round(A: Floats, factor: float, out: Floats) -> None:
    """out = factor·A, in C order and in its own precision. Entries should then be about 1."""
    parts = -(-len(A) // 128)
    for part in prange(parts):
        first, end = bounds(len(A), parts, part)
        _round_rows(A, factor, first, end, out)


@kernel
def dense_gram(columns: Floats, out: Floats) -> None:
    """out = the last rows of CᵀC, where `columns` is Cᵀ. BLAS's threads would compete with ours."""
    first = len(columns) - len(out)
    for i in prange(len(out)):
        for j in range(len(columns)):
            out[i, j] = dot(columns[first + i], columns[j])
