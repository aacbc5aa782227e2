"""The cosine preconditioner: AᵀA + λLᵀL for a blur and a gradient, inverted mode by mode."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.fft
from numba import prange

from ..compiling._compile import kernel
from ..compiling._types import Floats, Ints
from ._transforms import FORWARD, INVERSE, cosine_part, count_line_parts

Plan: TypeAlias = tuple[Ints, Floats]  # The grid, and a factor for each mode.


def blur_spectrum(psf: Floats, grid: tuple[int, ...]) -> Floats:
    """The power spectrum of a PSF at the cosine modes, averaged over its mirror images."""
    sizes = [2 * length for length in psf.shape]
    lags = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(psf, sizes)) ** 2, sizes)
    for axis, (size, length) in enumerate(zip(sizes, grid, strict=True)):
        lag = np.abs(np.fft.fftfreq(size, 1 / size)).round().astype(int) % (2 * length)
        folded = np.zeros((length + 1, *np.moveaxis(lags, axis, 0).shape[1:]))
        np.add.at(folded, np.minimum(lag, 2 * length - lag), np.moveaxis(lags, axis, 0))
        folded[1:-1] /= 2  # The transform counts these twice.
        lags = np.moveaxis(scipy.fft.dct(folded, 1, axis=0)[:-1], 0, axis)
    return np.maximum(lags, 0.0)


def roughness(lines: Sequence[Floats], weights: Sequence[float], order: int) -> Floats:
    """Of LᵀL for weighted differences, at these frequencies along each axis.

    Order 0 is the identity times the first weight.
    """
    if not order:
        return np.full(np.broadcast_shapes(*(line.shape for line in lines)), weights[0] ** 2)
    pairs = zip(weights, lines, strict=True)
    return np.asarray(sum(w**2 * (2 * np.sin(line / 2)) ** (2 * order) for w, line in pairs))


def cosine_plan(psf: Any, shape: Sequence[int], weights: Sequence[float], lam: float) -> Plan:
    """The `plan` of the cosine preconditioner, for a blur by `psf` and `Gradient(shape, weights)`.

    Call it from Python.
    """
    psf, grid = np.asarray(psf, float), tuple(map(int, shape))
    if not psf.ndim == len(grid) == len(weights) or min(grid) < 1:
        raise ValueError("psf, shape and weights must have the same number of axes")
    lines = np.ix_(*(np.pi * np.arange(length) / length for length in grid))
    gains = (blur_spectrum(psf, grid) + lam * roughness(lines, weights, 1)).ravel()
    if not (gains > 0).all():
        raise ValueError("some mode has no gain: lam must be positive, and the PSF's sum not zero")
    return np.array(grid, np.int64), 1 / gains


@kernel
def cosine_solve(plan: Plan, r: Floats, out: Floats) -> None:
    """out = about (AᵀA + λLᵀL)⁻¹r, for flat images in C order.

    It is exact for a symmetric PSF and a reflecting border.
    """
    shape, factors = plan
    if r.size != factors.size or out.size != factors.size:
        raise ValueError("r and out must have an entry for each pixel")
    for i in range(out.size):
        out[i] = r[i]
    for kind in (FORWARD, INVERSE):
        outer = 1
        for length in shape:
            lines = out.reshape(outer, length, out.size // (outer * length))
            parts = count_line_parts(outer, lines.shape[2])
            for part in prange(parts):
                cosine_part(lines, kind, parts, np.int64(part))
            outer *= length
        for i in range(out.size if kind == FORWARD else 0):
            out[i] *= factors[i]
