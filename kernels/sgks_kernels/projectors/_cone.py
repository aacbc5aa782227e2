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

from ..compiling._compile import inline, kernel, serial
from ..compiling._split import bounds
from ..compiling._types import Floats
from ._columns import LANES, blend, resample
from ._footprints import RUN, Plan, footprint_buffers, footprints, place, require_sizes, slant

Work: TypeAlias = tuple[Floats, int]  # The detector's running sums, and the threads.

_WIDE = 16  # A tile's rows are two cache lines of a slice.
_TALL = RUN // _WIDE
_TAPS = 4  # Columns of cells in one pass. A voxel shades no more up to a zoom of 2.
_PARTS = 256


@inline
def _edges(count: int) -> int:
    """The length of a running sum, with one entry to spare, in whole vectors."""
    return (count + 1 + LANES) // LANES * LANES


@serial
def cone_workspace(plan: Plan, threads: int) -> Work:
    """A buffer of about the data's size, for the running sum down each column of cells."""
    views = len(plan.views)
    return np.empty((views, plan.columns, _edges(plan.height))), max(min(threads, views), 1)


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
def _project(plan: Plan, x: Floats, work: Floats, tiles: int, lo: int, hi: int) -> None:
    nz, ny, nx, (shapes, spans, w) = plan.nz, plan.ny, plan.nx, footprint_buffers(plan)
    sums, end = np.zeros((RUN, _edges(nz))), float(nz)
    work[lo:hi] = 0.0
    for tile in range(tiles):
        top, left, rows, columns = _tile(plan, tile)
        count = place(plan, top, left, rows, columns, shapes)
        for k in range(nz):
            for row in range(rows):
                values = x[(k * ny + top + row) * nx + left :]
                for j in range(columns):
                    sums[row * columns + j, k + 1] = sums[row * columns + j, k] + values[j]
        for view in range(lo, hi):
            footprints(plan, view, count, shapes, spans, w)
            cells, offset = work[view], plan.top - plan.views[view, 2]
            for j in range(count):
                line, zoom, step = sums[j], shapes[2, j], 1 / shapes[2, j]
                where = nz / 2 + offset * step, step, end
                for t in range(0, spans[1, j], _TAPS):
                    first, taps, a = spans[0, j] + t, spans[1, j] - t, zoom * w[t, j]
                    if taps == 1:
                        resample(line, cells, first, (a,), *where)
                    elif taps == 2:
                        resample(line, cells, first, (a, zoom * w[t + 1, j]), *where)
                    elif taps == 3:
                        three = a, zoom * w[t + 1, j], zoom * w[t + 2, j]
                        resample(line, cells, first, three, *where)
                    else:
                        four = a, zoom * w[t + 1, j], zoom * w[t + 2, j], zoom * w[t + 3, j]
                        resample(line, cells, first, four, *where)


@serial
def _backproject(plan: Plan, work: Floats, out: Floats, lo: int, hi: int) -> None:
    nz, ny, nx, (shapes, spans, w) = plan.nz, plan.ny, plan.nx, footprint_buffers(plan)
    sums, line, end = np.empty((RUN, _edges(nz))), np.empty(work.shape[2]), float(plan.height)
    for tile in range(lo, hi):
        top, left, rows, columns = _tile(plan, tile)
        count, sums[:] = place(plan, top, left, rows, columns, shapes), 0.0
        for view in range(len(work)):
            footprints(plan, view, count, shapes, spans, w)
            cells, middle = work[view], plan.views[view, 2] - plan.top
            for j in range(count):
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
                    zoom = shapes[2, j]
                    resample(line, sums, j, (1.0,), middle - nz / 2 * zoom, zoom, end)
        for k in range(nz):
            for row in range(rows):
                values = out[(k * ny + top + row) * nx + left :]
                for j in range(columns):
                    values[j] = sums[row * columns + j, k + 1] - sums[row * columns + j, k]


@serial
def _differences(plan: Plan, work: Floats, out: Floats, view: int) -> None:
    rows, columns, sums = plan.rows, plan.columns, work[view]
    middle, centre = plan.views[view, 2], plan.views[view, 3]
    image = out[view * rows * columns : (view + 1) * rows * columns]
    image[:] = 0.0
    for left in range(0, columns, _WIDE):
        for k in range(plan.height):
            values, up = image[(plan.top + k) * columns :], plan.top + k + 0.5 - middle
            for j in range(left, min(left + _WIDE, columns)):
                values[j] = (sums[j, k + 1] - sums[j, k]) * slant(plan, j + 0.5 - centre, up)


@serial
def _running_sums(plan: Plan, y: Floats, work: Floats, view: int) -> None:
    rows, columns, sums = plan.rows, plan.columns, work[view]
    middle, centre = plan.views[view, 2], plan.views[view, 3]
    sums[:] = 0.0
    for left in range(0, columns, _WIDE):
        for k in range(plan.height):
            values, up = y[(view * rows + plan.top + k) * columns :], plan.top + k + 0.5 - middle
            for j in range(left, min(left + _WIDE, columns)):
                sums[j, k + 1] = sums[j, k] + values[j] * slant(plan, j + 0.5 - centre, up)


@kernel
def cone_matvec(plan: Plan, x: Floats, out: Floats, work: Work) -> None:
    """out = Ax. Each thread takes its share of the views through one pass over the volume."""
    (sums, parts), tiles = work, _require(plan, x.size, out.size, work[0])
    for part in prange(parts):
        lo, hi = bounds(len(sums), parts, part)
        _project(plan, x, sums, tiles, lo, hi)
        for view in range(lo, hi):
            _differences(plan, sums, out, view)


@kernel
def cone_rmatvec(plan: Plan, y: Floats, out: Floats, work: Work) -> None:
    """out = Aᵀy."""
    sums, tiles = work[0], _require(plan, out.size, y.size, work[0])
    for view in prange(len(sums)):
        _running_sums(plan, y, sums, np.int64(view))
    parts = min(tiles, _PARTS)
    for part in prange(parts):
        lo, hi = bounds(tiles, parts, part)
        _backproject(plan, sums, out, lo, hi)
