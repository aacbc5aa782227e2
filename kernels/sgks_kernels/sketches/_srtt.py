"""The subsampled randomized cosine transform in O(n log s).

Reordered as v = (x₀, x₂, …, x₃, x₁), a vector of length N has the DCT-II
Re Σⱼ vⱼ·exp(−iπk(4j + 1)/2N) (Makhoul 1980). Write v as a Q × P matrix, with Q of the order of s.
FFTs of length Q down its columns, and one sum across them for each of the s wanted k, give the
result (Woolfe, Liberty, Rokhlin and Tygert 2008). Columns are taken a tile at a time, together
with the mirrored tile that reads the same stretches of x, so that x is read once.
"""

import math
from typing import TypeAlias

import numpy as np
import rocket_fft
from numba import prange

from ..compiling import _plain
from ..compiling._compile import INTERPRETED, kernel, serial, uint64
from ..compiling._intrinsics import prefetch
from ..compiling._types import Floats, Ints

r2c = _plain.r2c if INTERPRETED else rocket_fft.r2c

# Signs, FFT row of each sample, twiddles within a tile, twiddles of each tile, buffers, Q.
Plan: TypeAlias = tuple[Ints, Ints, Floats, Floats, Floats, int]


@serial
def _tiling(n: int, size: int) -> tuple[int, int, int]:
    """Q, the width of a tile, and the number of tile pairs."""
    height = 2
    while height < max(size // 2, 64) and 4 * height <= n:
        height *= 2
    width = max(1, min(64, max(4, 16384 // height), n // (16 * height)))
    return height, width, max(1, -(-n // (2 * height * width)))


@serial
def srtt_length(n: int, size: int) -> int:
    """The length N ≥ n to which a sketch with `size` rows pads its input with zeros."""
    height, width, pairs = _tiling(n, size)
    return 2 * height * width * pairs


@serial
def srtt_plan(signs: Ints, rows: Ints, threads: int) -> Plan:
    """Prepare `srtt_apply` for n signs (±1) and s rows drawn from range(srtt_length(n, s)).

    A plan holds buffers, so it serves one call at a time.
    """
    size = rows.size
    height, width, pairs = _tiling(signs.size, size)
    length = 2 * height * width * pairs
    folded = np.empty(size, np.int64)
    inner, outer = np.empty((size, 2, 2 * width)), np.empty((2 * pairs, size, 2))
    unit = -math.pi / (2 * length)
    for sample in range(size):
        k = np.int64(rows[sample])
        if not 0 <= k < length:
            raise ValueError("rows must lie in range(srtt_length(n, s))")
        # The FFT of real data keeps rows 0 to Q/2; the others are their conjugates.
        flip = -1.0 if k % height > height // 2 else 1.0
        folded[sample] = height - k % height if flip < 0 else k % height
        for column in range(width):
            angle = unit * (4 * k * column % (4 * length))
            cos, sin = math.cos(angle), math.sin(angle)
            inner[sample, 0, 2 * column], inner[sample, 0, 2 * column + 1] = cos, -flip * sin
            inner[sample, 1, 2 * column], inner[sample, 1, 2 * column + 1] = sin, flip * cos
        scale = math.sqrt((2.0 if k else 1.0) / size)
        for tile in range(2 * pairs):
            angle = unit * (k * (4 * tile * width + 1) % (4 * length))
            outer[tile, sample, 0] = scale * math.cos(angle)
            outer[tile, sample, 1] = scale * math.sin(angle)
    buffers = np.empty((max(1, min(threads, pairs)), 4 * (height + 1) * width + size))
    return signs, folded, inner, outer, buffers, height


@serial
def _load(x: Floats, signs: Ints, start: int, even: Floats, odd: Floats) -> None:
    """Deal the signed x[start:] out to `even`, forwards, and to `odd`, backwards."""
    width = even.size
    xs, es = x[start : start + 2 * width], signs[start : start + 2 * width]
    if xs.size == 2 * width:
        for i in range(width):
            even[i] = xs[2 * i] * es[2 * i]
            odd[uint64(width - 1 - i)] = xs[2 * i + 1] * es[2 * i + 1]
    else:
        for i in range(width):
            even[i] = xs[2 * i] * es[2 * i] if 2 * i < xs.size else 0.0
            odd[width - 1 - i] = xs[2 * i + 1] * es[2 * i + 1] if 2 * i + 1 < xs.size else 0.0


@serial
def _transform(x: Floats, plan: Plan, part: int) -> None:
    signs, folded, inner, outer, buffers, height = plan
    size, width, tiles = folded.size, inner.shape[2] // 2, len(outer)
    buffer, area = buffers[part], height * width
    sums = buffer[:size]
    real = buffer[size : size + 2 * area].reshape((2, height, width))
    flat = buffer[size + 2 * area : size + 3 * area + 2 * width]
    spectrum = flat.view(np.complex128).reshape((height // 2 + 1, width))
    axes = np.zeros(1, np.int64)
    sums[:] = 0.0
    pairs, parts = tiles // 2, len(buffers)
    for pair in range(pairs * part // parts, pairs * (part + 1) // parts):
        mirror = tiles - 1 - pair
        for side in range(2):
            for q in range(height // 2):
                start = 2 * width * (q * tiles + (mirror if side else pair))
                for i in range(0, 2 * width, 8):  # The hardware does not foresee these jumps.
                    prefetch(x, start + 4 * width * tiles + i)
                prefetch(signs, start + 4 * width * tiles)
                _load(x, signs, start, real[side, q], real[1 - side, height - 1 - q])
        for side in range(2):
            r2c(real[side], spectrum, axes, True, 1.0, 1)
            twiddles = outer[mirror if side else pair]
            for sample in range(size):
                row, re, im = uint64(2 * width * folded[sample]), 0.0, 0.0
                for i in range(2 * width):
                    re += inner[sample, 0, i] * flat[row + uint64(i)]
                    im += inner[sample, 1, i] * flat[row + uint64(i)]
                sums[sample] += twiddles[sample, 0] * re - twiddles[sample, 1] * im


@kernel
def srtt_apply(x: Floats, out: Floats, plan: Plan) -> None:
    """out = √(N/s) · DCT(signs·x, padded to length N) at the plan's rows, in O(n log s).

    x has length n, and `out` length s. The transform is the orthonormal DCT-II.
    """
    signs, folded, inner, outer, buffers, height = plan
    if x.size != signs.size or out.size != folded.size:
        raise ValueError("x and out must match the plan")
    for part in prange(len(buffers)):
        _transform(x, (signs, folded, inner, outer, buffers, height), np.int64(part))
    out[:] = 0.0
    for other in range(len(buffers)):
        for sample in range(out.size):
            out[sample] += buffers[other, sample]
