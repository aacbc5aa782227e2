"""The sparse sign sketch and the subsampled randomized Hadamard transform."""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats, Ints


@serial
def _count_parts(n: int, size: int) -> int:
    """Few enough parts that their sums stay small beside the input."""
    return max(1, min(count_parts(n), n // (32 * size + 1)))


@serial
def _bucket(x: Floats, codes: Ints, buckets: Floats) -> None:
    last = np.uint64(buckets.size - 1)
    for i in range(x.size):
        buckets[min(np.uint64(codes[i]), last)] += x[i]


@kernel
def sparse_sketch(codes: Ints, x: Floats, out: Floats) -> None:
    """out = Sx, where column i of S has one entry, (−1)^codes[i], in row codes[i] // 2.

    `codes` and x have length n, and `out` has one entry for each row of S.
    """
    if codes.size != x.size:
        raise ValueError("codes and x must have the same length")
    buckets = np.zeros((_count_parts(x.size, out.size), 2 * out.size + 1))
    for part in prange(len(buckets)):
        lo, hi = bounds(x.size, len(buckets), part)
        _bucket(x[lo:hi], codes[lo:hi], buckets[part])
    out[:] = 0.0
    for other in range(len(buckets)):
        if buckets[other, -1] != 0.0:
            raise ValueError("codes must lie in range(2 * out.size)")
        for row in range(out.size):
            out[row] += buckets[other, 2 * row] - buckets[other, 2 * row + 1]


@serial
def _hadamard_block(x: Floats, signs: Ints, block: Floats) -> None:
    block[x.size :] = 0.0
    for i in range(x.size):
        block[i] = x[i] * signs[i]
    half = 1
    while half < block.size:
        for start in range(0, block.size, 2 * half):
            for i in range(np.uint64(start), np.uint64(start + half)):
                j = i + np.uint64(half)
                block[i], block[j] = block[i] + block[j], block[i] - block[j]
        half *= 2


@serial
def _hadamard(
    x: Floats, signs: Ints, rows: Ints, width: int, lo: int, hi: int, sums: Floats
) -> None:
    block = np.empty(width)
    for index in range(lo, hi):
        start = index * width
        _hadamard_block(x[start : start + width], signs[start : start + width], block)
        for sample in range(rows.size):
            bits = rows[sample] & start
            for shift in (32, 16, 8, 4, 2, 1):
                bits ^= bits >> shift
            sums[sample] += (1 - 2 * (bits & 1)) * block[rows[sample] & (width - 1)]


@kernel
def srht_apply(signs: Ints, rows: Ints, x: Floats, out: Floats) -> None:
    """out = H(signs·x)[rows] / √s, with Sylvester's H of ±1 and x padded to a power of two.

    H is a Kronecker product, so blocks of about s entries are transformed, then summed.
    """
    width = 256
    while width < rows.size:
        width *= 2
    blocks = -(-x.size // width)
    sums = np.zeros((_count_parts(x.size, out.size), out.size))
    for part in prange(len(sums)):
        lo, hi = bounds(blocks, len(sums), part)
        _hadamard(x, signs, rows, width, lo, hi, sums[part])
    out[:] = 0.0
    for other in range(len(sums)):
        for sample in range(out.size):
            out[sample] += sums[other, sample] / np.sqrt(out.size)
