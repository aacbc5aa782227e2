"""Cholesky factors of M, dense, banded or sparse."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dpbtrs, dpotrs

from sgks_kernels.sparse._band import band_solve_rows

from .._linalg.panels import panels, vectors
from .._linalg.space import EPS
from .._linalg.sparse_factor import Analysis, SparseFactor
from .._operators import Operator
from .._runtime import threads
from .._types import Array
from .costs import MULTIPLY_ADD
from .inverse import Inverse

NEAR = 1.1  # A factor counts as exact for a λ within this factor of its own.
# The least eigenvalue of the scaled M is real if it is this many times the factor's rounding error.
_TRUSTED = 4.0
# SciPy has its own copy of BLAS, whose threads wait for NumPy's longer than a small factor takes.
_IN_NUMPY = 1024
_BLOCK = 2**22  # Entries of a sparse matrix that are made dense at a time.
_WORTH_A_KERNEL = 2**16  # The entries of a block that repay compiling for it.
_WIDE = 64  # The columns of a band that are taken at a time, where it is wider than that.


def dense_blocks(operator: Operator) -> Iterator[Array]:
    """The operator's rows, some at a time."""
    matrix, (m, n) = operator.tocsr(), operator.shape
    matrix, step = operator.toarray() if matrix is None else matrix, max(_BLOCK // n, 2 * n)
    for first in range(0, m, step):
        block = matrix[first : first + step]
        yield np.asarray(block, float) if isinstance(block, np.ndarray) else block.toarray()


def _by_blocks(band: Array, X: Array) -> Array:
    """Solve with a banded factor, in place. LAPACK would read all of it for each column of X."""
    height, n = band.shape

    def columns(first: int) -> tuple[Array, Array, slice, slice]:
        """Some columns of the factor: their triangle and what lies below it, with their rows."""
        count = min(_WIDE, n - first)
        dense = np.zeros((count, height + count))
        dense[:, :height] = band[:, first : first + count].T
        dense = dense.ravel()[:-count].reshape(count, -1)[:, : n - first].T  # Shifts column j by j.
        rows = slice(first, first + count), slice(first + count, first + len(dense))
        return dense[:count], dense[count:], *rows

    for first in range(0, n, _WIDE):
        triangle, below, own, later = columns(first)
        X[own] = dtrsm(1.0, triangle, X[own], lower=1)
        X[later] -= dgemm(1.0, below, X[own]) if below.size else 0.0
    for first in reversed(range(0, n, _WIDE)):
        triangle, below, own, later = columns(first)
        rest = X[own] - dgemm(1.0, below, X[later], trans_a=1) if below.size else X[own]
        X[own] = dtrsm(1.0, triangle, rest, lower=1, trans_a=1)
    return X


class Factor(Inverse):
    """Of M at `lam`. It is exact unless M is too near to singular."""

    why, needs_digits = "it costs less than the iterations that it saves", True
    lam: float
    _exact: bool

    def shortfall(self, lam: float) -> float:
        return 1.0 if self._exact and self.lam / NEAR <= lam <= self.lam * NEAR else np.inf


class Cholesky(Factor):
    """The factor of M at one λ, scaled to a unit diagonal, and shifted if rounding requires it.

    `matrix` makes a new copy of M, dense or as its lower band, for the unknowns in `order`.
    """

    def __init__(self, matrix: Callable[[], Array], lam: float, order: Any, banded: bool) -> None:
        self.lam, self._order, self._banded, first = lam, order, banded, matrix()
        squares = first[0] if banded else first.diagonal()
        self._scale = np.where(squares > 0, squares, np.inf) ** -0.5  # Zero for an unseen unknown.
        shift = 0.0
        while (factor := self._factorize(matrix() if shift else first, shift)) is None:
            shift = 100 * max(shift, EPS)
        self._factor: Array = factor
        self.name = f"a {'banded' if banded else 'dense'} Cholesky factor"
        self.cost = MULTIPLY_ADD * factor.size
        self._exact = not shift and self._resolves(len(factor))

    def _resolves(self, terms: int, squared: bool = True) -> bool:
        """Whether the least eigenvalue, or its root, is above the rounding error of such sums."""
        z: Array = np.sin(np.arange(1.0, self._scale.size + 1) ** 2)  # As good as random.
        for _ in range(2):  # Inverse iteration.
            z = self._solve(z / np.einsum("i,i", z, z) ** 0.5)
        gain = float(np.einsum("i,i", z, z)) ** 0.5
        self.gain = _TRUSTED * gain * float(self._scale.max()) ** 2
        error = _TRUSTED * EPS * terms * (gain if squared else gain**0.5)
        if squared and self._scale.all():
            self.rounding = error * float(self._scale.max() / self._scale.min())
        return error < 1

    def _factorize(self, matrix: Array, shift: float) -> Any:
        scale = self._scale
        matrix *= scale
        try:
            if not self._banded:
                matrix *= scale[:, None]
                np.fill_diagonal(matrix, 1 + shift)
                if len(matrix) <= _IN_NUMPY:
                    return np.linalg.cholesky(matrix, upper=True).T
                return scipy.linalg.cho_factor(matrix.T, True, True, check_finite=False)[0]
            for below, band in enumerate(matrix):
                band[: scale.size - below] *= scale[below:]
            matrix[0] = 1 + shift
            return scipy.linalg.cholesky_banded(matrix, True, True, check_finite=False)
        except np.linalg.LinAlgError:
            return None

    def _solve(self, v: Array) -> Array:
        if not self._banded:
            return np.asarray(
                dtrsv(self._factor, dtrsv(self._factor, v, lower=1), lower=1, trans=1)
            )
        return np.asarray(dpbtrs(self._factor, v, lower=1)[0])

    def _vector(self, lam: float, v: Array) -> Array:
        order, out = self._order, np.zeros(v.size)
        out[order] = self._scale * self._solve(self._scale * v[order])
        return out

    def _block(self, lam: float, rows: Array) -> Array:
        if self._banded and len(self._factor) <= _WIDE and rows.size >= _WORTH_A_KERNEL:
            out = np.empty(rows.shape)
            arguments = np.ascontiguousarray(self._factor.T), self._scale, self._order, rows, out
            threads.run(band_solve_rows, rows.size * len(self._factor), *arguments)
            return out
        solve, out = dpbtrs if self._banded else dpotrs, np.zeros(rows.shape)
        scaled = (self._scale * rows[:, self._order]).T
        if self._banded and len(self._factor) > _WIDE:
            solved = _by_blocks(self._factor, np.ascontiguousarray(scaled))
        else:
            with threads.scipy_alone(self._factor.size * len(rows)):
                solved = solve(self._factor, scaled, lower=1)[0]
        out[:, self._order] = self._scale * solved.T
        return out


class SparseCholesky(Cholesky):
    """The same for a sparse M, in the order of an `Analysis`."""

    def __init__(self, matrix: Any, lam: float, analysis: Analysis) -> None:
        self.lam, self._sparse = lam, SparseFactor(matrix, analysis)
        self._scale, self.cost = self._sparse.scale, self._sparse.cost
        self.name = f"{self._sparse.name} of AᵀA + λLᵀL, with no sketch"
        self._exact = not self._sparse.lost.size and self._resolves(analysis.longest)

    def _solve(self, v: Array) -> Array:
        roots = np.divide(1, self._scale, out=np.zeros(v.size), where=self._scale > 0)
        return np.asarray(roots * self.solve(self.lam, roots * v))

    def _vector(self, lam: float, v: Array) -> Array:
        return np.asarray(self._sparse.solve(v[None])[0])

    def _block(self, lam: float, rows: Array) -> Array:
        return vectors(self._sparse.solve(panels(rows)))[: len(rows)]
