"""Cone-beam projection by separable footprints: a trapezoid across, and a box along the axis.

Along the axis, a row of cells takes the integral of a column of voxels between its two edges. That
is a difference of the column's running sum, which is linear between the voxels' own edges. Aᵀ does
the same with the roles exchanged. So both directions only gather, at any zoom, and the differences
can wait until all columns, or all views, have been added up.

Columns of voxels are taken a tile at a time, turned so that the axis is innermost.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import bare, inline, kernel, serial, uint64
from ..compiling._intrinsics import LANES
from ..compiling._split import bounds
from ..compiling._types import Floats, Ints
from ._columns import MARGIN, POINT, blend, resample
from ._footprints import (
    RUN,
    Plan,
    footprint_buffers,
    footprints,
    place,
    require_sizes,
    slant,
    within,
)

Work: TypeAlias = tuple[Floats, int]  # The detector's running sums, and the threads.

_WIDE = 16  # A tile's rows are two cache lines of a slice.
_TALL = RUN // _WIDE
_TAPS = 4  # Columns of cells in one pass. A voxel shades no more up to a zoom of 2.
_PARTS = 256


@inline
def _edges(count: int) -> int:
    """The length of a running sum, in whole vectors."""
    return (count + LANES) // LANES * LANES


@serial
def _aligned(count: int) -> Floats:
    """A vector that straddles two cache lines would take twice as long."""
    buffer = np.zeros(count + LANES)
    first = -np.int64(buffer.ctypes.data // 8) % LANES
    return buffer[first : first + count]


@serial
def cone_workspace(plan: Plan, threads: int) -> Work:
    """The `work` of a cone's products. It holds running sums, and is about as large as the data."""
    views, edges = len(plan.views), _edges(plan.height)
    sums = _aligned(views * plan.columns * edges).reshape(views, plan.columns, edges)
    return sums, max(min(threads, views), 1)


