"""The symbol of AᵀA, its gain for each cosine mode, and how far that can be from the truth."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from sgks_kernels._transforms import FORWARD, INVERSE, cosine

from .._operators import Operator
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array

# One probe gives each mode's gain with a large random error, so neighbouring modes are averaged.
_SMOOTHING = 5
# Where AᵀA is not the same everywhere, a mode's gain is only an average over the image. On CT,
# dividing by this power of it takes fewer iterations than dividing by all of it.
TRUST = 0.8
# The lowest eighth of the modes along each axis are smooth. Of their response, 0.8–1 stays in the
# same mode for blur and CT, and 0.4–0.6 for limited angles, seismic rays and dynamic CT.
_SMOOTH_SHARE, _COHERENT = 8, 0.7
_MODES = 4096  # That stand for all, when the gain in iterations is foretold.


class Symbol(NamedTuple):
    """`gains()` has every mode. The arrays hold some gains of AᵀA, its model, and LᵀL."""

    gains: Callable[[], Array]
    true: Array
    modelled: Array
    penalty: Array
    coherent: bool  # Whether the smooth modes are nearly eigenvectors.


def transform(kind: int, image: Array, first_axis: int = 0) -> Array:
    """The orthonormal cosine transform of a contiguous image, or its inverse, in place."""
    for axis, length in enumerate(image.shape):
        if axis >= first_axis and length > 1:
            lines = image.reshape(math.prod(image.shape[:axis]), length, -1)
            threads.run(cosine, image.size, lines, kind)
    return image


def _penalty(known: Differences, frequencies: list[Array]) -> Array:
    """The gain of LᵀL at some modes, given by their frequency along each axis."""
    if not known.order:
        return np.full(frequencies[0].shape, known.weights[0] ** 2)
    axes = zip(known.weights, frequencies, strict=True)
    return np.asarray(sum(w**2 * (2 * np.sin(f / 2)) ** (2 * known.order) for w, f in axes))


def _some_modes(shape: tuple[int, ...]) -> tuple[Array, ...]:
    rng = np.random.default_rng(0)
    return tuple(rng.integers(length, size=_MODES) for length in shape)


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


def from_psf(psf: Array, grid: tuple[int, ...], known: Differences) -> Symbol:
    """Cosine modes cannot tell a blur from its mirror image, so they model a slanted one badly."""
    sizes = tuple(max(length, round(_MODES ** (1 / psf.ndim))) for length in psf.shape)
    true = mirrored = np.abs(scipy.fft.fftn(psf, sizes)) ** 2
    for axis in range(psf.ndim):
        mirrored = (mirrored + np.roll(np.flip(mirrored, axis), 1, axis)) / 2
    some = _some_modes(sizes)
    penalty = _penalty(known, [2 * np.pi * k / size for k, size in zip(some, sizes, strict=True)])
    return Symbol(partial(blur_spectrum, psf, grid), true[some], mirrored[some], penalty, True)


def from_probe(exact: Operator, fast: Operator, known: Differences) -> Symbol:
    """From one product with a random sum of all the modes.

    What leaves a mode for others shows how much its gain varies about the mean.
    """
    A, grid = fast, known.grid
    if len(grid) > 1 and exact.slices == grid[0] > 1:  # All slices have the same symbol.
        A, grid = exact.one_slice(), grid[1:]
    space = A.domain
    signs = np.random.default_rng(0).integers(0, 2, grid, np.int8) * np.float32(2) - 1
    probe, image = transform(INVERSE, signs.copy()).astype(float), space.empty()
    A.fused(probe.ravel(), None, None, image)
    unit = space.norm(image) / image.size**0.5 or 1.0
    modes = signs * transform(FORWARD, (image / unit).astype(np.float32).reshape(grid))

    def averages(at: tuple[Array, ...]) -> tuple[Array, Array]:
        """The mean and the root mean square around some modes."""
        steps = np.indices((_SMOOTHING,) * len(grid)).reshape(len(grid), 1, -1) - _SMOOTHING // 2
        near = (np.clip(k[:, None] + s, 0, n - 1) for k, s, n in zip(at, steps, grid, strict=True))
        values = modes[tuple(near)].astype(float)
        return unit * values.mean(1), unit * np.sqrt(np.mean(values**2, 1)) + 1e-300

    def gains() -> Array:
        from scipy.ndimage import uniform_filter

        squares = uniform_filter(modes**2, _SMOOTHING, mode="mirror")
        roots = np.sqrt(np.maximum(squares, np.float32(1e-12)))  # The transform's rounding error.
        median = float(np.median(space.sample(roots.ravel())))
        return np.asarray(np.multiply((roots / median) ** TRUST, unit * median, dtype=float))

    every = tuple(k[: _MODES // 4] for k in _some_modes(known.grid))
    some = every[-len(grid) :]
    smooth = tuple(
        k % min(max(n // _SMOOTH_SHARE, 2 * _SMOOTHING), n) for k, n in zip(some, grid, strict=True)
    )
    (mean, size), coherence = averages(some), np.mean(np.divide(*averages(smooth)))
    spread = np.sqrt(np.maximum(size**2 - mean**2, 0.0))
    true = np.maximum([mean - spread, mean + spread], 0.0)
    penalty = _penalty(known, [np.pi * k / n for k, n in zip(every, known.grid, strict=True)])
    return Symbol(gains, true, size, penalty, bool(coherence > _COHERENT))
