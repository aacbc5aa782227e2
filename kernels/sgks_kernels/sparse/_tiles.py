"""Products with a sparse matrix packed into tiles of 2 × 4 pixels, which need no gathers.

A row is a list of tiles. Each has a number and eight 16-bit values, zero-padded, which share the
row's scale; they are exact to 2e-5 of its largest entry. Products are summed in single precision.
Both formats halve the memory traffic, which is what bounds a pass.
"""

from typing import TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial, uint64
from ..compiling._types import Floats, Ints
from ..dense._vector import _magnitude
from ._lanes import row_pass

# Each row's first and end tile; tile numbers; values; row scales; for each part of the matrix its
# first and end row, first and end line of the image, and place in the buffer; the buffer; (n, the
# image's width); and the largest scale.
Tiles: TypeAlias = tuple[Ints, Ints, Ints, Floats, Ints, Floats, tuple[int, int], float]

_FLUSH = 1e-15  # Smaller numbers, beside 1, become zero: their products would be slow subnormals.


@inline
def offset(line: int, width: int) -> int:
    """Where a line's first pixel stands among the pairs of `_lanes.py`.

    The tiles across are an odd number, or those above each other would share a few cache sets.
    """
    return 16 * (line >> 1) * (((width + 3) >> 2) | 1) + 4 * (line & 1)


@serial
def _load_line(line: Floats, factor: float, pairs: Floats) -> None:
    for j in range(uint64(line.size)):
        value = line[j] * factor
        at = ((j >> uint64(2)) << uint64(4)) + (j & uint64(3))
        pairs[at] = value if abs(value) > _FLUSH else 0.0


@serial
def add_lines(
    pairs: Floats, part: Ints, width: int, factor: float, out: Floats, lines: Ints
) -> None:
    """Add factor times a part's result to the image `out`, in the range of `lines`."""
    for line in range(max(lines[0], part[2]), min(lines[1], part[3])):
        source = pairs[part[4] + offset(line - part[2], width) + 8 :]
        target = out[line * width : (line + 1) * width]
        for j in range(uint64(target.size)):
            target[j] += factor * source[((j >> uint64(2)) << uint64(4)) + (j & uint64(3))]


@serial
def _rows(A: Tiles, part: Ints, x: Floats, y: Floats, back: bool) -> tuple[float, float]:
    """With an x, y = Ax. If `back`, Aᵀy goes to the buffer. Returns ‖Ax‖², and its unit."""
    spans, tiles, values, scales, _, buffer, (_, width), largest = A
    pairs = buffer[part[4] : part[4] + offset(part[3] - part[2], width)]
    for k in range(pairs.size):
        pairs[k] = 0.0
    if x.size:
        size = _magnitude(x[part[2] * width : part[3] * width])
        for line in range(part[2], part[3]):
            pixels = x[line * width : (line + 1) * width]
            _load_line(pixels, 1 / size, pairs[offset(line - part[2], width) :])
    else:
        size = _magnitude(y[part[0] : part[1]]) / largest
    inverse, shrink, shift, total = 1 / largest, 1 / (size * largest), -offset(part[2], width), 0.0
    factor, first, end = 0.0, 0, 0  # Of the row before.
    for i in range(uint64(part[0]), uint64(part[1])):
        start, stop = spans[i, 0], spans[i, 1]
        last = stop if x.size else start
        dot = row_pass(tiles, values, pairs, start, last, shift, factor, first, end)
        if x.size:
            value = dot * scales[i] * size
            total += value * value
            if y.size:
                y[i] = value
        else:
            value = y[i]
        factor = value * shrink * (scales[i] * inverse)
        first, end = start, stop if back and not abs(factor) < _FLUSH**2 else start
    row_pass(tiles, values, pairs, 0, 0, shift, factor, first, end)
    return total, size * largest * largest


@serial
def _collect(
    plan: Ints, buffer: Floats, width: int, units: Floats, out: Floats, piece: int
) -> None:
    count = -(-out.size // width)
    lines = np.array([count * piece // len(plan), count * (piece + 1) // len(plan)])
    mine = out[lines[0] * width : lines[1] * width]
    for j in range(mine.size):
        mine[j] = 0.0
    for part in range(len(plan)):
        add_lines(buffer, plan[part], width, units[part], out, lines)


@kernel
def tiles_product(A: Tiles, x: Floats, y: Floats, out: Floats) -> float:
    """y = Ax and out = Aᵀy, to about five digits, for an A from `tiles_pack`. Returns ‖Ax‖².

    x and `out` have length n, and y length m. With an empty x, y is the input. An empty y is not
    written, and an empty `out` is not computed. Iterate with this, and recompute the gradient with
    `csr_fused` each time that it has fallen a few thousand times.
    """
    spans, tiles, values, scales, plan, buffer, (n, width), largest = A
    wrong_y = y.size != scales.size and (y.size > 0 or x.size == 0)
    if x.size not in (0, n) or out.size not in (0, n) or wrong_y:
        raise ValueError("x, y and out must match the matrix, and x or y must be given")
    sums, units = np.empty(len(plan)), np.empty(len(plan))
    for part in prange(len(plan)):
        same = spans, tiles, values, scales, plan, buffer, (n, width), largest
        sums[part], units[part] = _rows(same, plan[part], x, y, out.size > 0)
    for piece in prange(len(plan) if out.size else 0):
        _collect(plan, buffer, width, units, out, np.int64(piece))
    return sums.sum()
