"""Whether cosine transforms save more iterations than they cost."""

from typing import NamedTuple

import numpy as np

from .._linalg.space import EPS
from .._types import Array

# Conjugate gradients soon remove a few extreme eigenvalues, so a spectrum's range leaves them out.
_BULK = 0.02, 0.97
# In theory the iterations go with the root of that range. For a PSF or a probe they go with the
# first power; and with the second for a beam from all sides, whose ramp understates the range.
_POWER, _POWER_OF_A_BEAM = 0.35, 0.6
# A forecast is good to the first factor. If many smooth modes leak more into others than they keep,
# as with seismic rays, only to the second: transforms that promise 1.3 there lose half.
_MARGIN, _MARGIN_IF_LEAKY = 1.1, 1.5


def _range(values: Array) -> float:
    low, high = np.quantile(values, _BULK)
    return float(high / low)


class Forecast(NamedTuple):
    """The gains of AᵀA, of the preconditioner's model of it, and of LᵀL, at a sample of modes."""

    true: Array
    modelled: Array
    penalty: Array
    leaky: bool = False
    covered: float | None = None  # For a beam, the share of the directions that it has.

    def pays(self, lam: float, effort: float) -> bool:
        """Whether the iterations fall by more than the factor by which each of them grows."""
        penalty = lam * self.penalty + EPS * self.true.max()
        plain = self.true + penalty
        power = _POWER if self.covered is None else _POWER_OF_A_BEAM * self.covered
        saving = (_range(plain) / _range(plain / (self.modelled + penalty))) ** power
        return bool(saving > (_MARGIN_IF_LEAKY if self.leaky else _MARGIN) * effort)
