"""Forward differences on a C-ordered grid of any dimension, without a matrix.

L stacks one block for each axis, the last axis first, each multiplied by its weight. A block
is a C-ordered grid that is one shorter along its axis. If the vector of differences has
`shape.size · n` entries instead, every block keeps the grid's shape and ends in zeros, so that
the differences of one pixel lie n apart.

Each thread takes a flat range of pixels, and visits it once for each axis while it is in cache.
"""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats, Ints


@serial
def _check(shape: Ints, weights: Floats, n: int, p: int) -> bool:
    """Whether p differences are laid out padded. Raises if the sizes do not fit the grid."""
    pixels, rows = 1, 0
    for length in shape:
        if length < 1:
            raise ValueError("every axis needs at least one pixel")
        pixels *= length
        rows += n - n // length
    if pixels != n or weights.size != shape.size or (p != rows and p != shape.size * n):
        raise ValueError("the vectors and weights must match the shape of the grid")
    return p != rows


@serial
def _matvec(
    shape: Ints, weights: Floats, x: Floats, out: Floats, padded: bool, lo: int, hi: int
) -> None:
    stride, offset = 1, 0
    for axis in range(shape.size - 1, -1, -1):
        weight, period = weights[axis], stride * shape[axis]
        if padded:
            out[offset + lo : offset + hi] = 0.0
        for slab in range(lo // period, (hi - 1) // period + 1):
            first, end = max(lo, slab * period), min(hi, (slab + 1) * period - stride)
            target = out[offset + first - (0 if padded else slab * stride) :]
            here, ahead = x[first:], x[first + stride :]
            for i in range(end - first):
                target[i] = weight * (ahead[i] - here[i])
        offset += x.size if padded else x.size - x.size // shape[axis]
        stride = period


@kernel
def stencil_matvec(shape: Ints, weights: Floats, x: Floats, out: Floats) -> None:
    """out = Lx, for the L of `Gradient(shape, weights)`.

    `shape` and `weights` are arrays with an entry for each axis, and x is the flat grid of n
    points. `out` has a block for each axis, in reverse order. Each block holds that axis's
    differences in C order, so it has n·(length − 1)/length entries. Or else `out` has n entries for
    each axis, and the places of the missing differences are zero.
    """
    padded, parts = _check(shape, weights, x.size, out.size), count_parts(x.size)
    for part in prange(parts):
        lo, hi = bounds(x.size, parts, part)
        _matvec(shape, weights, x, out, padded, lo, hi)


@serial
def _rmatvec(
    shape: Ints, weights: Floats, y: Floats, out: Floats, padded: bool, lo: int, hi: int
) -> None:
    out[lo:hi] = 0.0
    stride, offset = 1, 0
    for axis in range(shape.size - 1, -1, -1):
        period = stride * shape[axis]
        for slab in range(lo // period, (hi - 1) // period + 1):
            for back, weight in ((0, -weights[axis]), (stride, weights[axis])):
                first = max(lo, slab * period + back)
                end = min(hi, (slab + 1) * period - stride + back)
                source = y[offset + first - back - (0 if padded else slab * stride) :]
                target = out[first:]
                for i in range(end - first):
                    target[i] += weight * source[i]
        offset += out.size if padded else out.size - out.size // shape[axis]
        stride = period


@kernel
def stencil_rmatvec(shape: Ints, weights: Floats, y: Floats, out: Floats) -> None:
    """out = Lᵀy. y is laid out as the `out` of `stencil_matvec`, and `out` is the flat grid."""
    padded, parts = _check(shape, weights, out.size, y.size), count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _rmatvec(shape, weights, y, out, padded, lo, hi)


@serial
def _add_normal(
    shape: Ints, weights: Floats, lam: float, x: Floats, out: Floats, lo: int, hi: int
) -> float:
    stride, total = 1, 0.0
    for axis in range(shape.size - 1, -1, -1):
        square, period = weights[axis] ** 2, stride * shape[axis]
        scale = lam * square
        for slab in range(lo // period, (hi - 1) // period + 1 if square else 0):
            first, end = max(lo, slab * period), min(hi, (slab + 1) * period - stride)
            target, here, other, energy = out[first:], x[first:], x[first + stride :], 0.0
            for i in range(end - first):
                difference = here[i] - other[i]
                target[i] += scale * difference
                energy += difference * difference
            total += square * energy
            first, end = max(lo, slab * period + stride), min(hi, (slab + 1) * period)
            target, here, other = out[first:], x[first:], x[first - stride :]
            for i in range(end - first):
                target[i] += scale * (here[i] - other[i])
        stride = period
    return total


@kernel
def stencil_add_normal(shape: Ints, weights: Floats, lam: float, x: Floats, out: Floats) -> float:
    """out += lam·LᵀLx, for the L of `stencil_matvec`, without forming Lx. Returns ‖Lx‖².

    x and `out` are the flat grid. After `csr_fused`, this completes the gradient.
    """
    _check(shape, weights, x.size, shape.size * x.size)
    if out.size != x.size:
        raise ValueError("x and out must have the same length")
    sums = np.empty(count_parts(x.size))
    for part in prange(sums.size):
        lo, hi = bounds(x.size, sums.size, part)
        sums[part] = _add_normal(shape, weights, lam, x, out, lo, hi)
    return sums.sum()


@kernel
def stencil_fused(shape: Ints, weights: Floats, x: Floats, image: Floats, out: Floats) -> float:
    """out = LᵀLx and, unless it is empty, image = Lx, in one pass over x. Returns ‖Lx‖²."""
    padded = image.size > 0 and _check(shape, weights, x.size, image.size)
    sums = np.empty(count_parts(x.size))
    for part in prange(sums.size):
        lo, hi = bounds(x.size, sums.size, part)
        if image.size:
            _matvec(shape, weights, x, image, padded, lo, hi)
        out[lo:hi] = 0.0
        sums[part] = _add_normal(shape, weights, 1.0, x, out, lo, hi)
    return sums.sum()
