"""Finds the axis of rotation of a parallel-beam scan, from the scan alone."""

import numpy as np
import scipy.fft

from .._operators import Gradient, Slices
from .._runtime.team import Team
from .._solve import solve
from .._types import Array
from ..problems import parallel_beam

# Views whose total attenuation varies by more than this share have lost part of the object.
_LOST = 0.02
_BLIND = 4.0  # Degrees short of opposite, beyond which two views cannot be matched.
_LEAST_OVERLAP = 0.15  # Of the detector, between a view and the mirror image of its opposite.
_MOST_PAIRS = 32
_WIDE = 160.0  # Degrees. Over fewer, a moved image fits a moved axis nearly as well.
# The centre of mass is within a cell, so these shifts bracket the best fit.
_SHIFTS = np.linspace(-0.75, 0.75, 4)
_SMOOTHING, _MOST_STEPS = 1.0, 40  # λ for each view, which damps the finest detail; iterations.


def _sinogram(data: Array, good: Array, angles: Array, team: Team) -> tuple[Array, Array]:
    """The mean of the slices, which is a sinogram too, with gaps filled; and its angles."""
    total, cells = np.zeros(data.shape[1:]), np.arange(data.shape[2])
    for sinogram, valid in zip(data, good, strict=True):
        total += sinogram
        for view in np.flatnonzero(valid.any(1) & ~valid.all(1)):
            known = valid[view]
            total[view, ~known] += np.interp(cells[~known], cells[known], sinogram[view, known])
    total, counts = team.sum(total), team.sum(good.any(2).sum(0))
    return total[counts > 0] / counts[counts > 0, None], angles[counts > 0]


def _without_drift(views: Array) -> Array:
    """What the air at the detector's ends seems to absorb is drift of the beam."""
    cells, end = np.arange(views.shape[1]), max(views.shape[1] // 32, 1)
    left, right = (np.median(part, axis=1)[:, None] for part in (views[:, :end], views[:, -end:]))
    slope = (right - left) / max(cells.size - end, 1)
    return np.asarray(views - left - slope * (cells - (end - 1) / 2))


def _by_mass(views: Array, angles: Array) -> tuple[float, float]:
    """The centre of mass runs along a sine wave about the axis. Also says how the mass varies."""
    cells = np.arange(views.shape[1])
    mass, turns = views.sum(1), np.radians(angles)
    wave = np.column_stack([np.ones_like(turns), np.cos(turns), np.sin(turns)])
    centre = np.linalg.lstsq(mass[:, None] * wave, views @ cells)[0][0]
    # Noise differs between neighbouring views, and a loss does not.
    ordered = (mass - mass.mean())[np.argsort(angles)]
    shared = np.mean(ordered[1:] * ordered[:-1]) - 2 * mass.var() / mass.size**0.5
    return float(centre), float(max(shared, 0) ** 0.5 / mass.mean()) if mass.mean() > 0 else np.inf


def _mirror_centre(first: Array, second: Array) -> float:
    """The point about which rows of `second` best mirror those of `first`."""
    n = first.shape[1]

    def overlaps(u: Array, v: Array) -> Array:
        spectrum = scipy.fft.rfft(u, 2 * n) * scipy.fft.rfft(v, 2 * n)
        return np.asarray(scipy.fft.irfft(spectrum, 2 * n)[..., :-1])

    ones = np.ones(n)
    count = np.rint(overlaps(ones, ones))
    sums, squares = ([overlaps(v**p, ones) for v in (first, second)] for p in (1, 2))
    spread = np.sum(squares[0] + squares[1] - (sums[0] ** 2 + sums[1] ** 2) / count, axis=0)
    shared = np.sum(overlaps(first, second) - sums[0] * sums[1] / count, axis=0)
    # Air matches air, so an overlap counts only as far as it has contrast.
    match = 2 * shared / (spread + 0.01 * spread.max()) - (count < _LEAST_OVERLAP * n) * 2
    best = int(np.clip(np.argmax(match), 1, match.size - 2))
    below, top, above = match[best - 1 : best + 2]
    return float(best + np.clip((above - below) / (2 * (2 * top - above - below) or 1), -1, 1)) / 2


def _by_mirror(views: Array, angles: Array) -> float | None:
    """A view is the mirror image of its opposite, even where the object overfills the detector."""
    gaps = np.abs((angles[None] - angles[:, None]) % 360 - 180)
    partner, gap = gaps.argmin(1), gaps.min(1)
    if gap.min() > _BLIND:
        return None
    chosen = np.flatnonzero(gap <= gap.min() + 1e-3 * _BLIND)
    chosen = chosen[:: -(-chosen.size // _MOST_PAIRS)]
    return _mirror_centre(views[chosen], views[partner[chosen]])


def _by_fit(views: Array, angles: Array, centre: float, size: int) -> float:
    """The axis nearby at which a smooth image fits best. Moving the data stands for moving it."""
    cells, count = views.shape[1], len(_SHIFTS)
    # A turn of phases, unlike an interpolation, leaves the noise as strong at every shift.
    spectrum, waves = scipy.fft.rfft(np.hstack([views, views[:, ::-1]])), np.arange(cells + 1)
    turns = np.exp(1j * np.pi / cells * _SHIFTS[:, None, None] * waves)
    data = scipy.fft.irfft(spectrum * turns)[..., :cells].reshape(count, -1)
    A, lam = parallel_beam(size, angles, cells, centre=centre), _SMOOTHING * len(views)
    L = Gradient((count, size, size), (0, 1, 1))
    x = solve(Slices(A, count), data, L, lam, tol=1e-4, maxiter=_MOST_STEPS).x.reshape(count, -1)
    D = Gradient((size, size))
    fits = [
        np.sum((A @ v - b) ** 2) + lam * np.sum((D @ v) ** 2) for v, b in zip(x, data, strict=True)
    ]
    curvature, slope, _ = np.polyfit(_SHIFTS, fits, 2)
    return centre + float(np.clip(-slope / (2 * curvature), -1, 1) if curvature > 0 else 0.0)


def _axis(views: Array, angles: Array, size: int) -> float:
    centre: float | None = None
    if np.unique(angles).size > 2 and np.ptp(views, axis=1).any():
        level = _without_drift(views)
        centre, lost = _by_mass(level, angles)
        if lost > _LOST:
            centre = _by_mirror(views, angles)
        elif np.ptp(angles) >= _WIDE:
            centre = _by_fit(level, angles, centre, size)
    if centre is None or not 0 <= centre <= views.shape[1] - 1:
        raise ValueError("the rotation axis cannot be found from this scan: give --centre")
    return centre


def find_axis(data: Array, good: Array, angles: Array, size: int, team: Team) -> float:
    """The axis's cell, for data of shape (slice, view, cell) that is zero where it is not good.

    The object is taken to lie within `size` pixels.
    """
    views, angles = _sinogram(data, good, angles, team)
    return float(team.sum(0.0 if team.rank else _axis(views, angles, size)))