@serial
def _require(plan: Plan, voxels: int, rays: int, work: Floats) -> int:
    """Returns the number of tiles."""
    require_sizes(plan, voxels, rays)
    if work.shape != (len(plan.views), plan.columns, _edges(plan.height)):
        raise ValueError("work was made for another plan")
    return -(-plan.ny // _TALL) * -(-plan.nx // _WIDE)


@inline
def _tile(plan: Plan, tile: int) -> tuple[Any, Any, Any, Any]:
    """Its first row and column, and how many it has of each."""
    ny, nx, (down, across) = plan.ny, plan.nx, divmod(tile, -(-plan.nx // _WIDE))
    top, left = down * _TALL, across * _WIDE
    return top, left, min(_TALL, ny - top), min(_WIDE, nx - left)


@serial
def _walks(steps: Floats, origin: float, middle: float, end: int, length: int, walks: Ints) -> int:
    """For `resample`, along lines of `end` steps. Returns the bits after the binary point.

    Entry j of a column lies at origin + (j − middle)·step on its line.
    """
    count, longest = steps.size, 0.0
    for j in range(count):
        longest = max(longest, steps[j])
    point, reach = POINT, 2 * (end + (LANES + 1) * min(longest, end + 1.0))
    while reach * 2.0**point > 2.0**62:
        point -= 1
    unit, flat = float(1 << point), walks.reshape(-1)
    for j in range(count):
        rate = 1 / steps[j]
        enters = np.floor(within(middle - origin * rate + 1, length))
        leaves = np.floor(within(middle + (end - origin) * rate + 1, length))
        first = np.floor(enters / LANES) * LANES
        # A step beyond the whole line may as well be shorter, and then nothing overflows.
        step, there = (
            within(steps[j], end + 1.0),
            within(origin + (enters - middle) * steps[j], end + 1.0),
        )
        flat[j], flat[RUN + j] = np.int64(first), np.int64(np.ceil(leaves / LANES) * LANES)
        flat[2 * RUN + j] = np.int64((there - (enters - first) * step) * unit)
        flat[3 * RUN + j] = np.int64(step * unit)
    return point


@bare
def _spread(
    sums: Floats,
    cells: Floats,
    zooms: Floats,
    spans: Ints,
    w: Floats,
    walks: Ints,
    point: int,
    end: int,
) -> None:
    """Add the columns of a tile to one view."""
    for j in range(zooms.size):
        line, zoom = sums[j], zooms[j]
        where = walks[0, j], walks[1, j], walks[2, j], walks[3, j], point, end
        for t in range(0, spans[1, j], _TAPS):
            first, taps, a = spans[0, j] + t, spans[1, j] - t, zoom * w[t, j]
            if taps == 1:
                resample(line, cells, first, (a,), where)
            elif taps == 2:
                resample(line, cells, first, (a, zoom * w[t + 1, j]), where)
            elif taps == 3:
                resample(line, cells, first, (a, zoom * w[t + 1, j], zoom * w[t + 2, j]), where)
            else:
                four = a, zoom * w[t + 1, j], zoom * w[t + 2, j], zoom * w[t + 3, j]
                resample(line, cells, first, four, where)


@bare
def _collect(
    sums: Floats,
    cells: Floats,
    line: Floats,
    spans: Ints,
    w: Floats,
    walks: Ints,
    point: int,
    end: int,
) -> None:
    """Add one view to the columns of a tile."""
    for j in range(len(sums)):
        where = walks[0, j], walks[1, j], walks[2, j], walks[3, j], point, end
        for t in range(0, spans[1, j], _TAPS):
            first, taps, a = spans[0, j] + t, spans[1, j] - t, w[t, j]
            if taps == 1:
                blend(line, cells, first, (a,))
            elif taps == 2:
                blend(line, cells, first, (a, w[t + 1, j]))
            elif taps == 3:
                blend(line, cells, first, (a, w[t + 1, j], w[t + 2, j]))
            else:
                blend(line, cells, first, (a, w[t + 1, j], w[t + 2, j], w[t + 3, j]))
            resample(line, sums, j, (1.0,), where)


@serial
def _project(plan: Plan, x: Floats, work: Floats, tiles: int, lo: int, hi: int) -> None:
    nz, ny, nx, (shapes, spans, w) = plan.nz, plan.ny, plan.nx, footprint_buffers(plan)
    sums = _aligned(RUN * (_edges(nz) + 2 * MARGIN)).reshape(RUN, -1)
    walks = np.empty((4, RUN), np.int64)
    work[lo:hi] = 0.0
    for tile in range(tiles):
        top, left, rows, columns = _tile(plan, tile)
        count = place(plan, top, left, rows, columns, shapes)
        for k in range(MARGIN, MARGIN + nz):
            for row in range(rows):
                values = x[((k - MARGIN) * ny + top + row) * nx + left :]
                for j in range(columns):
                    sums[row * columns + j, k + 1] = sums[row * columns + j, k] + values[j]
        for j in range(count):
            sums[j, MARGIN + nz + 1 :] = sums[j, MARGIN + nz]
        for view in range(lo, hi):
            footprints(plan, view, count, shapes, spans, w)
            zooms, steps, middle = (
                shapes[2, :count],
                shapes[3, :count],
                plan.views[view, 2] - plan.top,
            )
            for j in range(count):
                steps[j] = 1 / zooms[j]
            point = _walks(steps, nz / 2, middle, nz, work.shape[2], walks)
            _spread(sums, work[view], zooms, spans, w, walks, point, nz)


@serial
def _backproject(plan: Plan, work: Floats, out: Floats, lo: int, hi: int) -> None:
    nz, ny, nx, (shapes, spans, w) = plan.nz, plan.ny, plan.nx, footprint_buffers(plan)
    sums, line = _aligned(RUN * _edges(nz)).reshape(RUN, -1), _aligned(work.shape[2] + 2 * MARGIN)
    walks = np.empty((4, RUN), np.int64)
    for tile in range(lo, hi):
        top, left, rows, columns = _tile(plan, tile)
        count, sums[:] = place(plan, top, left, rows, columns, shapes), 0.0
        for view in range(len(work)):
            footprints(plan, view, count, shapes, spans, w)
            middle = plan.views[view, 2] - plan.top
            point = _walks(shapes[2, :count], middle, nz / 2, plan.height, sums.shape[1], walks)
            _collect(sums[:count], work[view], line, spans, w, walks, point, plan.height)
        for k in range(nz):
            for row in range(rows):
                values = out[(k * ny + top + row) * nx + left :]
                for j in range(columns):
                    values[j] = sums[row * columns + j, k + 1] - sums[row * columns + j, k]


@serial
def _differences(plan: Plan, work: Floats, out: Floats, view: int) -> None:
    """It overwrites the sums. Each loop is simple, so that those with a root are vectorised."""
    rows, columns, sums = plan.rows, plan.columns, work[view]
    middle, centre = plan.views[view, 2], plan.views[view, 3]
    image = out[view * rows * columns : (view + 1) * rows * columns].reshape(rows, columns)
    image[: plan.top], image[plan.top + plan.height :] = 0.0, 0.0
    for left in range(0, columns, _WIDE):
        some = range(uint64(left), uint64(min(left + _WIDE, columns)))
        for j in some:
            column, across, lowest = sums[j], j + 0.5 - centre, plan.top + 0.5 - middle
            for k in range(plan.height):
                column[k] = (column[k + 1] - column[k]) * slant(plan, across, lowest + k)
        for k in range(plan.height):
            for j in some:
                image[uint64(plan.top + k), j] = sums[j, k]


@serial
def _running_sums(plan: Plan, y: Floats, work: Floats, view: int) -> None:
    rows, columns, sums = plan.rows, plan.columns, work[view]
    middle, centre = plan.views[view, 2], plan.views[view, 3]
    totals = np.zeros((_WIDE + 1, columns))
    for first in range(0, sums.shape[1], _WIDE):
        count, totals[0] = min(_WIDE, sums.shape[1] - first), totals[_WIDE]
        for k in range(count):
            row, inside = plan.top + min(first + k, plan.height - 1), first + k < plan.height
            values, up = y[(view * rows + row) * columns :], row + 0.5 - middle
            before, after = totals[k], totals[k + 1]
            for j in range(columns):
                after[j] = before[j] + (
                    values[j] * slant(plan, j + 0.5 - centre, up) if inside else 0.0
                )
        for j in range(columns):
            for k in range(count):
                sums[j, uint64(first + k)] = totals[k, j]


@kernel
def cone_matvec(plan: Plan, x: Floats, out: Floats, work: Work) -> None:
    """out = Ax. x is (slice, row, column) and `out` is (view, row, column), both flat."""
    (sums, parts), tiles = work, _require(plan, x.size, out.size, work[0])
    for part in prange(parts):
        lo, hi = bounds(len(sums), parts, part)
        _project(plan, x, sums, tiles, lo, hi)
        for view in range(lo, hi):
            _differences(plan, sums, out, view)


@kernel
def cone_rmatvec(plan: Plan, y: Floats, out: Floats, work: Work) -> None:
    """out = Aᵀy. y is (view, row, column) and `out` is (slice, row, column), both flat."""
    sums, tiles = work[0], _require(plan, out.size, y.size, work[0])
    for view in prange(len(sums)):
        _running_sums(plan, y, sums, np.int64(view))
    parts = min(tiles, _PARTS)
    for part in prange(parts):
        lo, hi = bounds(tiles, parts, part)
        _backproject(plan, sums, out, lo, hi)
