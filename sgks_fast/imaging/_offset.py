"""The camera's offset under a measured PSF. Wings go on falling, and an offset does not."""

import numpy as np

from .._types import Array

_CORE = 0.2  # The core's size is taken above this share of the peak, over the border's level.
_BEYOND = 2.5  # Wings start this many of its radii out, and a quarter of the way to the corners.
_SHELLS, _FEWEST = 24, 4  # In each, the median stands for the profile, so a second bead does not.
# Wings are (ρ² + s²)^−β, which spans Airy's pattern, Moffat's profile and a Gaussian halo.
_POWERS, _WIDTHS = np.geomspace(1, 16, 33), np.append(0, np.geomspace(0.3, 30, 21))
_BETTER = 3.0  # They count if they leave this many times less than a constant alone.
_OF_THE_EDGE = 1 / 3  # A smaller share of the outermost level may be the wings' own.
_NEGLIGIBLE = 2e-3  # Of the PSF's sum.


def _radii(psf: Array) -> Array:
    """From the centroid of the core, in units of its extent along each direction."""
    places = np.indices(psf.shape).reshape(psf.ndim, -1).T
    core = psf.ravel() >= _CORE * psf.max()
    places = places - np.average(places[core], 0, psf.ravel()[core])
    spread = places[core].T @ places[core] / core.sum() + np.eye(psf.ndim) / 12
    return np.asarray(np.sqrt(np.sum(places @ np.linalg.inv((psf.ndim + 2) * spread) * places, 1)))


def _level(radii: Array, levels: Array) -> float:
    """That the profile tends to."""
    squares = (radii**2 + _WIDTHS[:, None] ** 2) / (radii[0] ** 2 + _WIDTHS[:, None] ** 2)
    wings = (squares ** -_POWERS[:, None, None]).reshape(-1, radii.size)
    varying, rest = wings - wings.mean(1, keepdims=True), levels - levels.mean()
    amounts = np.maximum(varying @ rest / np.sum(varying**2, 1), 0)
    best = np.argmin(misfits := np.sum((rest - amounts[:, None] * varying) ** 2, 1))
    if not rest @ rest > _BETTER * misfits[best]:
        return float(levels.mean())
    return float(levels.mean() - amounts[best] * wings[best].mean())


def offset(psf: Array) -> float:
    """Zero unless it is clear. The PSF's core must not wrap round."""
    psf = psf.reshape([n for n in psf.shape if n > 1])
    if not psf.ndim:
        return 0.0
    border = np.concatenate([np.take(psf, [0, -1], axis).ravel() for axis in range(psf.ndim)])
    if not (floor := float(np.median(border))) or not psf.max() > floor:
        return 0.0
    radii = _radii(psf - floor)
    order = np.flatnonzero(radii >= max(_BEYOND, radii.max() / 4))
    order = order[np.argsort(radii[order])]
    if order.size < max(2 * _FEWEST, psf.size / 4):  # The array holds little but the core.
        return 0.0
    shells = np.array_split(order, min(_SHELLS, order.size // 2))
    places, levels = (np.array([np.median(v[s]) for s in shells]) for v in (radii, psf.ravel()))
    level = _level(places, levels) if np.ptp(places) else floor
    edge = float(np.median(levels[-_FEWEST:]))
    clear = level * edge > 0 and abs(level) > _OF_THE_EDGE * abs(edge)
    return level if clear and abs(level) * psf.size > _NEGLIGIBLE * abs(psf.sum()) else 0.0
