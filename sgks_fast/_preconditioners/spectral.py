"""M as if it were the same at every pixel, so that the cosine transform makes it diagonal."""

import numpy as np
import scipy.fft

from .._input.problem import Tikhonov
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array

# One probe gives each mode's gain with a large random error, so neighbouring modes are averaged.
_SMOOTHING = 5
# Where AᵀA is not the same everywhere, the gain of a mode is only an average over the image, and
# dividing by all of it slows seismic problems. This power keeps the benefit on CT and blur.
_TRUST = 0.6


def blur_spectrum(psf: Array, grid: tuple[int, ...]) -> Array:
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


def probed_spectrum(problem: Tikhonov, grid: tuple[int, ...]) -> Array:
    """The gain of AᵀA for each cosine mode, from one product with a random sum of them all."""
    from scipy.ndimage import uniform_filter

    signs = np.random.default_rng(0).integers(0, 2, grid) * 2.0 - 1
    image = problem.space.empty()
    problem.A.fused(scipy.fft.idctn(signs, norm="ortho").ravel(), None, None, image)
    squares = scipy.fft.dctn(image.reshape(grid), norm="ortho") ** 2
    gains = np.sqrt(np.maximum(uniform_filter(squares, _SMOOTHING, mode="mirror"), 0.0))
    return np.asarray(
        gains**_TRUST * np.median(problem.space.sample(gains.ravel())) ** (1 - _TRUST)
    )


class Spectral:
    """Divides each cosine mode by its gain under AᵀA plus λ times that under LᵀL."""

    def __init__(self, problem: Tikhonov, known: Differences) -> None:
        blur = problem.A.blur
        if blur is not None and (not known.order or blur[1] == known.grid):
            self._fit = blur_spectrum(*blur)
        else:
            self._fit = probed_spectrum(problem, known.grid)
        self._penalty = known.spectrum() if known.order else np.array(known.weights[0] ** 2)
        self._last = -1.0, self._fit

    def solve(self, lam: float, v: Array) -> Array:
        if lam != self._last[0]:
            self._last = lam, 1 / (self._fit + lam * self._penalty)
        workers = threads.count(v.size)
        modes = scipy.fft.dctn(v.reshape(self._fit.shape), norm="ortho", workers=workers)
        modes *= self._last[1]
        return np.ravel(scipy.fft.idctn(modes, norm="ortho", overwrite_x=True, workers=workers))


def penalty_solve(known: Differences, v: Array) -> Array:
    """About the pseudoinverse of LᵀL, times v."""
    if not known.order:
        return np.asarray(v / known.weights[0] ** 2)
    spectrum, modes = known.spectrum(), scipy.fft.dctn(v.reshape(known.grid), norm="ortho")
    return np.ravel(scipy.fft.idctn(modes / np.where(spectrum > 0, spectrum, np.inf), norm="ortho"))
