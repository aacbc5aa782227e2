"""Fan beams by way of parallel views, whose products take O(N² log N) operations and not O(N³)."""

import copy
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._operators import Operator, ParallelBeam, Ramp, Slices, as_operator
from .._operators.structure import sectors
from .._types import Array

# In pixels: between parallel rays, and between neighbouring views at the rim of the grid. A ray of
# the fan is interpolated from six of those, which blurs it about as the width of its cell does.
_SPACING, _AT_THE_RIM = 0.5, 0.8
_FEWEST_VIEWS = 90
_BYTES = 200  # For each ray, at the peak of making the interpolation.


def _sizes(grid: int) -> tuple[int, int]:
    """The parallel views, and their cells."""
    views = max(math.ceil(math.pi * grid / 2 / _AT_THE_RIM), _FEWEST_VIEWS)
    return views, math.ceil(math.sqrt(2) * grid / _SPACING) + 4


def fan_bytes(grid: int, rays: int, rows: int) -> float:
    """About the memory of `Fans`."""
    views, cells = _sizes(grid)
    return (
        ParallelBeam.bytes(grid, views, cells, _SPACING) + 8 * rows * views * cells + _BYTES * rays
    )


def _interpolation(grid: int, angles: Array, places: Array, source: float) -> Any:
    """Linear between the views, and by a quadratic B-spline along them."""
    (views, cells), fan = _sizes(grid), np.arctan(places / source)
    turn = (np.radians(angles)[:, None] + fan) * (views / np.pi)
    view, offset = (
        np.floor(turn).astype(np.int32),
        source * np.sin(fan) / _SPACING + (cells - 1) / 2,
    )
    inside = (offset >= 1) & (offset <= cells - 2)
    cell, later = np.rint(offset.clip(1, cells - 2)).astype(np.int32), (turn - view)[..., None]
    t = (offset - cell)[:, None] * [-1, 1, 1]
    across = inside[:, None] * ([0.125, 0.75, 0.125] + t * [0.5, 0, 0.5] + t**2 * [0.5, -1, 0.5])
    cell = cell[:, None] + np.arange(-1, 2, dtype=np.int32)
    columns = [  # After half a turn, a view is its own mirror image.
        (k % views * cells)[..., None]
        + np.where((k // views % 2)[..., None], cells - 1 - cell, cell)
        for k in (view, view + 1)
    ]
    entries = np.dstack([(1 - later) * across, later * across]).ravel(), np.dstack(columns).ravel()
    starts = np.arange(0, 6 * turn.size + 1, 6)
    return sp.csr_array((*entries, starts), (turn.size, views * cells))


class Fans(Operator):
    """A fan for each of `rows` slices. `places` are its cells' distances from the axis's, there."""

    has_entries = False

    def __init__(self, grid: int, angles: Array, places: Array, source: float, rows: int) -> None:
        views, cells = _sizes(grid)
        beam = ParallelBeam(grid, np.arange(views) * 180 / views, cells, spacing=_SPACING)
        self._beam = as_operator(Slices(beam, rows), "A")
        self._rays = as_operator(_interpolation(grid, angles, places, source), "A")
        self._views, self.precision = np.empty((rows, views * cells)), self._beam.precision
        self.shape = rows * self._rays.shape[0], self._beam.shape[1]
        self.cost = self._beam.cost + rows * self._rays.cost
        self.structure = Ramp((grid, grid), 2 * angles.size, grid, sectors(angles))

    def approximate(self) -> Operator:
        single = copy.copy(self)
        single._beam = self._beam.approximate()
        single.precision = single._beam.precision
        return single

    def matvec(self, x: Array, out: Array) -> None:
        self._beam.matvec(x, self._views.ravel())
        for views, rays in zip(self._views, out.reshape(len(self._views), -1), strict=True):
            self._rays.matvec(views, rays)

    def rmatvec(self, y: Array, out: Array) -> None:
        for views, rays in zip(self._views, y.reshape(len(self._views), -1), strict=True):
            self._rays.rmatvec(rays, views)
        self._beam.rmatvec(self._views.ravel(), out)
