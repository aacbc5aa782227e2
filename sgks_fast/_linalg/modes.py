"""The Fourier modes of a periodic grid, laid out as by `rfftn`."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from .._types import Array


def frequencies(shape: Sequence[int]) -> tuple[Array, ...]:
    """Along each axis, as an open grid."""
    lines = [scipy.fft.fftfreq(n) for n in shape[:-1]] + [scipy.fft.rfftfreq(shape[-1])]
    return np.ix_(*(2 * np.pi * line for line in lines))


def gain(psf: Array, shape: Sequence[int]) -> Array:
    """The power spectrum of a PSF, even if it is larger than the grid."""
    folded, places = np.zeros(shape), map(np.mod, map(np.arange, psf.shape), shape)
    np.add.at(folded, np.ix_(*places), psf)
    return np.asarray(np.abs(scipy.fft.rfftn(folded)) ** 2)


def roughness(shape: Sequence[int], weights: Sequence[float], order: int) -> Array:
    """The gain of LᵀL for weighted differences. Order 0 is the identity times the first weight."""
    lines = frequencies(shape)
    if not order:
        return np.full(np.broadcast_shapes(*(line.shape for line in lines)), weights[0] ** 2)
    pairs = zip(weights, lines, strict=True)
    return np.asarray(sum(w**2 * (2 - 2 * np.cos(line)) ** order for w, line in pairs))
