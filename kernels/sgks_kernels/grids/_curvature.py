"""Second differences on a C-ordered grid, laid out as `_stencil.py` lays out the first.

A block is two shorter along its axis. If padded, a difference stands at its middle pixel.
"""

from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats, Ints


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
            first, end = max(lo, slab * period + stride), min(hi, (slab + 1) * period - stride)
            if first < end:
                target = out[offset + first - (0 if padded else (2 * slab + 1) * stride) :]
                behind, here, ahead = x[first - stride :], x[first:], x[first + stride :]
                for i in range(end - first):
                    target[i] = weight * (ahead[i] + behind[i] - 2.0 * here[i])
        offset += x.size if padded else x.size // shape[axis] * max(shape[axis] - 2, 0)
        stride = period


@kernel
def curvature_matvec(shape: Ints, weights: Floats, x: Floats, out: Floats) -> None:
    """out = Lx."""
    padded, parts = out.size == shape.size * x.size, count_parts(x.size)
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
            for tap in range(3):
                weight, shift = weights[axis] * (-2.0 if tap == 1 else 1.0), (tap - 1) * stride
                first = max(lo, slab * period + stride + shift)
                end = min(hi, (slab + 1) * period - stride + shift)
                if first < end:
                    source = y[
                        offset + first - shift - (0 if padded else (2 * slab + 1) * stride) :
                    ]
                    target = out[first:]
                    for i in range(end - first):
                        target[i] += weight * source[i]
        offset += out.size if padded else out.size // shape[axis] * max(shape[axis] - 2, 0)
        stride = period


@kernel
def curvature_rmatvec(shape: Ints, weights: Floats, y: Floats, out: Floats) -> None:
    """out = Lᵀy."""
    padded, parts = y.size == shape.size * out.size, count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _rmatvec(shape, weights, y, out, padded, lo, hi)
