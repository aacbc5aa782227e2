"""What an operator knows of its own AᵀA. Wrappers pass it on, and the plan reads it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array

_SECTORS = 18  # Of a half turn. A wedge without views that is narrower than one hardly slows a run.


def _mean_square(weights: Array) -> float:
    return float(np.einsum("i,i", weights, weights)) / weights.size


class Blur(NamedTuple):
    """A convolution of a grid with a PSF. Its rows have weights, whose mean square is `gain`."""

    psf: Array
    grid: tuple[int, ...]
    frame: tuple[int, ...] | None = None  # The data's grid, if the blur reaches in from beyond it.
    gain: float = 1.0
    even: bool = True  # Whether the weights are all the same, so that the PSF tells everything.

    @property
    def weighted_psf(self) -> Array:
        return np.asarray(self.gain**0.5 * self.psf)

    def weighted(self, weights: Array) -> "Blur":
        even = self.even and bool(weights.min() == weights.max())
        return self._replace(gain=self.gain * _mean_square(weights), even=even)

    def repeated(self, count: int) -> "Blur":
        """For that many slices."""
        frame = self.frame and (count, *self.frame)
        return self._replace(psf=self.psf[None], grid=(count, *self.grid), frame=frame)


class Ramp(NamedTuple):
    """AᵀA is about slope/|ω| + floor, for the frequency ω in the plane of rotation.

    The first term is the density of the views' lines in the spectrum. Where they no longer overlap,
    each still has the gain of a single view, which is the floor. That holds in the `sectors` of the
    spectrum that have a view. For a cone, `source` is its distance from the axis.
    """

    plane: tuple[int, ...]
    slope: float
    floor: float
    sectors: frozenset[int]
    source: float = math.inf

    @property
    def covered(self) -> float:
        return len(self.sectors) / _SECTORS

    def gains(self) -> Array:
        """For the cosine modes of the plane. The constant one counts as half of the next."""
        down, across = (np.pi * np.arange(length) / length for length in self.plane)
        radius = np.sqrt(down[:, None] ** 2 + across**2)
        radius[0, 0] = np.pi / (2 * max(self.plane))
        return np.asarray(self.slope / radius + self.floor)

    def weighted(self, weights: Array) -> "Ramp":
        square = _mean_square(weights)
        return self._replace(slope=square * self.slope, floor=square * self.floor)

    def repeated(self, count: int) -> "Ramp":
        return self._replace(source=math.inf)


Structure = Blur | Ramp | None


def sectors(angles: Array) -> frozenset[int]:
    return frozenset((angles * _SECTORS // 180 % _SECTORS).astype(int).tolist())


def joined(ramps: Sequence[Structure]) -> Ramp | None:
    """The ramp of all the views of several scans, if each has one, and of the same plane."""
    known = [ramp for ramp in ramps if isinstance(ramp, Ramp)]
    if len(known) < len(ramps) or len({ramp.plane for ramp in known}) != 1:
        return None
    slope = math.fsum(ramp.slope for ramp in known)
    seen = frozenset[int]().union(*(ramp.sectors for ramp in known))
    return Ramp(
        known[0].plane,
        slope,
        max(ramp.floor for ramp in known),
        seen,
        min(ramp.source for ramp in known),
    )
