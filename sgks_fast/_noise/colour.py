"""The spectrum of an image's noise, which resampling and compression make far from white.

The quietest patches hold the noise, and some blurred scene. The two can be told apart: a scene's
spectrum does not rise with the frequency, and has been through the PSF; the noise has not.
Images are (frame, *grid), with NaN for a gap.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._linalg.modes import frequencies, gain
from .._types import Array

_SIDES = {1: 32, 2: 16, 3: 10}  # Of a patch, for each number of axes: a few hundred pixels or so.
_FEWEST, _MOST, _QUIET = 6, 4096, 4  # Patches; and the quietest of each this many is used.
_FINER = 4  # Models are made on frequencies this much closer than those of a patch.
# The quiet patches hold only a smooth scene if the mean patch varies this much more. And if the
# busiest varies this much more, they are not taken for a blurred texture without any noise.
_BUSY, _FEATURED = 3.0, 5.0
_FLOOR = 0.3  # White noise shows if it is this share of the power at some frequency.
_THRIFT = 0.003  # The misfit that taking all of the variance for coloured noise must be worth.
# The squared widths of the features of a scene.
_SCENES = 0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0
_STRETCHES = 1 / 8, 1.0, 8.0  # Their squared aspect, along the first axis.
# What may have smoothed the noise along an axis: a mean of 2 or 3 pixels, or a Gaussian.
_KERNELS = [np.ones(2), np.ones(3)]
_KERNELS += [np.exp(-((np.arange(-6, 7) / s) ** 2) / 2) for s in (0.5, 0.7, 1.0, 1.4, 2.0)]
_USUAL = len(_KERNELS)
# Or the interpolation that has enlarged the image two to four times: linear, or Lanczos's.
_KERNELS += [np.array([1.0, 3, 3, 1]), *(np.bartlett(2 * k + 1)[1:-1] for k in (2, 3, 4))]
_KERNELS += [
    np.sinc(t := np.arange(1 - k * lobes, k * lobes) / k) * np.sinc(t / lobes)
    for k, lobes in product((2, 3, 4), (2, 4))
]
# Noise counts as coloured if white noise leaves this many times the misfit, and this much at least.
_BETTER, _MISFIT = 2.0, 0.02


class Colour(NamedTuple):
    """A sum of white noises, each smoothed by one of the kernels along some axes."""

    parts: list[tuple[float, int, tuple[int, ...]]]  # The variance, the kernel and the axes.

    def spectrum(self, shape: Sequence[int]) -> Array:
        """At `frequencies(shape)`. Its mean is the variance."""
        lines = frequencies(shape)
        total = np.zeros(np.broadcast_shapes(*(line.shape for line in lines)))
        for variance, index, axes in self.parts:
            kernel = _KERNELS[index] / np.linalg.norm(_KERNELS[index])
            powers = (np.abs(np.polyval(kernel, np.exp(1j * lines[axis]))) ** 2 for axis in axes)
            total += variance * math.prod(powers)
        return total


class Patches:
    """The quietest patches of some images. Those with gaps, or without any noise, are left out."""

    def __init__(self, images: Array) -> None:
        grid = images.shape[1:]
        self.shape = tuple(min(_SIDES.get(len(grid), 4), n) for n in grid)
        steps = [1, *(max(side // 2, 1) for side in self.shape)]
        counts = [
            (n - s) // k + 1 for n, s, k in zip(images.shape, (1, *self.shape), steps, strict=True)
        ]
        chosen = np.random.default_rng(0).permutation(math.prod(counts))[:_MOST]
        self._corners = np.array(np.unravel_index(chosen, counts)) * np.array(steps)[:, None]
        variances = self.of(images).reshape(len(chosen), -1).var(1)
        order = np.argsort(variances)
        order = order[variances[order] > 1e-20 * np.nan_to_num(variances).max()]
        quiet = order[: max(len(order) // _QUIET, _FEWEST)]
        self.enough, self._corners = len(quiet) >= _FEWEST, self._corners[:, quiet]
        self.variance = float(variances[quiet].mean()) if self.enough else math.inf
        self.busy = self.enough and variances[order].mean() > _BUSY * self.variance
        self.featured = self.enough and variances[order[-1]] > _FEATURED * self.variance

    def of(self, images: Array) -> Array:
        """Each less its mean, from any images of the same shape."""
        axes = tuple(range(1, images.ndim))
        views = np.lib.stride_tricks.sliding_window_view(images, self.shape, axes)
        patches = views[tuple(self._corners)]
        return np.asarray(patches - patches.mean(axes, float, keepdims=True))


def _scenes(psf: Array, fine: list[int], smooth: bool) -> list[Array]:
    """The spectra of which any blurred scene is about a sum."""
    roughs, blur = [line**2 for line in frequencies(fine)], gain(psf, fine)
    found = []
    for width, stretch in product(_SCENES, _STRETCHES if psf.ndim > 1 else [1.0]):
        rough = stretch * roughs[0] + sum(roughs[1:])
        edges = 1 / (rough + 1 / _SCENES[-1]) if smooth else 1.0  # Which fall as 1/frequency².
        found.append(blur * edges * np.exp(-width * rough))
    return found


def _fit(noises: Array, scenes: Array, price: float) -> tuple[Array, float]:
    """The noises' amounts, and the mean misfit. All but the first cost `price` for their square.

    Each column is a spectrum over the measured one, so no noise is raised to meet a pattern's peak.
    """
    from scipy.optimize import nnls

    columns, count = np.hstack([noises, scenes]), noises.shape[1]
    prices, sizes = np.zeros(columns.shape[1]), np.linalg.norm(columns, axis=0) + 1e-300
    prices[1:count], goal = math.sqrt(price * len(columns)), np.append(np.ones(len(columns)), 0)
    amounts = nnls(np.vstack([columns, prices]) / sizes, goal, maxiter=100 * sizes.size)[0] / sizes
    return amounts[:count], float(np.mean((columns @ amounts - 1) ** 2))


def noise_colour(patches: Patches, images: Array, psf: Array) -> Colour | None:
    """None if the noise may be white, or if there are too few pixels to tell."""
    if not patches.enough or min(patches.shape) < 4:
        return None
    window = reduce(np.multiply.outer, (np.hanning(side + 2)[1:-1] for side in patches.shape))
    modes = scipy.fft.rfftn(patches.of(images) * window, axes=range(1, images.ndim))
    power = np.mean(np.abs(modes) ** 2, axis=0) / patches.variance
    # Taking off the means has changed the lowest frequencies.
    lines = zip(frequencies(patches.shape), patches.shape, strict=True)
    used = reduce(np.logical_or, (np.abs(k) * side > 3 * np.pi for k, side in lines)) & (power > 0)
    fine, every = [_FINER * side for side in patches.shape], tuple(range(psf.ndim))
    overlaps, coarse = scipy.fft.irfftn(gain(window, fine), fine), (np.s_[::_FINER],) * psf.ndim

    def seen(spectra: Iterable[Array]) -> Array:
        """Through the window of a patch."""
        lags = (scipy.fft.irfftn(each, fine) * overlaps for each in spectra)
        return np.array([scipy.fft.rfftn(v).real[coarse][used] / power[used] for v in lags]).T

    white = seen([Colour([(1.0, 0, ())]).spectrum(fine)])
    scenes = seen(_scenes(psf, fine, patches.busy))
    amounts, before = _fit(white, scenes, 0)
    if patches.featured and not patches.busy and amounts[0] * white.max() < _FLOOR:
        before = _fit(white, scenes := seen(_scenes(psf, fine, True)), 0)[1]
    if before < _MISFIT:
        return None
    kinds = list(product(range(_USUAL), sorted({every, every[-2:], *zip(every)})))
    noises = np.hstack([white, seen(Colour([(1.0, *kind)]).spectrum(fine) for kind in kinds)])
    amounts, after = _fit(noises, scenes, _THRIFT * (not patches.busy))
    if after > _MISFIT:  # Enlarging leaves no noise at all at the highest frequencies.
        more = list(product(range(_USUAL, len(_KERNELS)), sorted({every, every[-2:]})))
        noises = np.hstack([noises, seen(Colour([(1.0, *kind)]).spectrum(fine) for kind in more)])
        if _BETTER * (other := _fit(noises, scenes, _THRIFT * (not patches.busy)))[1] < after:
            (amounts, after), kinds = other, kinds + more
    pairs = zip(patches.variance * amounts, [(0, ()), *kinds], strict=True)
    parts = [(float(variance), *kind) for variance, kind in pairs if variance]
    return Colour(parts) if before > _BETTER * after else None
