"""The Fourier and cosine modes of a grid."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.fft

from sgks_kernels.grids._transforms import FORWARD, INVERSE, cosine

from .._runtime import threads
from .._types import Array


def frequencies(shape: Sequence[int]) -> tuple[Array, ...]:
    """Along each axis of a periodic grid, laid out as by `rfftn`."""
    lines = [scipy.fft.fftfreq(n) for n in shape[:-1]] + [scipy.fft.rfftfreq(shape[-1])]
    return np.ix_(*(2 * np.pi * line for line in lines))


def gain(psf: Array, shape: Sequence[int]) -> Array:
    """The power spectrum of a PSF, even if it is larger than the grid."""
    folded, places = np.zeros(shape), map(np.mod, map(np.arange, psf.shape), shape)
    np.add.at(folded, np.ix_(*places), psf)
    return np.asarray(np.abs(scipy.fft.rfftn(folded)) ** 2)


def transform(kind: int, image: Array, axes: Iterable[int] | None = None) -> Array:
    """The orthonormal cosine transform of a contiguous image, or its inverse, in place."""
    for axis in range(image.ndim) if axes is None else axes:
        if (length := image.shape[axis]) > 1:
            lines = image.reshape(math.prod(image.shape[:axis]), length, -1)
            threads.run(cosine, image.size, lines, kind)
    return image


def filtered(image: Array, factors: Array, axes: range | None = None) -> Array:
    """In place: with each cosine mode multiplied by its factor."""
    modes = transform(FORWARD, image, axes)
    modes *= factors
    return transform(INVERSE, modes, axes)
