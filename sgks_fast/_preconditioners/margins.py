"""For a blur whose border is unknown: M is a periodic C, less the data beyond the frame.

With B the rows of the periodic blur that are not measured, M⁻¹ = C⁻¹ + C⁻¹BᵀK⁻¹BC⁻¹, where
K = I − BC⁻¹Bᵀ (Woodbury). Those rows form a strip across each axis. Along a strip K is the same
everywhere, so each frequency leaves only a small Toeplitz matrix. The strips' inverses are added.
"""

import math

import numpy as np
import scipy.fft

from sgks_kernels.grids._cosines import roughness

from .._linalg.modes import frequencies
from .._operators import Blur
from .._operators.differences import Differences
from .._types import Array
from .costs import CHEAP
from .inverse import Inverse
from .model import Model, Rung

_RIDGE = 1e-12  # Keeps K definite where rounding would not.
_SINGLE_RANGE = 1e7  # Of C's spectrum, within which single precision serves.


class Margins(Inverse):
    """The axes that neither the PSF nor L acts along, such as that of frames, are left alone."""

    name, why = "Fourier transforms, corrected in the margins", "the border is unknown"

    def __init__(self, psf: Array, grid: tuple[int, ...], known: Differences) -> None:
        weights = known.weights if known.order else known.weights * len(grid)
        idle = [m == 1 and not (known.order and w) for m, w in zip(psf.shape, weights, strict=True)]
        first = idle.index(False)
        self._psf: Array = psf.reshape(psf.shape[first:])
        self._grid, self._strips = (-1, *grid[first:]), dict[int, Array]()
        self._penalty, self._axes = (weights[first:], known.order), range(1, self._psf.ndim + 1)
        # Lengths with factors of 7 and 11 are allowed, since padding widens the strips.
        self._shape: list[int] = [scipy.fft.next_fast_len(n) for n in grid[first:]]
        pairs = zip(self._shape, grid[first:], psf.shape[first:], strict=True)
        self._widths = [size - n + m - 1 for size, n, m in pairs]

    @classmethod
    def of(cls, model: Model) -> "Margins | None":
        """None for another problem, or if the small matrices would take too much memory."""
        problem, room = model.problem, model.costs.room
        blur, known = problem.A.structure, problem.null_space.differences
        if not (isinstance(blur, Blur) and blur.frame and blur.even and known):
            return None
        if known.order and known.grid != blur.grid:
            return None
        found = cls(blur.weighted_psf, blur.grid, known)
        lines = (math.prod(found._shape) / n for n in found._shape)
        size = 8 * sum(w**2 * count for w, count in zip(found._widths, lines, strict=True))
        return found if size <= room else None

    def at(self, lam: float) -> "Margins":
        # The shift puts the rows that are not measured first along each axis.
        lines, blur = frequencies(self._shape), scipy.fft.rfftn(self._psf, self._shape)
        for line, width, length in zip(lines, self._widths, self._psf.shape, strict=True):
            blur *= np.exp(-1j * line * (width - length + 1))
        penalty = lam * roughness(lines, *self._penalty)
        whole = np.abs(blur) ** 2 + penalty
        self._unit = float(whole.max())
        single = whole.min() * _SINGLE_RANGE > self._unit
        kind = np.dtype(np.complex64 if single else np.complex128)
        self._inverse: Array = (self._unit / whole).astype(kind.char.lower())
        self._through = (blur * self._unit**0.5 / whole).astype(kind)
        lags = scipy.fft.irfftn(penalty / whole, self._shape)
        for axis, width in ((axis, w) for axis, w in enumerate(self._widths) if w):
            near = _along(np.moveaxis(lags.take(range(1 - width, width), axis), axis, -1)[None])[0]
            toeplitz = near[..., np.subtract.outer(range(width), range(width)) + width - 1]
            self._strips[axis + 1] = np.linalg.inv(toeplitz + _RIDGE * np.eye(width)).astype(kind)
        return self

    def _vector(self, lam: float, v: Array) -> Array:
        size, shape, axes = float(np.abs(v).max()) or 1.0, self._shape, self._axes
        image = np.divide(v.reshape(self._grid), size).astype(self._inverse.dtype, copy=False)
        modes = scipy.fft.rfftn(image, shape, axes)
        beyond = scipy.fft.irfftn(modes * self._through, shape, axes)
        pulled = np.zeros_like(beyond)
        for axis, inverses in self._strips.items():
            strip = np.moveaxis(beyond, axis, -1)[..., : inverses.shape[-1]]
            solved = np.einsum("...ij,f...j->f...i", inverses, _along(strip))
            np.moveaxis(pulled, axis, -1)[..., : inverses.shape[-1]] += _back(solved, strip.shape)
        modes *= self._inverse
        modes += scipy.fft.rfftn(pulled, axes=axes) * self._through.conj()
        inside = scipy.fft.irfftn(modes, shape, axes)[tuple(map(slice, image.shape))]
        return np.multiply(inside, size / self._unit, dtype=float).ravel()


def _along(strip: Array) -> Array:
    """Transform (frame, *along, across) along the strip."""
    return scipy.fft.rfftn(strip, axes=range(1, strip.ndim - 1)) if strip.ndim > 2 else strip + 0j


def _back(modes: Array, shape: tuple[int, ...]) -> Array:
    axes = range(1, len(shape) - 1)
    return np.asarray(scipy.fft.irfftn(modes, shape[1:-1], axes) if axes else modes.real)


def _price(model: Model, lam: float, funds: float) -> float:
    problem = model.problem
    applies = problem.linear and model.part(Margins.of) and model.costs.gsvd > CHEAP
    return 0.0 if applies and problem.definite(lam) else math.inf


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    margins = model.part(Margins.of)
    return margins and margins.at(lam)


RUNG = Rung(_price, _build)
