"""Makes continued views agree with one another.

Each view is continued on its own, so no image has them all as its projections: their sums differ,
for one. That part of the data hardly changes a least-squares picture. But a rule for λ would take
it for noise, a robust fit for outliers, and the check of the residual for a wrong geometry. It is
smooth, so the fit of a coarse image finds it.
"""

import math
from dataclasses import replace

import numpy as np

from .._operators import Gradient
from .._solve import solve
from .._types import Array
from ._cells import despeckled
from ._geometry import Geometry

# Coarse cells across the detector; and the fewest cells to one, so that the noise is left as it is.
_CELLS, _LEAST = 48, 3.0
_VIEWS = 90  # A coarse cone needs no more than about these.
_SMOOTHING, _STEPS = 0.1, 60  # λ for each view, too small to leave a misfit of its own; iterations.


def _resampling(wanted: Array, known: Array, width: float) -> Array:
    """The matrix of Gaussian means, around each wanted place, of the values at the known ones."""
    squares = ((wanted[:, None] - known) / width) ** 2
    weights = np.exp(-0.5 * (squares - squares.min(1, keepdims=True)))
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)


def _down_and_up(fine: Array, coarse: Array, factor: float) -> tuple[Array, Array]:
    """On the way down, the blur leaves nothing that the coarse grid cannot hold."""
    coarse = factor * coarse
    return _resampling(coarse, fine, factor), _resampling(fine, coarse, factor / 2)


def _centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def make_consistent(whole: Array, geometry: Geometry) -> Array:
    """In place, for continued sinograms as (row, view, cell). Returns the coarse fit, enlarged."""
    factor, rows = max(geometry.cells / _CELLS, _LEAST), len(whole)
    coarse, cone = geometry.coarser(factor), geometry.is_cone(rows)
    down, up = _down_and_up(geometry.places, coarse.places, factor)
    data, fewer = np.array([despeckled(row) @ down.T for row in whole]), rows
    if cone:  # Its voxels are cubes, so the rows must be as coarse as the cells.
        fewer = max(math.ceil(rows / factor), 2)
        merge, spread = _down_and_up(geometry.heights(rows), coarse.heights(fewer), factor)
        data = np.tensordot(merge, data, 1)
    step = max(geometry.angles.size // _VIEWS, 1) if cone else 1
    some = replace(coarse, angles=coarse.angles[::step])
    L, b = Gradient(coarse.shape(fewer), (cone, 1, 1)), coarse.arranged(data[:, ::step]).ravel()
    x = solve(
        some.operator(fewer), b, L, _SMOOTHING * some.angles.size, method="cg", maxiter=_STEPS
    ).x
    if geometry.radius:
        misfit = coarse.projected(x, fewer) - data
        for row, part in zip(
            whole, np.tensordot(spread, misfit, 1) if cone else misfit, strict=True
        ):
            row += part @ up.T
    x = x.reshape(coarse.shape(fewer)) / factor
    for count, few in zip(geometry.shape(rows), x.shape, strict=True) if cone else ():
        x = np.tensordot(x, _down_and_up(_centred(count), _centred(few), factor)[1], (0, 1))
    return x


def capped(whole: Array, geometry: Geometry, x: Array | None) -> Array:
    """With the rows of `Geometry.caps`: air, or the views of a rough x.

    What that misses in the last measured row fades out across them.
    """
    (before, after), rows = geometry.caps(len(whole)), len(whole)
    if x is None:
        return np.pad(whole, ((before, after), (0, 0), (0, 0)))
    out = geometry.projected(x, rows).astype(whole.dtype)
    for edge, count, way in (0, before, -1), (rows - 1, after, 1):
        missed = despeckled(whole[edge]) - out[before + edge]
        for k in range(1, count + 1):
            out[before + edge + way * k] += (1 - k / (count + 1)) * missed
    out[before:][:rows] = whole
    return out
