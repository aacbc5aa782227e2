"""Filtering with a few taps, line by line, between flat images of different widths."""

from numba import prange

from ._compile import kernel, serial
from ._split import bounds, count_parts
from ._types import Floats, Ints

_BLOCK = 1024


@serial
def _correlate(source: Floats, offsets: Ints, taps: Floats, out: Floats) -> None:
    fours = taps.size - taps.size % 4
    for start in range(0, out.size, _BLOCK):
        block = out[start : start + _BLOCK]
        block[:] = 0.0
        for j in range(0, fours, 4):
            s0, s1 = source[start + offsets[j] :], source[start + offsets[j + 1] :]
            s2, s3 = source[start + offsets[j + 2] :], source[start + offsets[j + 3] :]
            t0, t1, t2, t3 = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
            for i in range(block.size):
                block[i] += t0 * s0[i] + t1 * s1[i] + t2 * s2[i] + t3 * s3[i]
        for j in range(fours, taps.size):
            s0, t0 = source[start + offsets[j] :], taps[j]
            for i in range(block.size):
                block[i] += t0 * s0[i]


@kernel
def correlate(
    source: Floats, offsets: Ints, taps: Floats, lines: Ints, width: int, out: Floats
) -> None:
    """out[to + i] = Σⱼ taps[j]·source[at + i + offsets[j]] for i < width, (at, to) in lines."""
    size = len(lines) * width
    parts = count_parts(size)
    for part in prange(parts):
        lo, hi = bounds(size, parts, part)
        for line in range(lo // width, (hi - 1) // width + 1):
            first, end = max(lo - line * width, 0), min(hi - line * width, width)
            at, to = lines[line, 0], lines[line, 1]
            _correlate(source[at + first :], offsets, taps, out[to + first : to + end])
