"""Saturated pixels, and the bright cores that they or a mask hide. Frames are (frame, *grid)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

from .._operators import Convolution
from .._types import Array

# A ceiling is a pile of this many equal pixels at the top, which is this many times as high as any
# of this many values below it.
_FEWEST, _PILE, _BELOW = 5, 4, 8
_BITS = 8, 10, 12, 14, 16  # At the top of such a range, one pixel is enough.
_SAMPLE = 2**18
_RANGE = 10, 90  # The percentiles between which the ordinary scene lies.
_NEAR_THE_TOP = 0.5  # A highlight's rim reaches this share of the way to the brightest pixel.
_HIDDEN = 10  # A core is expected to be this many times as bright as its rim.


def ceiling(frames: Array) -> float | None:
    """The level at which the camera has clipped, if it has."""
    count = np.count_nonzero(frames == (top := float(np.nanmax(frames))))
    if count < _FEWEST and top + 1 not in np.exp2(_BITS):
        return None
    lines = np.moveaxis(frames, int(np.argmax(frames.shape)), -1).reshape(-1, max(frames.shape))
    steps = np.diff(lines[:: -(-lines.size // _SAMPLE)], 2)
    below = frames[frames < top]
    if not np.isfinite(steps).any() or not below.size:
        return None
    if not np.nanmedian(np.abs(steps)) and top + 1 not in np.exp2(_BITS):  # A drawing has plateaus.
        return None
    first = max(below.size - _PILE * _BELOW * int(count), 0)
    highest = np.partition(below, first)[first:]
    rivals = np.unique(highest, return_counts=True)[1][-_BELOW:]
    whole = top + 1 in np.exp2(_BITS) and (highest == np.rint(highest)).all()
    return top if count > _PILE * rivals.max() or (whole and count >= rivals.max()) else None


def _grown(mask: Array, reach: Array) -> Array:
    return np.asarray(ndimage.maximum_filter(mask, (1, *(2 * reach + 1))))


class Highlights:
    """Gaps whose rim is far brighter than the scene. What they hide is brighter still.

    Their flanks would decide λ, and their height would make the whole picture ring.
    """

    def __init__(self, frames: Array, reach: Array) -> None:
        self._reach, self.cores, self._give = reach, np.zeros(frames.shape, bool), 1.0
        if not (gaps := np.isnan(frames)).any() or gaps.all():
            return
        low, high = np.percentile(frames[~gaps][:: -(-frames.size // _SAMPLE)], _RANGE)
        labels, count = ndimage.label(
            gaps, _grown(np.pad(np.ones([1] * gaps.ndim, bool), 1), np.ones_like(reach))
        )
        rims = ndimage.maximum_filter(labels, (1, *[3] * reach.size)) * ~gaps
        on, values = rims[rims > 0], frames[rims > 0]
        means = np.bincount(on, values, count + 1) / np.maximum(
            np.bincount(on, minlength=count + 1), 1
        )
        peaks = np.full(count + 1, -np.inf)
        np.maximum.at(peaks, on, values)
        bright = (means > 2 * high - low) & (
            peaks - high > _NEAR_THE_TOP * (np.nanmax(frames) - high)
        )
        if bright.any():
            self.cores = bright[labels]
            self._give = (
                float((high - low) / (_HIDDEN * (means[bright].max() - low))) or 1 / _HIDDEN**3
            )

    def __bool__(self) -> bool:
        return bool(self.cores.any())

    def without_flanks(self, frames: Array) -> Array:
        return np.where(_grown(self.cores, 2 * self._reach), np.nan, frames)

    def loosened(self, blur: Convolution, L: Any) -> Any:
        """Differences at a core cost so little that it can take its height."""
        margins = ((s.start, n - s.stop) for s, n in zip(blur.inside, blur.grid, strict=True))
        matrix, cores = L.tocsr(), np.pad(self.cores, [(0, 0), *margins], "edge")
        return sp.diags_array(np.where(abs(matrix) @ cores.ravel() > 0, self._give, 1.0)) @ matrix
