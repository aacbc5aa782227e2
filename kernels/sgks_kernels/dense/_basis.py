"""Passes over a tall basis W, which is stored one column to a row: `basis[j]` is column j.

Columns may be float32; sums are float64. Four columns are streamed at once against a block of
the other vector, which stays in cache.
"""

from typing import TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import add_rows, bounds, count_parts
from ..compiling._types import Floats

_BLOCK = 1024

Four: TypeAlias = tuple[Floats, Floats, Floats, Floats]


@serial
def _accumulate(basis: Floats, y: Floats, lo: int, out: Floats) -> None:
    """out += (Wy)[lo : lo + out.size]."""
    fours = y.size - y.size % 4
    for j in range(0, fours, 4):
        w0, w1, w2, w3 = basis[j, lo:], basis[j + 1, lo:], basis[j + 2, lo:], basis[j + 3, lo:]
        y0, y1, y2, y3 = y[j], y[j + 1], y[j + 2], y[j + 3]
        for i in range(out.size):
            out[i] += y0 * w0[i] + y1 * w1[i] + y2 * w2[i] + y3 * w3[i]
    for j in range(fours, y.size):
        w0, y0 = basis[j, lo:], y[j]
        for i in range(out.size):
            out[i] += y0 * w0[i]


@serial
def _add(basis: Floats, y: Floats, out: Floats, lo: int, hi: int, clear: bool) -> None:
    for start in range(lo, hi, 16 * _BLOCK):
        block = out[start : min(start + 16 * _BLOCK, hi)]
        if clear:
            block[:] = 0.0
        _accumulate(basis, y, start, block)


@kernel
def basis_matvec(basis: Floats, y: Floats, out: Floats) -> None:
    """out = Wy. `basis` is (d, n), with column j of W in row j; y has d entries, `out` n."""
    if y.size != len(basis) or out.size != basis.shape[1]:
        raise ValueError("basis must have shape (y.size, out.size)")
    parts = count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _add(basis, y, out, lo, hi, True)


@kernel
def basis_add(basis: Floats, y: Floats, out: Floats) -> None:
    """out += Wy."""
    parts = count_parts(out.size)
    for part in prange(parts):
        lo, hi = bounds(out.size, parts, part)
        _add(basis, y, out, lo, hi, False)


@serial
def _dots(basis: Floats, first: int, lo: int, v: Floats, out: Floats) -> None:
    """out[j] += column j's entries from lo on, times v, for up to four j from `first`."""
    if first + 4 <= len(basis):
        w0, w1 = basis[first, lo:], basis[first + 1, lo:]
        w2, w3 = basis[first + 2, lo:], basis[first + 3, lo:]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(v.size):
            s0 += w0[i] * v[i]
            s1 += w1[i] * v[i]
            s2 += w2[i] * v[i]
            s3 += w3[i] * v[i]
        out[first] += s0
        out[first + 1] += s1
        out[first + 2] += s2
        out[first + 3] += s3
    else:
        for j in range(first, len(basis)):
            w0, s0 = basis[j, lo:], 0.0
            for i in range(v.size):
                s0 += w0[i] * v[i]
            out[j] += s0


@kernel
def basis_rmatvec(basis: Floats, r: Floats, out: Floats) -> None:
    """out = Wᵀr. `basis` is (d, n), with column j of W in row j; r has length n, and `out` length
    d.
    """
    if out.size != len(basis) or r.size != basis.shape[1]:
        raise ValueError("basis must have shape (out.size, r.size)")
    sums = np.zeros((count_parts(r.size), out.size))
    for part in prange(len(sums)):
        lo, hi = bounds(r.size, len(sums), part)
        for first in range(0, len(basis), 4):
            _dots(basis, first, lo, r[lo:hi], sums[part])
    add_rows(sums, out)


@serial
def _gram(basis: Floats, vectors: Four, out: Floats, lo: int, hi: int) -> None:
    d = len(basis)
    for start in range(lo, hi, _BLOCK):
        stop = min(start + _BLOCK, hi)
        for first in range(0, d, 4):
            for k in range(len(vectors)):
                _dots(basis, first, start, vectors[k][start:stop], out[k * d :])


@kernel
def basis_gram(basis: Floats, vectors: Four, out: Floats) -> None:
    """out[k·d + j] = basis[j] · vectors[k], in one pass over the d columns."""
    n, (v0, v1, v2, v3) = basis.shape[1], vectors
    sums = np.zeros((count_parts(n), out.size))
    for part in prange(len(sums)):
        lo, hi = bounds(n, len(sums), part)
        _gram(basis, (v0, v1, v2, v3), sums[part], lo, hi)
    add_rows(sums, out)


@serial
def _advance(
    basis: Floats, images: Floats, y: Floats, x: Floats, g: Floats, lo: int, hi: int, sums: Floats
) -> None:
    scratch = np.empty(min(_BLOCK, hi - lo)), np.empty(min(_BLOCK, hi - lo))
    step_square = x_square = rise = 0.0
    for start in range(lo, hi, _BLOCK):
        size = min(_BLOCK, hi - start)
        step, change, xs, gs = scratch[0][:size], scratch[1][:size], x[start:], g[start:]
        step[:] = 0.0
        _accumulate(basis, y, start, step)
        for i in range(size):
            xs[i] += step[i]
            step_square += step[i] * step[i]
            x_square += xs[i] * xs[i]
        if len(images):
            change[:] = 0.0
            _accumulate(images, y, start, change)
            for i in range(size):
                rise += step[i] * (2.0 * gs[i] + change[i])
                gs[i] += change[i]
    sums[0], sums[1], sums[2] = step_square, x_square, rise


@kernel
def basis_advance(
    basis: Floats, images: Floats, y: Floats, x: Floats, g: Floats, out: Floats
) -> None:
    """x += Wy, and g += HWy if `images` holds HW and g is half the gradient of a quadratic.

    out = (‖Wy‖², ‖x‖², the rise of that quadratic).
    """
    sums = np.empty((count_parts(x.size), 3))
    for part in prange(len(sums)):
        lo, hi = bounds(x.size, len(sums), part)
        _advance(basis, images, y, x, g, lo, hi, sums[part])
    add_rows(sums, out)


@serial
def _compress(basis: Floats, mix: Floats, lo: int, hi: int) -> None:
    scratch = np.empty((len(mix), min(_BLOCK, hi - lo)))
    for start in range(lo, hi, _BLOCK):
        size = min(_BLOCK, hi - start)
        for k in range(len(mix)):
            scratch[k, :size] = 0.0
            _accumulate(basis, mix[k], start, scratch[k, :size])
        for k in range(len(mix)):
            source, target = scratch[k], basis[k, start:]
            for i in range(size):
                target[i] = source[i]


@kernel
def basis_compress(basis: Floats, mix: Floats) -> None:
    """basis[:len(mix)] = mix @ basis, in place."""
    n = basis.shape[1]
    parts = count_parts(n)
    for part in prange(parts):
        lo, hi = bounds(n, parts, part)
        _compress(basis, mix, lo, hi)
