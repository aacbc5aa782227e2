"""One sparse matrix times many slices, with the vector lanes running across the slices.

The matrix is cut into blocks of pixels that stay in cache, and a block into the segments that the
rows have in it. Slices go through in groups that fill a cache line, so each entry is read once for
a group, and is one multiply-add on a whole vector.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial, uint64
from ..compiling._intrinsics import prefetch
from ..compiling._split import bounds
from ..compiling._types import Floats, Ints
from ..dense._vector import _magnitude
from ._csr import csr_workspace
from ._packing import tiles_layout
from ._segments import LINE, WORD, segment_dot, segment_scatter

# Each block's first segment; each segment's row, and first entry; each entry's place in its block,
# and its value over the unit; (m, n, the image's width); and the unit, a power of two.
Blocks: TypeAlias = tuple[Ints, Ints, Ints, Ints, Floats, tuple[int, int, int], float]

_SIDE, _PIXELS = 31, 1024  # Of a block. With an odd side, a column spreads over the cache sets.
_RUN = 32  # Rows that go to and from the lanes at a time.
_FLUSH = 1e-15  # In single precision, smaller numbers beside 1 would make slow subnormals.
_AHEAD = 8  # Segments whose rows are fetched ahead.

_check_structure = csr_workspace.serial


@inline
def _block(block: int, n: int, width: int) -> tuple[int, int, int]:
    """A block's first pixel, its lines, and their length."""
    side = min(width, _SIDE)
    across, height = -(-width // side), _PIXELS // side
    line, column = block // across * height, block % across * side
    return line * width + column, min(height, -(-n // width) - line), min(side, width - column)


@serial
def slices_pack(indptr: Ints, indices: Ints, data: Floats, n: int) -> Blocks:
    """Copy a CSR matrix with n columns into blocks of 31 × 33 pixels. No digit is lost."""
    _check_structure(indptr, indices, n, 1)
    m, entries = indptr.size - 1, np.int64(indptr[-1])
    if data.size < entries or not 0 < n < 2**31 or m >= 2**32:
        raise ValueError("data and n must match the matrix")
    width = tiles_layout(indptr, indices, n)[0] if entries else 4
    side = min(width, _SIDE)
    count = -(-width // side) * -(-n // (width * (_PIXELS // side)))
    homes, spots = np.empty(n, np.uint32), np.empty(n, np.uint16)
    for block in range(count):
        corner, lines, length = _block(block, n, width)
        for line in range(lines):
            for j in range(min(length, n - corner - line * width)):
                homes[corner + line * width + j] = block
                spots[corner + line * width + j] = (line * length + j) * (LINE // WORD)

    segment, entry, largest = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64), 0.0
    seen = np.full(count, -1, np.int64)
    for i in range(m):
        for k in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            home = homes[uint64(indices[k])]
            segment[home + 1] += seen[home] != i
            entry[home + 1] += 1
            seen[home], largest = i, max(largest, abs(data[k]))
    for block in range(count):
        segment[block + 1] += segment[block]
        entry[block + 1] += entry[block]
        seen[block] = -1
    firsts, unit = segment.copy(), 2.0 ** np.floor(np.log2(max(largest, 1e-300)))
    rows, starts = np.zeros(segment[-1] + _AHEAD, np.uint32), np.full(segment[-1] + 1, entries)
    places, values = np.empty(entries, np.uint16), np.empty(entries)
    for i in range(m):
        for k in range(uint64(indptr[i]), uint64(indptr[i + 1])):
            column = uint64(indices[k])
            home = homes[column]
            at = uint64(entry[home])
            if seen[home] != i:
                rows[segment[home]], starts[segment[home]], seen[home] = i, entry[home], i
                segment[home] += 1
            places[at], values[at] = spots[column], data[k] * (1 / unit)
            entry[home] += 1
    return firsts, rows, starts, places, values, (m, int(n), width), unit


@serial
def slices_workspace(A: Blocks, threads: int, dtype: Any) -> Floats:
    """The `work` for an A from `slices_pack`: 16 slices at a time in `np.float32`, or 8 in
    `np.float64`.
    """
    size = np.empty(0, dtype).itemsize
    parts, length = max(min(threads, A[0].size - 1), 1), (A[5][0] + _PIXELS) * (LINE // size)
    buffer = np.empty(parts * length + LINE, dtype)
    first = (-np.int64(buffer.ctypes.data) & (LINE - 1)) // size
    return buffer[first : first + parts * length].reshape(parts, length)


@serial
def _count(A: Blocks, columns: int, rows: int, work: Floats) -> int:
    """The number of slices. Raises if the lengths do not fit."""
    m, n, _ = A[5]
    if columns % n or columns // n * m != rows:
        raise ValueError("the vectors must hold the same whole number of slices")
    if not len(work) or work.shape[1] != (m + _PIXELS) * (LINE // work.itemsize):
        raise ValueError("work must come from slices_workspace, for this matrix")
    return columns // n


@serial
def _share(A: Blocks, parts: int, part: int) -> int:
    """The block at which a part starts, so that the parts have as many entries."""
    firsts, starts, block = A[0], A[2], 0
    while block < firsts.size - 1 and (
        part == parts or starts[firsts[block]] * parts < starts[-1] * part
    ):
        block += 1
    return block


@serial
def _size(v: Floats) -> float:
    """A power of two above max|v|: a scale at which single precision is safe."""
    return 2.0 ** np.ceil(np.log2(_magnitude(v)))


@inline
def _fetch_line(v: Floats, first: int) -> None:
    """A block's lines are too short, and too far apart, for the hardware's prefetcher."""
    for j in range(0, _SIDE + LINE // WORD, LINE // WORD):
        prefetch(v, uint64(first + j))


@inline
def _to_lanes(v: Floats, factor: float, lanes: Floats, at: int) -> None:
    step, least = uint64(LINE // lanes.itemsize), _FLUSH if lanes.itemsize == 4 else 0.0
    for j in range(uint64(v.size)):
        value = v[j] * factor
        lanes[uint64(at) + step * j] = 0.0 if abs(value) < least else value


@serial
def _forward(A: Blocks, x: Floats, sizes: Floats, work: Floats, lo: int, hi: int) -> None:
    firsts, rows, starts, places, values, (_, n, width), _ = A
    lanes = LINE // work.itemsize
    pixels, sums = work[: _PIXELS * lanes], work[_PIXELS * lanes :]
    for k in range(work.size):
        work[k] = 0.0
    for block in range(lo, hi):
        corner, lines, length = _block(block, n, width)
        for line in range(lines):
            first = corner + line * width
            for lane in range(sizes.size):
                source = x[lane * n + first : lane * n + min(first + length, n)]
                _fetch_line(x, lane * n + first + width)
                _to_lanes(source, 1 / sizes[lane], pixels, line * length * lanes + lane)
        for s in range(uint64(firsts[block]), uint64(firsts[block + 1])):
            prefetch(sums, uint64(rows[s + uint64(_AHEAD)] * lanes))
            segment_dot(places, values, pixels, sums, starts[s], starts[s + uint64(1)], rows[s])


@serial
def _gather(work: Floats, factors: Floats, out: Floats, lo: int, hi: int) -> None:
    m, lanes = out.size // factors.size, LINE // work.itemsize
    for start in range(lo, hi, _RUN):
        sums = work[0, (_PIXELS + start) * lanes : (_PIXELS + min(start + _RUN, hi)) * lanes]
        for part in range(1, len(work)):
            other = work[part, (_PIXELS + start) * lanes :]
            for k in range(sums.size):
                sums[k] += other[k]
        for lane in range(factors.size):
            target = out[lane * m + start : lane * m + min(start + _RUN, hi)]
            for i in range(uint64(target.size)):
                target[i] = factors[lane] * sums[i * uint64(lanes) + uint64(lane)]


@kernel
def slices_matvec(A: Blocks, x: Floats, out: Floats, work: Floats) -> None:
    """out = Ax for each of k slices, one after the other: x has length k·n, and `out` k·m."""
    firsts, rows, starts, places, values, (m, n, width), unit = A
    count, lanes, parts = _count(A, x.size, out.size, work), LINE // work.itemsize, len(work)
    for first in range(0, count, lanes):
        sizes = np.empty(min(lanes, count - first))
        group, result = x[first * n :], out[first * m : (first + sizes.size) * m]
        for lane in prange(sizes.size):
            sizes[lane] = _size(group[lane * n : (lane + 1) * n])
        for part in prange(parts):
            same = firsts, rows, starts, places, values, (m, n, width), unit
            lo, hi = _share(same, parts, np.int64(part)), _share(same, parts, np.int64(part) + 1)
            _forward(same, group, sizes, work[part], lo, hi)
        for lane in range(sizes.size):
            sizes[lane] *= unit
        for part in prange(parts):
            top, end = bounds(m, parts, part)
            _gather(work, sizes, result, top, end)


@serial
def _spread(y: Floats, sizes: Floats, data: Floats, lo: int, hi: int) -> None:
    m, lanes = y.size // sizes.size, LINE // data.itemsize
    for start in range(lo, hi, _RUN):
        stop = min(start + _RUN, hi)
        for k in range(uint64(start * lanes), uint64(stop * lanes)):
            data[k] = 0.0
        for lane in range(sizes.size):
            source = y[lane * m + start : lane * m + stop]
            _to_lanes(source, 1 / sizes[lane], data, start * lanes + lane)


@serial
def _backward(
    A: Blocks, data: Floats, sizes: Floats, pixels: Floats, out: Floats, lo: int, hi: int
) -> None:
    firsts, rows, starts, places, values, (_, n, width), unit = A
    lanes = LINE // data.itemsize
    for block in range(lo, hi):
        for k in range(pixels.size):
            pixels[k] = 0.0
        for s in range(uint64(firsts[block]), uint64(firsts[block + 1])):
            prefetch(data, uint64(rows[s + uint64(_AHEAD)] * lanes))
            segment_scatter(places, values, pixels, data, starts[s], starts[s + uint64(1)], rows[s])
        corner, lines, length = _block(block, n, width)
        for line in range(lines):
            first = corner + line * width
            for lane in range(sizes.size):
                target = out[lane * n + first : lane * n + min(first + length, n)]
                factor, at = sizes[lane] * unit, uint64(line * length * lanes + lane)
                _fetch_line(out, lane * n + first + width)
                for j in range(uint64(target.size)):
                    target[j] = factor * pixels[at + uint64(lanes) * j]


@kernel
def slices_rmatvec(A: Blocks, y: Floats, out: Floats, work: Floats) -> None:
    """out = Aᵀy for each of k slices, one after the other: y has length k·m, and `out` k·n."""
    firsts, rows, starts, places, values, (m, n, width), unit = A
    count, lanes, parts = _count(A, out.size, y.size, work), LINE // work.itemsize, len(work)
    data = work[0, _PIXELS * lanes :]
    for first in range(0, count, lanes):
        sizes = np.empty(min(lanes, count - first))
        group, result = y[first * m : (first + sizes.size) * m], out[first * n :]
        for lane in prange(sizes.size):
            sizes[lane] = _size(group[lane * m : (lane + 1) * m])
        for part in prange(parts):
            top, end = bounds(m, parts, part)
            _spread(group, sizes, data, top, end)
        for part in prange(parts):
            same = firsts, rows, starts, places, values, (m, n, width), unit
            lo, hi = _share(same, parts, np.int64(part)), _share(same, parts, np.int64(part) + 1)
            _backward(same, data, sizes, work[part, : _PIXELS * lanes], result, lo, hi)
