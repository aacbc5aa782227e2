"""The modes that a cone beam's ramp misjudges: those that vary along the axis, but hardly across.

A ray at height z leans by z/source, so it misses a mode whose frequency across is below that share
of its frequency along the axis. The gain then depends on z. So each low frequency across gets a
matrix along the axis, from the line integrals of a wave.
"""

import math

import numpy as np
import scipy.fft
import scipy.sparse as sp

from .._operators import Ramp
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array

_ALIKE = 1.3  # Frequencies within this factor share a matrix.
_FLOORS = 5  # The edges of the grid leak into these modes, by about this many single views' gains.
_MOST = 1.0  # Radians a voxel. A wider cone than that would need a matrix for most modes.


def _grams(slices: int, width: int, source: float, frequencies: Array) -> list[Array]:
    """For each frequency: the mean AᵀA of a view, in the cosine modes of the axis."""
    along, rays = np.arange(width) - (width - 1) / 2, slices + 2 * (slices // 4)
    heights = np.outer(np.arange(rays) - (rays - 1) / 2, 1 + along / source) + (slices - 1) / 2
    ray, step = np.meshgrid(np.arange(rays), np.arange(width), indexing="ij")
    crossed = sp.csr_array((rays * slices, width))
    for near in np.floor(heights), np.floor(heights) + 1:
        inside = (near >= 0) & (near < slices)
        places = (ray * slices + near.astype(int))[inside], step[inside]
        crossed += sp.csr_array(((1 - abs(heights - near))[inside], places), crossed.shape)
    grams = []
    for frequency in frequencies:
        count, gram = 2 + math.ceil(frequency * width / 4), np.zeros((slices, slices))
        for phases in np.outer(
            frequency * np.cos((np.arange(count) + 0.5) * np.pi / 2 / count), along
        ):
            integrals = np.vstack(
                [(crossed @ f(phases)).reshape(rays, -1) for f in (np.cos, np.sin)]
            )
            gram += integrals.T @ integrals
        grams.append(scipy.fft.dctn(gram, norm="ortho") / (count * width))
    return grams


class MissedModes:
    """For one grid of (slice, row, column)."""

    def __init__(self, ramp: Ramp, known: Differences) -> None:
        slices, *plane = known.grid
        radii = np.hypot(*np.ix_(*(np.pi * np.arange(length) / length for length in plane)))
        self._low = radii < min(np.pi * slices / 2 / ramp.source, _MOST)
        levels = np.rint(
            np.log(np.maximum(radii[self._low], np.pi / 2 / max(plane))) / math.log(_ALIKE)
        )
        levels, self._bins = np.unique(levels, return_inverse=True)
        threads.make_way()
        grams = _grams(slices, round(math.prod(plane) ** 0.5), ramp.source, _ALIKE**levels)
        self._fits = ramp.slope / 2 * np.array(grams) + _FLOORS * ramp.floor * np.eye(slices)
        penalty = np.broadcast_to(known.spectrum(), known.grid)[:, self._low]
        self._penalties = [np.diag(penalty[:, self._bins == k].mean(1)) for k in range(levels.size)]
        self._inverses = self._fits

    def prepare(self, lam: float, unit: float) -> None:
        """For `unit` times M⁻¹."""
        self._inverses = unit * np.linalg.inv(self._fits + lam * np.array(self._penalties))

    def divide(self, modes: Array, factors: Array) -> None:
        """In place: these by their matrices, and the others by their factors."""
        low = modes[:, self._low].astype(float)
        for k, inverse in enumerate(self._inverses):
            low[:, self._bins == k] = np.einsum("ij,jk", inverse, low[:, self._bins == k])
        modes *= factors
        modes[:, self._low] = low
