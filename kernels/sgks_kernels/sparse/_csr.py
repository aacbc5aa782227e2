"""Products with a matrix in compressed sparse rows, shared among threads by non-zeros.

A product with the transpose scatters, so each part of the matrix gets a private buffer. It spans
only the columns that the part touches. In the fused passes it holds x and the result in turns:
the scatter then writes to the cache lines that the row's dot product has just read.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import exact, inline, kernel, serial, uint64
from ..compiling._intrinsics import LANES, gather_dot, prefetch
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats, Ints

# One row for each part (first row, end row, first column, end column, offset), the buffers, n.
Workspace: TypeAlias = tuple[Ints, Floats, int]

# The scatter reads nothing new from memory, so it fetches this many entries ahead meanwhile.
_AHEAD = 1536
# Rows that are shorter on average take plain loops, since each loop's end is a mispredicted branch.
_SHORT_ROW = 16


@inline
def _column(indices: Ints, k: Any) -> Any:
    """Unsigned indices spare Numba's test for negative ones."""
    return uint64(indices[k])


@inline
def _dot(indices: Ints, data: Floats, lo: Any, hi: Any, x: Floats, shift: Any, stride: Any) -> Any:
    k = hi - (hi - lo) % uint64(LANES)
    total = gather_dot(indices, data, lo, k, x, shift, stride) if k > lo else 0.0
    while k < hi:
        total += data[k] * x[shift + stride * _column(indices, k)]
        k += uint64(1)
    return total


@inline
def _scatter(
    indices: Ints, data: Floats, k: Any, hi: Any, value: float, out: Floats, shift: Any, stride: Any
) -> None:
    """Scalar and unrolled: repeated columns stay correct, and vector scatters gain little."""
    one, two, three, four = uint64(1), uint64(2), uint64(3), uint64(4)
    while k + four <= hi:
        prefetch(data, k + uint64(_AHEAD))
        prefetch(indices, k + uint64(_AHEAD))
        j0, j1 = _column(indices, k), _column(indices, k + one)
        j2, j3 = _column(indices, k + two), _column(indices, k + three)
        a0, a1, a2, a3 = data[k], data[k + one], data[k + two], data[k + three]
        out[shift + stride * j0] += value * a0
        out[shift + stride * j1] += value * a1
        out[shift + stride * j2] += value * a2
        out[shift + stride * j3] += value * a3
        k += four
    while k < hi:
        out[shift + stride * _column(indices, k)] += value * data[k]
        k += one


@serial
def _first_row(indptr: Ints, parts: int, part: int) -> int:
    """The row at which a part starts, when a row weighs its non-zeros plus two."""
    lo, hi = 0, indptr.size - 1
    share = (np.int64(indptr[hi]) + 2 * hi) * part // parts
    while lo < hi:
        middle = (lo + hi) // 2
        if np.int64(indptr[middle]) + 2 * middle < share:
            lo = middle + 1
        else:
            hi = middle
    return lo


@serial
def _column_range(indices: Ints) -> tuple[int, int]:
    if indices.size == 0:
        return 2**62, 0
    lo = hi = indices[0]
    for k in range(indices.size):
        lo, hi = min(lo, indices[k]), max(hi, indices[k])
    return int(lo), min(int(hi), 2**62) + 1


