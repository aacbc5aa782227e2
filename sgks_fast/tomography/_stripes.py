"""Stripes in a sinogram, which become rings: an offset of each cell that every view shares.

The objective treats the offsets as unknowns near a first guess. Left wholly free, they would take
the place of the object's own round parts, and the penalty would draw rings there instead.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from .._operators import Operator
from .._types import Array

_SHARP = 10.0  # Cells: the σ of the smooth part, which is the object's to explain.
_KEPT = 0.35  # The weight left to a stripe, beyond the guess. Less draws arcs beside dense parts.
_NARROW = 3.0  # Cells. The guess leaves out what is wider, where the object would spoil it.
# They show if they are this many times what noise would leave, and this share of the data's range.
_CLEAR, _VISIBLE = 3.0, 5e-4
# Beyond this quantile of the slope, and this near, lie a cylinder's edges.
_STEEP, _BESIDE = 0.9, 5


def stripes(data: Array, axis: int, width: float = _SHARP) -> Array:
    """The sharp part of the mean over the views, which run along that axis."""
    mean = data.mean(axis, keepdims=True)
    return np.asarray(mean - gaussian_filter1d(mean, width, mode="reflect"))


def guessed_stripes(whole: Array) -> Array:
    """Of (row, view, cell). The object's edges move, so a median over the views passes them by."""
    steps = np.array([np.median(np.diff(row, axis=1, prepend=row[:, :1]), axis=0) for row in whole])
    found = np.cumsum(steps, axis=1)
    for _ in range(2):
        found -= gaussian_filter1d(found, _NARROW, mode="nearest")
    return np.asarray(found[:, None])


def shows_stripes(residual: Array, model: Array) -> bool:
    """Of arrays (row, view, cell). The edges of a centred object are fitted badly, and left out."""
    found = stripes(residual, 1, _NARROW / 2)[:, 0]
    slope = np.abs(np.gradient(model.mean(1), axis=1))
    calm = ~maximum_filter1d(slope > np.quantile(slope, _STEEP, axis=1, keepdims=True), _BESIDE)
    size = np.sqrt(np.sum(found[calm] ** 2) / max(calm.sum(), 1))
    chance = residual.std(1).mean() / residual.shape[1] ** 0.5
    return bool(size > max(_CLEAR * chance, _VISIBLE * np.ptp(model)))


class Unstriped(Operator):
    """W·A, where the symmetric W takes most of the stripes out of the usable readings."""

    has_entries = False

    def __init__(self, inner: Operator, good: Array, axis: int) -> None:
        self._inner, self._good, self._axis = inner, good, axis
        self.shape, self.cost, self.precision = inner.shape, inner.cost, inner.precision
        self.structure = inner.structure

    def weigh(self, vector: Array) -> Array:
        """Apply W in place."""
        data = vector.reshape(self._good.shape)
        data *= self._good
        data -= (1 - _KEPT) * stripes(data, self._axis)
        data *= self._good
        return vector

    def approximate(self) -> Operator:
        return Unstriped(self._inner.approximate(), self._good, self._axis)

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x, out)
        self.weigh(out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._inner.rmatvec(self.weigh(y.copy()), out)
