"""M as if it were the same at every pixel, so that the cosine transform makes it diagonal."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.fft

from sgks_kernels._transforms import FORWARD, INVERSE
from sgks_kernels._vector import product

from .._input.problem import Tikhonov
from .._linalg.space import EPS
from .._operators.differences import Differences
from .._runtime import threads
from .._types import Array
from .diagonal import Diagonal
from .symbols import TRUST, from_probe, from_psf, transform

# The cost of both transforms, and of an iteration's other work, in matrix entries a pixel.
_TRANSFORMS, _VECTORS = 14, 4
# Transforms that add less than this pay wherever the smooth modes are coherent.
_CHEAP = 1.4
# With this many entries a pixel, coherent modes halve the iterations. `Slices` makes such an A so
# fast that the transforms are not cheap beside it, but they still add less than that.
_DENSE = 100
_MARGIN = 1.1  # Elsewhere, the gain that is foretold must exceed the cost by this much.
# Conjugate gradients soon remove a few extreme eigenvalues, so a spectrum's range leaves them out.
_BULK = 0.005, 0.97
# Single precision serves while its error, squared and times the spectrum's range, stays small.
_SINGLE_RANGE = 1e10
_NEAR = 1.1  # A λ within this factor needs no new spectrum.


def _range(values: Array) -> float:
    low, high = np.quantile(values, _BULK)
    return float(high / low)


class Spectral:
    """Divides each cosine mode by its gain under AᵀA plus λ times that under LᵀL.

    If A is a matrix, M's `diagonal` scales the pixels before and after. If x is shared among
    processes, each treats its own slab so.
    """

    def __init__(
        self, problem: Tikhonov, whole: Differences, diagonal: Callable[[], Diagonal]
    ) -> None:
        A, fast, L = map(problem.split.block, (problem.A, problem.products.A, problem.L))
        self._space, self._whole_space, known = A.domain, problem.space, L.differences or whole
        # A slab that is constant still differs from its neighbours.
        self._known, self._cuts = known, (known != whole) * known.weights[0] ** 2 / known.grid[0]
        if A.blur is not None and (not known.order or A.blur[1] == known.grid):
            self._symbol, self._diagonal = from_psf(*A.blur, known), None
        else:
            self._symbol = from_probe(A, fast, known)
            self._diagonal = diagonal if A.has_entries else None
        n, self._first_axis = problem.space.dimension, int(problem.null_space.blocks > 1)
        self._effort = 1 + _TRANSFORMS * n / (problem.products.A.cost + _VECTORS * n)
        self._dense = A.one_slice().cost * A.slices >= _DENSE * A.shape[1]
        self._lam, self._least, self._factors, self._scale = -1.0, 1.0, np.ones(1), np.ones(0)
        self._image, self._out = np.empty(0), self._space.empty()
        self._gains, self._paying = cache(self._symbol.gains), dict[float, bool]()

    @property
    def cheap(self) -> bool:
        """Whether the transforms add little to an iteration."""
        return self._effort < _CHEAP

    def _pays(self, lam: float) -> bool:
        """Whether the iterations saved, which go with the root of a range, outweigh the cost."""
        symbol = self._symbol
        if symbol.coherent and (self.cheap or self._dense):
            return True
        penalty = lam * symbol.penalty + EPS * symbol.true.max()
        plain = symbol.true + penalty
        return _range(plain) > (_MARGIN * self._effort) ** 2 * _range(
            plain / (symbol.modelled + penalty)
        )

    def pays(self, lam: float) -> bool:
        if lam not in self._paying:
            self._paying[lam] = self._whole_space.sum(1 if self._pays(lam) else -1) > 0  # A vote.
        return self._paying[lam]

    def at(self, lam: float) -> "Spectral":
        """Make `solve` use this λ, which for an ℓp penalty is not the objective's own."""
        if not self._lam / _NEAR <= lam <= self._lam * _NEAR:
            self._prepare(lam)
        return self

    def _prepare(self, lam: float) -> None:
        known = self._known
        penalty = known.spectrum() + self._cuts if known.order else known.weights[0] ** 2
        spectrum = self._gains() + lam * penalty
        largest = spectrum.max()
        least = max(spectrum.min(), EPS**2 * largest)
        dtype = np.float32 if largest < _SINGLE_RANGE * least else np.float64
        self._lam, self._least = lam, least
        np.maximum(spectrum, least, out=spectrum)
        self._factors = np.divide(least, spectrum, out=spectrum).astype(dtype, copy=False)
        self._scale = np.ones(0, dtype)
        if self._image.size == 0 or self._image.dtype != dtype:
            self._image = np.empty(self._space.size, dtype)
        if self._diagonal:
            diagonal, self._scale = self._diagonal().at(lam), np.empty_like(self._image)
            median = np.median(self._space.sample(diagonal))
            np.divide(diagonal, median, out=self._scale, casting="same_kind")
            self._scale **= -TRUST / 2

    def solve(self, lam: float, v: Array) -> Array:
        """The result lasts until the next call: new memory for a volume would cost a pass."""
        norm, factors, scale = self._space.norm(v) or 1.0, self._factors, self._scale
        threads.run(product, v.size, 1 / norm, v, scale, self._image)
        modes = transform(FORWARD, self._image.reshape(factors.shape), self._first_axis)
        modes *= factors
        image = transform(INVERSE, modes, self._first_axis).ravel()
        threads.run(product, v.size, float(norm / self._least), image, scale, self._out)
        return self._out


def penalty_solve(known: Differences, v: Array) -> Array:
    """About the pseudoinverse of LᵀL, times v."""
    if not known.order:
        return np.asarray(v / known.weights[0] ** 2)
    spectrum, modes = known.spectrum(), scipy.fft.dctn(v.reshape(known.grid), norm="ortho")
    return np.ravel(scipy.fft.idctn(modes / np.where(spectrum > 0, spectrum, np.inf), norm="ortho"))
