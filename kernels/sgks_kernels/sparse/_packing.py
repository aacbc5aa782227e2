"""Packs a CSR matrix into the tiles of `_tiles.py`, in one pass."""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial, uint64
from ..compiling._types import Floats, Ints
from ._csr import csr_workspace
from ._lanes import row_take
from ._tiles import Tiles, add_lines, offset

CSR: TypeAlias = tuple[Ints, Ints, Floats]
Packed: TypeAlias = tuple[Ints, Ints, Ints, Floats]  # The first four of `Tiles`.

_TOP = 32767.0
_SAMPLE, _LEAST_ROWS = 2048, 24  # Entries and rows that decide the layout.


@inline
def _place(column: Any, width: int, inverse: float) -> Any:
    """A pixel's place among the pairs. Multiplying by 1/width is exact here, and vectorises."""
    line = np.int32((column + 0.5) * inverse)
    x = column - line * width
    return offset(line, width) + ((x >> 2) << 4) + (x & 3)


@serial
def tiles_layout(indptr: Ints, indices: Ints, n: int) -> tuple[int, float]:
    """The image width that packs some rows best, and the entries that a tile then holds.

    The candidates are the divisors of n, and 4, whose tiles are eight consecutive columns.
    """
    m, best, most = indptr.size - 1, 4, 0.0
    rows = min(m, max(_SAMPLE * m // max(indptr[m], 1), _LEAST_ROWS))
    seen, mark = np.zeros(n // 2 + 4, np.int32), 0
    for small in range(1, int(np.sqrt(n)) + 1):
        for width in (max(small, 4), max(n // small, 4)):
            if n % small:
                continue
            entries = tiles = 0
            for row in range(rows):
                # Evenly, but in step with no pattern.
                i = int((row * 0.6180339887 + 0.5) % 1.0 * m)
                mark, entries = mark + 1, entries + indptr[i + 1] - indptr[i]
                for k in range(indptr[i], indptr[i + 1]):
                    tile = _place(indices[k], width, 1 / width) >> 4
                    tiles, seen[tile] = tiles + (seen[tile] != mark), mark
            if entries > most * tiles:
                best, most = width, entries / tiles
    return best, most


@serial
def tiles_plan(parts: Ints, width: int) -> tuple[Ints, int]:
    """The plan of `Tiles` from that of `csr_workspace`, and the size of its buffer."""
    plan, size = parts.copy(), 0
    for k in range(len(plan)):
        plan[k, 2] = 2 * (parts[k, 2] // (2 * width))
        plan[k, 3] = -2 * (-parts[k, 3] // (2 * width))
        plan[k, 4], size = size, size + offset(plan[k, 3] - plan[k, 2], width)
    return plan, size


@serial
def _fill(
    csr: CSR,
    weights: Floats,
    A: Packed,
    part: Ints,
    room: Ints,
    width: int,
    unit: float,
    pairs: Floats,
) -> bool:
    """Pack one part into tiles room[0] to room[1]. False if they do not suffice.

    A row is spread over the x of `pairs`, and then taken from there tile by tile.
    """
    (indptr, indices, data), (spans, tiles, values, scales), longest = csr, A, 0
    for i in range(part[0], part[1]):
        longest = max(longest, indptr[i + 1] - indptr[i])
    places, found = np.empty(longest, np.int64), np.empty(longest + 1, np.uint32)
    seen = np.zeros(offset(part[3] - part[2], width) >> 4, np.int32)
    lanes = np.empty(8 * longest + 1, np.float32)
    bits, origin, free = lanes.view(np.int32), offset(part[2], width), room[0]
    for i in range(part[0], part[1]):
        lo, length, count = uint64(indptr[i]), uint64(indptr[i + 1] - indptr[i]), uint64(0)
        for k in range(length):
            places[k] = _place(indices[lo + k], width, 1 / width) - origin
        mark, weight = i - part[0] + 1, weights[i] if weights.size else 1.0
        for k in range(length):  # Without a branch, which would be mispredicted at every tile.
            at = uint64(places[k])
            pairs[at] += np.float32(data[lo + k] * (weight / unit))
            found[count] = at >> uint64(4)
            count += uint64(seen[at >> uint64(4)] != mark)
            seen[at >> uint64(4)] = mark
        if free + np.int64(count) > room[1]:
            return False
        row_take(found, lanes, pairs, 0, np.int64(count), 0)
        for k in range(count):
            tiles[uint64(free) + k] = found[k] + (origin >> 4)
        largest = np.int32(0)
        for k in range(uint64(8) * count):  # By integers, whose maximum vectorises.
            largest = max(largest, np.int32(bits[k] & 0x7FFFFFFF))
        bits[-1] = largest
        factor = np.float32(_TOP) / max(lanes[-1], np.float32(1e-30))
        for k in range(uint64(8) * count):
            values[uint64(8 * free) + k] = np.int32(np.rint(lanes[k] * factor))
        spans[i, 0], spans[i, 1], scales[i] = free, free + np.int64(count), unit / factor
        free += np.int64(count)
    return True


@kernel
def tiles_fill(
    csr: CSR,
    weights: Floats,
    A: Packed,
    plan: Ints,
    rooms: Ints,
    width: int,
    pairs: Floats,
    squares: Floats,
) -> bool:
    """Fill A, part k from tile rooms[k] on, and add the diagonal of AᵀA to `squares`.

    `pairs` is the zeroed buffer. False if some part's room does not suffice.
    """
    (indptr, indices, data), (spans, tiles, values, scales), unit = csr, A, 0.0
    for k in range(0, data.size, max(data.size // _SAMPLE, 1)):
        unit = max(unit, abs(data[k]))
    unit, done = (unit * (weights.max() if weights.size else 1.0)) or 1.0, np.empty(len(plan))
    for k in prange(len(plan)):
        matrix, packed = (indptr, indices, data), (spans, tiles, values, scales)
        done[k] = _fill(
            matrix, weights, packed, plan[k], rooms[k:], width, unit, pairs[plan[k, 4] :]
        )
    for other in range(len(plan)):
        add_lines(pairs, plan[other], width, unit * unit, squares, plan[other, 2:4])
    return bool(done.sum() == len(plan))


@serial
def aligned(buffer: Floats) -> Floats:
    """The buffer from its first cache line on."""
    return buffer[(-np.int64(buffer.ctypes.data) & 63) // 4 :]


_workspace, _fill_serially = csr_workspace.serial, tiles_fill.serial


@serial
def tiles_pack(
    indptr: Ints, indices: Ints, data: Floats, weights: Floats, n: int, threads: int
) -> Tiles:
    """Copy diag(weights)·A, a CSR matrix with n columns, into tiles of 2 × 4 pixels.

    `weights` has length m, or is empty. The image's width is found from the indices. Each entry is
    kept to 2e-5 of the largest in its row. Packing runs on one thread, and products on `threads`.
    """
    parts, m = _workspace(indptr, indices, n, threads)[0], indptr.size - 1
    if data.size < indptr[-1] or weights.size not in (0, m) or not 0 < n < 2**31:
        raise ValueError("data, weights and n must match the matrix")
    width, fill = tiles_layout(indptr, indices, n)
    plan, size = tiles_plan(parts, width)
    rooms, squares = np.zeros(len(plan) + 1, np.int64), np.zeros(n)
    for share in (1.25 / max(fill, 1.25), 1.0):  # A tile for every entry is sure to suffice.
        for k in range(len(plan)):
            rooms[k + 1] = rooms[k] + int(share * (indptr[plan[k, 1]] - indptr[plan[k, 0]]))
        tiles, values = np.empty(rooms[-1], np.uint32), np.empty(8 * rooms[-1], np.int16)
        A = np.empty((m, 2), np.int64), tiles, values, np.empty(m)
        pairs = aligned(np.zeros(size + 16, np.float32))
        if _fill_serially((indptr, indices, data), weights, A, plan, rooms, width, pairs, squares):
            break
    if not np.isfinite(squares.sum()):
        raise ValueError("the entries must be finite, and within 18 decades of each other")
    return A[0], A[1], A[2], A[3], plan, pairs, (n, width), A[3].max() if m else 1.0
