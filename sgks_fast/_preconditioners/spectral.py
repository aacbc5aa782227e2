"""M as if it were the same at every pixel, so that the cosine transform makes it diagonal."""

from functools import cached_property
from typing import cast

import numpy as np

from sgks_kernels.dense._vector import scaled
from sgks_kernels.grids._transforms import FORWARD, INVERSE

from .._linalg.modes import transform
from .._linalg.space import EPS
from .._operators import Ramp
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array
from .cone import MissedModes
from .costs import CHEAP
from .inverse import Inverse
from .model import Model, Rung
from .symbols import Sample, symbol

# Single precision serves while its error, squared and times the spectrum's range, stays small.
_SINGLE_RANGE = 1e10
_TRANSFORMS = 16  # The cost of going to the cosine modes and back, for each unknown.
# Conjugate gradients soon remove a few extreme eigenvalues, so a spectrum's range leaves them out.
_BULK = 0.02, 0.97
# In theory the iterations go with the root of that range. For a PSF or a probe they go with the
# first power; and with the second for a beam from all sides, whose ramp understates the range.
_POWER, _POWER_OF_A_BEAM = 0.35, 0.6
# A forecast is good to the first factor. If many smooth modes leak more into others than they keep,
# as with seismic rays, only to the second: transforms that promise 1.3 there lose half.
_MARGIN, _MARGIN_IF_LEAKY = 1.1, 1.5
_WITH_KINKS = 2.0  # Multipliers settle with the smoothest modes, so they gain this much more.


def grid_of(model: Model) -> Differences:
    """L's differences, for a model that `is_on_a_grid`."""
    return cast(Differences, model.problem.null_space.differences)


def is_on_a_grid(model: Model, lam: float) -> bool:
    """Whether transforms can stand for M. A tiny problem would only wait for them to compile."""
    problem, known = model.problem, model.problem.null_space.differences
    regular = (
        known
        and (known.order or problem.A.structure)
        and (problem.fit.quadratic or problem.fit.kinked)
    )
    return bool(regular and model.costs.gsvd > CHEAP and problem.definite(lam))


class Spectral(Inverse):
    """Divides each cosine mode by its gain under AᵀA plus λ times that under LᵀL.

    If x is shared among processes, each treats its own slab so.
    """

    name = "cosine transforms"

    def __init__(self, model: Model) -> None:
        problem = model.problem
        whole, self.cost = grid_of(model), _TRANSFORMS * problem.space.dimension
        A, fast, L = map(problem.split.block, (problem.A, problem.fast, problem.L))
        self._space, known = A.domain, L.differences or whole
        # A slab that is constant still differs from its neighbours.
        self._known, self._cuts = known, (known != whole) * known.weights[0] ** 2 / known.grid[0]
        self.symbol = problem.cache.get("symbol", lambda: symbol(A, fast, known), fast)
        self.why = f"{self.symbol.source} shows that they save time"
        # Slices that nothing couples are not transformed into each other.
        planes = isinstance(A.structure, Ramp) and not known.order
        self._first_axis = int(problem.null_space.blocks > 1 or planes)
        self._lam, self._least, self._factors = -1.0, 1.0, np.ones(1)
        self._image, self._out = np.empty(0), self._space.empty()
        told = (
            A.structure if known.order and len(known.grid) == 3 and not self._first_axis else None
        )
        is_cone = isinstance(told, Ramp) and told.source < np.inf and told.plane == known.grid[1:]
        self._cone = told if is_cone and known == whole else None

    @cached_property
    def _missed(self) -> MissedModes:
        return MissedModes(cast(Ramp, self._cone), self._known)

    def at(self, lam: float) -> "Spectral":
        """Make `solve` use this λ, which for an ℓp penalty is not the objective's own."""
        if lam != self._lam:
            self._prepare(lam)
        return self

    def _prepare(self, lam: float) -> None:
        known = self._known
        penalty = known.spectrum() + self._cuts if known.order else known.weights[0] ** 2
        spectrum = self.symbol.gains() + lam * penalty
        largest = spectrum.max()
        least = max(spectrum.min(), EPS**2 * largest)
        dtype = np.float32 if largest < _SINGLE_RANGE * least else np.float64
        self._lam, self._least = lam, least
        if self._cone:
            self._missed.prepare(lam, least)
        np.maximum(spectrum, least, out=spectrum)
        self._factors = np.divide(least, spectrum, out=spectrum).astype(dtype, copy=False)
        if self._image.size == 0 or self._image.dtype != dtype:
            self._image = np.empty(self._space.size, dtype)

    def _vector(self, lam: float, v: Array) -> Array:
        """The result lasts until the next call: new memory for a volume would cost a pass."""
        norm, factors = self._space.norm(v) or 1.0, self._factors
        threads.run(scaled, v.size, 1 / norm, v, self._image)
        axes = range(self._first_axis, factors.ndim)
        modes = transform(FORWARD, self._image.reshape(factors.shape), axes)
        if self._cone:
            self._missed.divide(modes, factors)
        else:
            modes *= factors
        image = transform(INVERSE, modes, axes).ravel()
        threads.run(scaled, v.size, float(norm / self._least), image, self._out)
        return self._out


def _range(values: Array) -> float:
    low, high = np.quantile(values, _BULK)
    return float(high / low)


def _saving(sample: Sample, lam: float) -> float:
    """The factor by which the iterations are sure to fall."""
    penalty = lam * sample.penalty + EPS * sample.true.max()
    plain = sample.true + penalty
    power = _POWER if sample.covered is None else _POWER_OF_A_BEAM * sample.covered
    saving = (_range(plain) / _range(plain / (sample.modelled + penalty))) ** power
    return float(saving / (_MARGIN_IF_LEAKY if sample.leaky else _MARGIN))


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    """If the iterations fall by more than each of them grows. The processes vote."""
    spectral, lam = model.part(Spectral), model.even(lam)
    saving = _saving(spectral.symbol.sample, lam) * (_WITH_KINKS if model.problem.kinked else 1)
    pays = saving > 1 + spectral.cost / model.costs.iteration
    return spectral.at(lam) if model.problem.space.sum(1 if pays else -1) > 0 else None


RUNG = Rung(lambda model, lam, _: 0.0 if is_on_a_grid(model, lam) else np.inf, _build)
