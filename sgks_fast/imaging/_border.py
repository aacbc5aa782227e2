"""Chooses between a reflecting and an unknown border, by short runs on frames (frame, *grid)."""

import numpy as np

from .._operators import Convolution, Slices
from .._result import StopReason
from .._types import Array
from ._model import fit
from ._psf import Kernel

# The border is tried at no smaller λ than this, for so many steps, on at most so many pixels.
_LEAST_LAM, _STEPS, _SAMPLE = 1e-3, 30, 2**20
# Reflection fails if the residual there is this much stronger, beyond this many standard errors.
_EXCESS, _SURE = 1.05, 5.0
_ROUNDING = 1e-10  # Of the variance: a residual below this is none.
# Reflection keeps the flux under a PSF that overlaps its mirror images by this share. It is then
# kept too if an unknown border would move this share of the flux across the frame's edge.
_MIRRORED, _FLUX = 0.85, 0.02


def _border(kernel: Kernel, grid: tuple[int, ...]) -> Array:
    """Whether each pixel gets much of its light from beyond the frame."""
    near = np.zeros(grid, bool)
    for axis, (length, reach) in enumerate(zip(grid, kernel.reach, strict=True)):
        width = min(reach, length // 4)
        lines = np.moveaxis(near, axis, 0)
        lines[:width] = lines[length - width :] = True
    return near


def _trial(frames: Array, kernel: Kernel, boundary: str, lam: float) -> Array:
    x, result = fit(frames, kernel, boundary, None, lam=lam, tol=1e-4, maxiter=_STEPS)
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    return x


def _fits(frames: Array, kernel: Kernel, x: Array) -> bool:
    """Whether x leaves no more of the data unexplained at the border than elsewhere."""
    A = Slices(Convolution(kernel.psf, x.shape[1:], centre=kernel.centre), len(x))
    squares, near = (
        (A._times(x.ravel()).reshape(x.shape) - frames) ** 2,
        _border(kernel, x.shape[1:]),
    )
    outer, inner = (each[~np.isnan(each)] for each in (squares[:, near], squares[:, ~near]))
    if not outer.size or not inner.size:
        return True
    usual = inner.mean() * (_EXCESS + _SURE * (2 / outer.size) ** 0.5)
    return bool(outer.mean() <= usual + _ROUNDING * np.nanvar(frames))


def _is_mirrored(kernel: Kernel) -> bool:
    sides = zip(kernel.psf.shape, kernel.centre, strict=True)
    psf = np.pad(kernel.psf, [(n - 1 - at, at) for n, at in sides])
    return all(np.minimum(psf, np.flip(psf, axis)).sum() > _MIRRORED for axis in range(psf.ndim))


def choose_border(frames: Array, kernel: Kernel, lam: float | None) -> str:
    """`lam` is about the one that will be used, if that is known."""
    frames, lam = frames[:: -(-frames.size // _SAMPLE)], max(lam or 0.0, _LEAST_LAM)
    if np.isnan(frames).all() or _fits(frames, kernel, x := _trial(frames, kernel, "reflect", lam)):
        return "reflect"
    if not _is_mirrored(kernel):
        return "unknown"
    moved = abs(_trial(frames, kernel, "unknown", lam).sum() - x.sum())
    return "reflect" if moved > _FLUX * np.nansum(np.abs(frames)) else "unknown"
