"""Finds the axis of rotation of a parallel-beam scan, from the scan alone.

Sinograms are (row, view, cell), without gaps, and with the air taken off.
"""

import numpy as np
import scipy.fft

from .._operators import Gradient, ParallelBeam, Slices
from .._solve import solve
from .._types import Array
from ._angles import in_order, is_full_turn
from ._mirror import by_mirror

_DOUBT = 0.5  # Cells. With a larger standard error, the centres of mass do not tell the axis.
_NARROWEST, _WIDE = 30.0, 160.0  # Degrees that they need; and that the fit of an image needs.
# The centre of mass is within a cell, so these shifts bracket the best fit.
_SHIFTS = np.linspace(-0.75, 0.75, 4)
# The fit is made on wider cells, so that it costs little beside the reconstruction.
_COARSER, _FEWEST_CELLS = 4, 160
_SMOOTHING, _MOST_STEPS = 1.0, 40  # λ for each view, which damps the finest detail; iterations.


def _by_mass(views: Array, angles: Array) -> float | None:
    """The centre of mass runs along a sine wave about the axis."""
    mass, turns = views.sum(1), np.radians(angles)
    if mass.mean() <= 0 or angles.size <= 3:
        return None
    wave = mass[:, None] * np.column_stack([np.ones_like(turns), np.cos(turns), np.sin(turns)])
    inverse, moments = np.linalg.pinv(wave), views @ np.arange(views.shape[1])
    error = np.std(moments - wave @ (inverse @ moments)) * np.linalg.norm(inverse[0])
    return float(inverse[0] @ moments) if error < _DOUBT * _coarsening(views.shape[1]) else None


def _coarsening(cells: int) -> float:
    return cells / min(cells, max(cells // _COARSER, _FEWEST_CELLS))


def _by_fit(views: Array, angles: Array, centre: float) -> float:
    """The axis nearby at which a smooth image fits best. Moving the data stands for moving it."""
    cells, count, width = views.shape[1], len(_SHIFTS), _coarsening(views.shape[1])
    size = round(cells / width)
    # A turn of phases, unlike an interpolation, leaves the noise as strong at every shift.
    spectrum = scipy.fft.rfft(np.hstack([views, views[:, ::-1]]))[:, : size + 1]
    turns = np.exp(1j * np.pi / size * _SHIFTS[:, None, None] * np.arange(size + 1))
    data, lam = scipy.fft.irfft(spectrum * turns)[..., :size], _SMOOTHING * len(views)
    A = Slices(ParallelBeam(size, angles, centre=centre / width), count)
    L, D = Gradient((count, size, size), (0, 1, 1)), Gradient((size, size))
    x = solve(A, data, L, lam, tol=1e-4, maxiter=_MOST_STEPS).x
    fits = np.sum((A._times(x).reshape(data.shape) - data) ** 2, axis=(1, 2))
    fits += [lam * np.sum((D @ image) ** 2) for image in x.reshape(count, -1)]
    curvature, slope, _ = np.polyfit(_SHIFTS, fits, 2)
    shift = np.clip(-slope / (2 * curvature), -1, 1) if curvature > 0 else 0.0
    return centre + float(shift) * width


def find_axis(sinograms: Array, angles: Array, whole: bool) -> float | None:
    """The axis's cell, or None if the data cannot tell. `whole`: every view holds the object."""
    known, last = in_order(angles)[0], sinograms.shape[2] - 1
    if known.size < 3 or known[-1] - known[0] < _NARROWEST:
        return None
    centre = by_mirror(sinograms, angles) if is_full_turn(angles) or not whole else None
    if centre is None and whole:
        centre = _by_mass(views := sinograms.mean(0, float), angles)
        if centre is not None and 0 <= centre <= last and known[-1] - known[0] >= _WIDE:
            centre = _by_fit(views, angles, centre)
    return centre if centre is not None and 0 <= centre <= last else None
