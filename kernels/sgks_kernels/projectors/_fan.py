"""Fan-beam projection: each pixel adds its footprint to a view, or sums a view over it."""

import numpy as np
from numba import prange

from ..compiling._compile import exact, kernel, serial, uint64
from ..compiling._split import bounds
from ..compiling._types import Floats
from ._footprints import RUN, Plan, footprint_buffers, footprints, place, require_sizes, slant

_PARTS = 64
# Neighbours often shade the same cell. Each has a sum of its own there, and need not wait.
_SUMS = 4


@serial
def _require_fan(plan: Plan, pixels: int, rays: int) -> None:
    require_sizes(plan, pixels, rays)
    if plan.nz != 1 or plan.rows != 1:
        raise ValueError("a fan has one slice, and one row of cells")


@exact
def _project(plan: Plan, x: Floats, out: Floats, lo: int, hi: int) -> None:
    ny, nx, cells = plan.ny, plan.nx, plan.columns
    shapes, spans, weights = footprint_buffers(plan)
    sums = np.zeros((hi - lo, 2 * cells * _SUMS))  # What falls beyond the last cell is dropped.
    for row in range(ny):
        for left in range(0, nx, RUN):
            count, values = place(plan, row, left, 1, RUN, shapes), x[row * nx + left :]
            for view in range(lo, hi):
                for tap in range(footprints(plan, view, count, shapes, spans, weights)):
                    for j in range(count):
                        at = uint64((spans[0, j] + tap) * _SUMS + (j & _SUMS - 1))
                        sums[uint64(view - lo), at] += weights[tap, j] * values[j]
    for view in range(lo, hi):
        for cell in range(cells):
            total = 0.0
            for k in range(_SUMS):
                total += sums[view - lo, cell * _SUMS + k]
            out[view * cells + cell] = total * slant(plan, cell + 0.5 - plan.views[view, 3], 0.0)


@exact
def _slanted(plan: Plan, y: Floats) -> Floats:
    """Each view times the lengths of its rays, and as many zeros."""
    cells = plan.columns
    data = np.zeros((len(plan.views), 2 * cells))
    for view in range(len(data)):
        for cell in range(cells):
            length = slant(plan, cell + 0.5 - plan.views[view, 3], 0.0)
            data[view, cell] = y[view * cells + cell] * length
    return data


@exact
def _backproject(plan: Plan, data: Floats, out: Floats, lo: int, hi: int) -> None:
    nx, (shapes, spans, weights) = plan.nx, footprint_buffers(plan)
    for row in range(lo, hi):
        for left in range(0, nx, RUN):
            count, sums = place(plan, row, left, 1, RUN, shapes), out[row * nx + left :]
            sums[:count] = 0.0
            for view in range(len(data)):
                for tap in range(footprints(plan, view, count, shapes, spans, weights)):
                    for j in range(count):
                        sums[j] += weights[tap, j] * data[view, uint64(spans[0, j] + tap)]


@kernel
def fan_matvec(plan: Plan, x: Floats, out: Floats) -> None:
    """out = Ax, for a fan. x is (row, column) and `out` is (view, cell), both flat."""
    _require_fan(plan, x.size, out.size)
    parts = min(len(plan.views), _PARTS)
    for part in prange(parts):
        lo, hi = bounds(len(plan.views), parts, part)
        _project(plan, x, out, lo, hi)


@kernel
def fan_rmatvec(plan: Plan, y: Floats, out: Floats) -> None:
    """out = Aᵀy, for a fan. y is (view, cell) and `out` is (row, column), both flat."""
    _require_fan(plan, out.size, y.size)
    data, parts = _slanted(plan, y), min(plan.ny, _PARTS)
    for part in prange(parts):
        lo, hi = bounds(plan.ny, parts, part)
        _backproject(plan, data, out, lo, hi)
