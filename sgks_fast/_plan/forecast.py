"""Whether cosine transforms save more iterations than they cost."""

import numpy as np

from .._linalg.space import EPS
from .._preconditioners.symbols import Sample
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


def transforms_pay(sample: Sample, lam: float, effort: float) -> bool:
    """Whether the iterations fall by more than the factor by which each of them grows."""
    penalty = lam * sample.penalty + EPS * sample.true.max()
    plain = sample.true + penalty
    power = _POWER if sample.covered is None else _POWER_OF_A_BEAM * sample.covered
    saving = (_range(plain) / _range(plain / (sample.modelled + penalty))) ** power
    return bool(saving > (_MARGIN_IF_LEAKY if sample.leaky else _MARGIN) * effort)
