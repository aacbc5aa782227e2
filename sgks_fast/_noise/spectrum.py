"""The spectrum of blurred images: away from the border, a blur only scales each mode.

Images are (frame, *grid), with NaN for a gap.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.fft

from sgks_kernels.grids._cosines import roughness

from .._linalg.modes import frequencies, gain
from .._linalg.parabola import optimum
from .._objective import Objective
from .._operators import Blur
from .._types import Array
from .colour import Colour, Patches, noise_colour

_TAPER = 0.1  # The share of each axis, at either end, over which an image fades out.
_CLASSES = 24  # For each decade of a mode's gain over its roughness. Modes of a class move as one.
_LAMS = np.geomspace(1e-10, 1e6, 16 * 6 + 1)  # Over the largest gain of A over that of L.
_BEYOND = 1e3  # No λ among those tells apart the modes that lie this much further out.
_THIN = 2  # Pixels across a gap, each of which then has a neighbour to stand in for it.


def _window(length: int) -> Array:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(edge / (_TAPER * length), 1)) ** 2
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def _filled(image: Array) -> Array:
    """A gap takes the value of the nearest pixel."""
    from scipy.ndimage import distance_transform_edt

    if not (gaps := np.isnan(image)).any() or gaps.all():
        return np.nan_to_num(image)
    return np.asarray(image[tuple(distance_transform_edt(gaps, None, False, True))])


def _mended(images: Array) -> Array:
    """Without its thin gaps. Scattered ones would leave too few patches to find the quiet ones."""
    from scipy.ndimage import grey_opening

    if not (gaps := np.isnan(images)).any():
        return images
    wide = grey_opening(gaps, (1, *[_THIN + 1] * (images.ndim - 1)))
    return np.where(wide, np.nan, [_filled(image) for image in images])


class Classes(NamedTuple):
    """The values of λ that are worth a look, and sums over each class of modes."""

    lams: Array
    ratios: Array  # Of the blur's gain to the roughness.
    counts: Array
    data: Array  # The power in b,
    of_x: Array  # in the x that would fit it,
    noise: Array  # and in the noise, if that is coloured.


class Spectrum:
    """Under the penalty of weighted differences of that order, on the grid."""

    def __init__(self, images: Array, psf: Array, weights: Sequence[float], order: int) -> None:
        self._images, self._psf, self._penalty = images, psf, (weights, order)
        self.pixels = images.size

    @cached_property
    def colour(self) -> Colour | None:
        if not (patches := Patches(images := _mended(self._images))).enough:
            patches = Patches(images := np.array([_filled(image) for image in images]))
        return noise_colour(patches, images, self._psf)

    @cached_property
    def classes(self) -> Classes:
        images, shape, power = self._images, self._images.shape[1:], 0.0
        window = reduce(np.multiply.outer, map(_window, shape))
        for image in map(_filled, images):
            faded = (image - np.sum(image * window) / window.sum()) * window
            power += np.abs(scipy.fft.rfftn(faded, norm="ortho")) ** 2
        rough, blur = roughness(frequencies(shape), *self._penalty), gain(self._psf, shape)
        lams, last = _LAMS * blur.max() / rough.max(), frequencies(shape)[-1]
        counts = np.where((last > 0) & (last < np.pi), 2.0, 1.0) * (rough > 0)
        rough[rough == 0], least = rough.max(), lams[0] / _BEYOND
        ratio = np.clip(blur / rough, least, lams[-1] * _BEYOND)
        classes = np.rint(_CLASSES * np.log10(ratio / least)).astype(int).ravel()
        noise = len(images) * self.colour.spectrum(shape) if self.colour else 0.0
        parts = len(images), power, power / (ratio * rough), noise
        sums = [np.bincount(classes, (counts * part).ravel()) for part in parts]
        return Classes(lams, least * 10 ** (np.arange(sums[0].size) / _CLASSES), *sums)

    def floor(self) -> float:
        """For coloured noise, the λ whose Ax is expected nearest to the truth (Mallows 1973)."""
        if not self.colour:
            return 0.0
        lams, ratios, _, data, _, noise = self.classes
        sums = ratios + lams[:, None]
        risks = (lams[:, None] / sums) ** 2 @ data + 2 * (ratios / sums) @ noise
        return float(optimum(lams, risks))

    def penalty(self, lam: float) -> float:
        """‖Lx‖² at that λ."""
        ratios = self.classes.ratios
        return float(ratios / (ratios + lam) ** 2 @ self.classes.data)


def against_coloured_noise(problem: Objective) -> float:
    """The least λ for a blur whose noise is not white, and would pass for signal; otherwise 0."""
    blur, known = problem.A.structure, problem.null_space.differences
    if not (isinstance(blur, Blur) and known) or problem.split.team.size > 1 or blur.psf.size == 1:
        return 0.0
    psf, grid, data, weight = blur.psf, blur.grid, problem.b, problem.fit.typical_weight
    if known.order and known.grid != grid:
        return 0.0
    if problem.weights is not None and problem.fit.quadratic:
        data = data / np.where(problem.weights > 0, problem.weights, np.nan)
        weight *= blur.gain
    elif problem.weights is not None:
        return 0.0
    grid = blur.frame or grid
    blurred = [axis for axis, length in enumerate(psf.shape) if min(length, grid[axis]) > 1]
    weights = [known.weights[axis] for axis in blurred] if known.order else known.weights
    if not any(weights) or not blurred:
        return 0.0
    images = np.moveaxis(data.reshape(grid), blurred, range(-len(blurred), 0))
    others = tuple(set(range(psf.ndim)) - set(blurred))
    spectrum = Spectrum(
        images.reshape(-1, *images.shape[len(others) :]), psf.sum(others), weights, known.order
    )
    if not (lam := spectrum.floor()) or problem.penalty.quadratic:
        return weight * lam
    rows = problem.L.range.size  # Another penalty must weigh the same at a typical entry of Lx.
    entries = np.full(rows, math.sqrt(spectrum.penalty(lam) / rows))
    return weight * lam / float(np.mean(problem.penalty.weights(entries)))
