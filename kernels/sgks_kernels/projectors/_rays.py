"""Lengths of straight rays inside the pixels of a square grid.

The grid covers [-N/2, N/2]², with row 0 at the top. Pixel (r, c) is unknown r·N + c.
A ray is a row (x₀, y₀, x₁, y₁): the segment between those two points.
"""

import math

import numpy as np
from numba import prange

from ..compiling._compile import exact, kernel
from ..compiling._types import Floats, Ints

# Shorter pieces are rounding errors of a ray that passes through a pixel's corner.
_SLIVER = 1e-10


@exact
def _clip(start: float, slope: float, size: int, enter: float, leave: float) -> tuple[float, float]:
    """Narrow [enter, leave] to where start + t·slope lies in [0, size]."""
    if slope == 0.0:
        return enter, leave
    first, second = -start / slope, (size - start) / slope
    return max(enter, min(first, second)), min(leave, max(first, second))


@exact
def _trace(ray: Floats, size: int, indices: Ints, data: Floats) -> int:
    """Count the pixels on a ray; store them too, in ascending order, if `data` has room."""
    u, v = ray[0] + size / 2, size / 2 - ray[1]
    du, dv = ray[2] - ray[0], ray[1] - ray[3]
    if dv < 0.0 or (dv == 0.0 and du < 0.0):
        u, v, du, dv = u + du, v + dv, -du, -dv
    length = math.hypot(du, dv)
    if not 0.0 < length < math.inf:
        return 0
    du, dv = du / length, dv / length
    t, end = _clip(u, du, size, 0.0, length)
    t, end = _clip(v, dv, size, t, end)
    # A ray along a grid line belongs to the pixels to its right, or above it.
    if not t < end or (du == 0.0 and not 0 <= u < size) or (dv == 0.0 and not 0 < v <= size):
        return 0
    col = min(max(math.floor(u + t * du), 0), size - 1)
    row = min(max(math.ceil(v + t * dv) - 1, 0), size - 1)
    count = row_start = 0
    while True:
        next_col = (col + (du > 0.0) - u) / du if du != 0.0 else math.inf
        next_row = (row + 1 - v) / dv if dv != 0.0 else math.inf
        stop = min(next_col, next_row, end)
        if stop - t > _SLIVER:
            if count < data.size:
                indices[count] = row * size + col
                data[count] = stop - t
            count += 1
        t = max(t, stop)
        new_row = next_row < next_col
        if new_row:
            row += 1
        else:
            col += 1 if du > 0.0 else -1
        done = t >= end or row >= size or not 0 <= col < size
        if du < 0.0 and (new_row or done):  # The ray crossed this row from right to left.
            i, j = row_start, min(count, data.size) - 1
            while i < j:
                indices[i], indices[j] = indices[j], indices[i]
                data[i], data[j] = data[j], data[i]
                i, j = i + 1, j - 1
            row_start = count
        if done:
            return count


@kernel
def ray_counts(rays: Floats, size: int, out: Ints) -> None:
    """out[i] = the number of pixels that ray i crosses."""
    no_indices, no_data = np.empty(0, np.int32), np.empty(0)
    for i in prange(len(rays)):
        out[i] = _trace(rays[i], size, no_indices, no_data)


@kernel
def ray_lengths(rays: Floats, size: int, indptr: Ints, indices: Ints, data: Floats) -> None:
    """Fill the CSR matrix whose `indptr` is the running sum of `ray_counts`."""
    for i in prange(len(rays)):
        _trace(rays[i], size, indices[indptr[i] : indptr[i + 1]], data[indptr[i] : indptr[i + 1]])
