"""Makes continued views agree with one another.

Each view is continued on its own, so no image has them all as its projections: their sums differ,
for one. That part of the data hardly changes a least-squares picture. But a rule for λ would take
it for noise, a robust fit for outliers, and the check of the residual for a wrong geometry. It is
smooth, so the fit of a coarse image finds it.
"""

import math

import numpy as np

from .._operators import Gradient
from .._solve import solve
from .._types import Array
from ._cells import despeckled
from ._geometry import Geometry

# Coarse cells across the detector; and the fewest cells to one, so that the noise is left as it is.
_CELLS, _LEAST = 48, 3.0
_SMOOTHING, _STEPS = 0.1, 60  # λ for each view, too small to leave a misfit of its own; iterations.


def _resampling(wanted: Array, known: Array, width: float) -> Array:
    """The matrix of Gaussian means, around each wanted place, of the values at the known ones."""
    weights = np.exp(-0.5 * ((wanted[:, None] - known) / width) ** 2)
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)


def _down_and_up(fine: Array, coarse: Array, factor: float) -> tuple[Array, Array]:
    """On the way down, the blur leaves nothing that the coarse grid cannot hold."""
    coarse = factor * coarse
    return _resampling(coarse, fine, factor), _resampling(fine, coarse, factor / 2)


def make_consistent(whole: Array, geometry: Geometry) -> None:
    """In place, for continued sinograms as (row, view, cell)."""
    factor, cone = max(geometry.cells / _CELLS, _LEAST), geometry.source is not None
    coarse, rows = geometry.coarser(factor), len(whole)
    down, up = _down_and_up(geometry.places, coarse.places, factor)
    data, fewer = np.array([despeckled(row) @ down.T for row in whole]), rows
    if cone:  # Its voxels are cubes, so the rows must be as coarse as the cells.
        fewer = math.ceil(rows / factor)
        merge, spread = _down_and_up(geometry.heights(rows), coarse.heights(fewer), factor)
        data = np.tensordot(merge, data, 1)
    A, b = coarse.operator(fewer), coarse.arranged(data)
    L = Gradient(coarse.shape(fewer), (cone, 1, 1))
    x = solve(A, b.ravel(), L, _SMOOTHING * coarse.angles.size, maxiter=_STEPS).x
    misfit = coarse.arranged(A._times(x).reshape(b.shape) - b)
    for row, part in zip(whole, np.tensordot(spread, misfit, 1) if cone else misfit, strict=True):
        row += part @ up.T
