"""The fused product for a matrix with one entry in each row, in rising columns.

That is A in denoising and inpainting. Threads write to different columns, so they need no buffers.
"""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial, uint64
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats, Ints


@serial
def _fused(
    columns: Ints, data: Floats, x: Floats, b: Floats, w: Floats, residual: Floats, out: Floats
) -> float:
    square = 0.0
    for i in range(columns.size):
        j, entry = uint64(columns[i]), data[i] * (w[i] if w.size else 1.0)
        residual[i] = r = entry * x[j] - (b[i] if b.size else 0.0)
        out[j] = entry * r
        square += r * r
    return square


@kernel
def picks_fused(
    columns: Ints, data: Floats, x: Floats, b: Floats, w: Floats, residual: Floats, out: Floats
) -> float:
    """As `csr_fused`, with row weights w. Either of b and w may be empty."""
    m = data.size
    sums = np.empty(count_parts(m))
    for part in prange(sums.size):
        lo, hi = bounds(m, sums.size, part)
        if m < out.size:
            first = 0 if lo == 0 else columns[lo - 1] + 1
            last = out.size if hi == m else 0 if hi == 0 else columns[hi - 1] + 1
            out[first:last] = 0.0
        sums[part] = _fused(
            columns[lo:hi], data[lo:hi], x, b[lo:hi], w[lo:hi], residual[lo:hi], out
        )
    return sums.sum()
