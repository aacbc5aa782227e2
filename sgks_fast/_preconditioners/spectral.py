"""M as if it were the same at every pixel, so that the cosine transform makes it diagonal."""

import numpy as np

from sgks_kernels.dense._vector import scaled
from sgks_kernels.grids._transforms import FORWARD, INVERSE

from .._linalg.space import EPS
from .._objective import Objective
from .._operators import Ramp
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array
from .symbols import symbol, transform

# Single precision serves while its error, squared and times the spectrum's range, stays small.
_SINGLE_RANGE = 1e10
_NEAR = 1.1  # A λ within this factor needs no new spectrum.


class Spectral:
    """Divides each cosine mode by its gain under AᵀA plus λ times that under LᵀL.

    If x is shared among processes, each treats its own slab so.
    """

    def __init__(self, problem: Objective, whole: Differences) -> None:
        A, fast, L = map(problem.split.block, (problem.A, problem.fast, problem.L))
        self._space, known = A.domain, L.differences or whole
        # A slab that is constant still differs from its neighbours.
        self._known, self._cuts = known, (known != whole) * known.weights[0] ** 2 / known.grid[0]
        self.symbol = problem.cache.get("symbol", lambda: symbol(A, fast, known), fast)
        # Slices that nothing couples are not transformed into each other.
        planes = isinstance(A.structure, Ramp) and not known.order
        self._first_axis = int(problem.null_space.blocks > 1 or planes)
        self._lam, self._least, self._factors = -1.0, 1.0, np.ones(1)
        self._image, self._out = np.empty(0), self._space.empty()

    def at(self, lam: float) -> "Spectral":
        """Make `solve` use this λ, which for an ℓp penalty is not the objective's own."""
        if not self._lam / _NEAR <= lam <= self._lam * _NEAR:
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
        np.maximum(spectrum, least, out=spectrum)
        self._factors = np.divide(least, spectrum, out=spectrum).astype(dtype, copy=False)
        if self._image.size == 0 or self._image.dtype != dtype:
            self._image = np.empty(self._space.size, dtype)

    def solve(self, lam: float, v: Array) -> Array:
        """The result lasts until the next call: new memory for a volume would cost a pass."""
        norm, factors = self._space.norm(v) or 1.0, self._factors
        threads.run(scaled, v.size, 1 / norm, v, self._image)
        modes = transform(FORWARD, self._image.reshape(factors.shape), self._first_axis)
        modes *= factors
        image = transform(INVERSE, modes, self._first_axis).ravel()
        threads.run(scaled, v.size, float(norm / self._least), image, self._out)
        return self._out