@serial
def _merge(ranges: Ints, group: int) -> tuple[Ints, int]:
    """The plan that gives `group` neighbouring parts one buffer, and the buffers' total size."""
    plan, size = np.empty((-(-len(ranges) // group), 5), np.int64), 0
    for part in range(len(plan)):
        first, end = part * group, min((part + 1) * group, len(ranges))
        lo, hi = ranges[first, 2], ranges[first, 3]
        for other in range(first, end):
            lo, hi = min(lo, ranges[other, 2]), max(hi, ranges[other, 3])
        lo = min(lo, hi)
        plan[part, 0], plan[part, 1] = ranges[first, 0], ranges[end - 1, 1]
        plan[part, 2], plan[part, 3], plan[part, 4] = lo, hi, size
        size += 2 * (hi - lo)
    return plan, size


@kernel
def csr_workspace(indptr: Ints, indices: Ints, n: int, threads: int) -> Workspace:
    """Check the structure of a CSR matrix with n columns, and return the `work` of its products.

    A is m × n, in SciPy's CSR arrays: `indptr` has m + 1 entries, and `indices` one for each
    non-zero. Fewer threads are used where their buffers would exceed both four vectors of length n
    and six bytes a non-zero.
    """
    broken = indptr.size == 0 or indptr[0] != 0 or indptr[-1] > indices.size
    for i in range(indptr.size - 1):
        broken |= indptr[i] > indptr[i + 1]
    if broken:
        raise ValueError("indptr must rise from 0 to at most the number of stored entries")
    parts = max(threads, 1)
    ranges = np.empty((parts, 4), np.int64)
    for part in prange(parts):
        first = _first_row(indptr, parts, np.int64(part))
        end = _first_row(indptr, parts, np.int64(part) + 1)
        ranges[part, 0], ranges[part, 1] = first, end
        ranges[part, 2], ranges[part, 3] = _column_range(indices[indptr[first] : indptr[end]])
    for other in range(parts):
        if ranges[other, 2] < 0 or ranges[other, 3] > n:
            raise ValueError("an index lies outside the matrix")
    group = np.int64(1)  # A literal would compile `_merge` twice.
    plan, size = _merge(ranges, group)
    while size > max(4 * n, np.int64(indptr[-1]) * 3 // 4):
        group += 1
        plan, size = _merge(ranges, group)
    return plan, np.empty(size), n


@serial
def _matvec_rows(
    indptr: Ints, indices: Ints, data: Floats, x: Floats, out: Floats, parts: int, part: int
) -> None:
    for i in range(_first_row(indptr, parts, part), _first_row(indptr, parts, part + 1)):
        lo, hi = uint64(indptr[i]), uint64(indptr[i + 1])
        out[i] = _dot(indices, data, lo, hi, x, uint64(0), uint64(1))


@kernel
def csr_matvec(indptr: Ints, indices: Ints, data: Floats, x: Floats, out: Floats) -> None:
    """out = Ax, for x of length n and `out` of length m.

    A is m × n, in SciPy's CSR arrays: `indptr` has m + 1 entries, and `indices` and `data` one for
    each non-zero.
    """
    if out.size != indptr.size - 1:
        raise ValueError("out needs one entry for each row")
    parts = count_parts(data.size)
    for part in prange(parts):
        _matvec_rows(indptr, indices, data, x, out, parts, np.int64(part))


@serial
def _collect(plan: Ints, buffer: Floats, stride: int, scale: float, out: Floats, lo: int) -> None:
    """Add the parts' results, in order, to the piece `out` that starts at column lo."""
    for part in range(len(plan)):
        first, end = max(lo, plan[part, 2]), min(lo + out.size, plan[part, 3])
        if first < end:
            source = buffer[plan[part, 4] + stride * (first - plan[part, 2]) :]
            target = out[first - lo : end - lo]
            if stride == 1:
                for j in range(target.size):
                    target[j] += scale * source[j]
            else:
                for j in range(target.size):
                    target[j] += scale * source[2 * j + 1]


@serial
def _rmatvec_rows(
    indptr: Ints, indices: Ints, data: Floats, y: Floats, part: Ints, buffer: Floats
) -> None:
    buffer[part[4] : part[4] + part[3] - part[2]] = 0.0
    shift = uint64(part[4] - part[2])
    for i in range(part[0], part[1]):
        lo, hi = uint64(indptr[i]), uint64(indptr[i + 1])
        _scatter(indices, data, lo, hi, y[i], buffer, shift, uint64(1))


@kernel
def csr_rmatvec(
    indptr: Ints, indices: Ints, data: Floats, y: Floats, out: Floats, work: Workspace
) -> None:
    """out = Aᵀy, for y of length m and `out` of length n. `work` is from `csr_workspace`."""
    plan, buffer, n = work
    if y.size != indptr.size - 1 or y.size != plan[-1, 1] or out.size != n:
        raise ValueError("y, out and work must match the matrix")
    for part in prange(len(plan)):
        _rmatvec_rows(indptr, indices, data, y, plan[part], buffer)
    pieces = count_parts(n)
    for piece in prange(pieces):
        lo, hi = bounds(n, pieces, piece)
        out[lo:hi] = 0.0
        _collect(plan, buffer, 1, 1.0, out[lo:hi], lo)


@exact
def _short_rows(
    indptr: Ints, indices: Ints, data: Floats, product: Floats, pairs: Floats, shift: Any
) -> float:
    """`exact`, lest the loops be vectorised, which gives each of them two ends."""
    one, two, total = uint64(1), uint64(2), 0.0
    for i in range(product.size):
        lo, hi, value = uint64(indptr[i]), uint64(indptr[i + 1]), 0.0
        for k in range(lo, hi):
            value += data[k] * pairs[shift + two * uint64(indices[k])]
        product[i] = value
        total += value * value
        for k in range(lo, hi):
            pairs[shift + two * uint64(indices[k]) + one] += value * data[k]
    return total


@serial
def _fused_rows(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    x: Floats,
    b: Floats,
    weights: Floats,
    residual: Floats,
    part: Ints,
    buffer: Floats,
) -> float:
    window, pairs = x[part[2] : part[3]], buffer[part[4] :]
    for j in range(window.size):
        pairs[2 * j], pairs[2 * j + 1] = window[j], 0.0
    shift, total = uint64(part[4] - 2 * part[2]), 0.0
    plain = not (b.size or weights.size) and residual.size
    if plain and indptr[part[1]] - indptr[part[0]] < _SHORT_ROW * (part[1] - part[0]):
        return _short_rows(
            indptr[part[0] :], indices, data, residual[part[0] : part[1]], buffer, shift
        )
    for i in range(part[0], part[1]):
        lo, hi = uint64(indptr[i]), uint64(indptr[i + 1])
        weight = weights[i] if weights.size else 1.0
        value = weight * _dot(indices, data, lo, hi, buffer, shift, uint64(2))
        if b.size:
            value -= b[i]
        if residual.size:
            residual[i] = value
        total += value * value
        _scatter(indices, data, lo, hi, weight * value, buffer, shift + uint64(1), uint64(2))
    return total


@kernel
def csr_fused(
    indptr: Ints,
    indices: Ints,
    data: Floats,
    x: Floats,
    b: Floats,
    weights: Floats,
    residual: Floats,
    out: Floats,
    work: Workspace,
) -> float:
    """residual = Ax − b and out = Aᵀ(Ax − b), in one pass over a CSR matrix. Returns ‖Ax − b‖².

    x and `out` have length n. b, `weights` and `residual` have length m, or are empty: an empty b
    is zero, empty weights are one, and an empty residual is not written. With `weights`, A stands
    for diag(weights)·A.
    """
    plan, buffer, n = work
    m = plan[-1, 1]
    if indptr.size != m + 1 or x.size != n or out.size != n:
        raise ValueError("x, out and work must match the matrix")
    for size in (b.size, weights.size, residual.size):
        if size != 0 and size != m:
            raise ValueError("b, weights and residual need one entry for each row, or none")
    sums = np.empty(len(plan))
    for part in prange(len(plan)):
        sums[part] = _fused_rows(indptr, indices, data, x, b, weights, residual, plan[part], buffer)
    pieces = count_parts(n)
    for piece in prange(pieces):
        lo, hi = bounds(n, pieces, piece)
        out[lo:hi] = 0.0
        _collect(plan, buffer, 2, 1.0, out[lo:hi], lo)
    return sums.sum()


@kernel
def csr_add_normal(
    indptr: Ints, indices: Ints, data: Floats, lam: float, x: Floats, out: Floats, work: Workspace
) -> float:
    """out += lam·LᵀLx, in one pass over a CSR matrix L with n columns. Returns ‖Lx‖².

    x and `out` have length n. After `csr_fused`, this completes the gradient Aᵀ(Ax − b) + lam·LᵀLx.
    """
    plan, buffer, n = work
    if indptr.size != plan[-1, 1] + 1 or x.size != n or out.size != n:
        raise ValueError("x, out and work must match the matrix")
    sums, none = np.empty(len(plan)), np.empty(0)
    for part in prange(len(plan)):
        sums[part] = _fused_rows(indptr, indices, data, x, none, none, none, plan[part], buffer)
    pieces = count_parts(n)
    for piece in prange(pieces):
        lo, hi = bounds(n, pieces, piece)
        _collect(plan, buffer, 2, lam, out[lo:hi], lo)
    return sums.sum()


@serial
def csr_column_squares(
    indptr: Ints, indices: Ints, data: Floats, weights: Floats, out: Floats
) -> None:
    """out += the squared norm of each column of diag(weights)·A. Empty weights are one."""
    for i in range(indptr.size - 1):
        weight = weights[i] if weights.size else 1.0
        for k in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            out[_column(indices, k)] += (weight * data[k]) ** 2
