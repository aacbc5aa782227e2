"""Cholesky factors of M, dense or banded."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .._linalg.space import EPS
from .._operators import Operator
from .._types import Array

# The least eigenvalue of the scaled M is real if it is this many times the factor's rounding error.
_TRUSTED = 4.0
_BLOCK = 2**22  # Entries of a sparse matrix that are made dense at a time.


def dense_blocks(operator: Operator) -> Iterator[Array]:
    """The operator's rows, some at a time."""
    matrix, (m, n) = operator.tocsr(), operator.shape
    matrix, step = operator.toarray() if matrix is None else matrix, max(_BLOCK // n, 2 * n)
    for first in range(0, m, step):
        block = matrix[first : first + step]
        yield block if isinstance(block, np.ndarray) else block.toarray()


class Cholesky:
    """The factor of M at one λ, scaled to a unit diagonal, and shifted if rounding requires it.

    `matrix` makes a new copy of M: dense, or as its lower band after the permutation
    `order`.
    """

    def __init__(self, matrix: Callable[[], Array], lam: float, order: Array | None) -> None:
        self.lam, self._order, first = lam, order, matrix()
        squares = first.diagonal() if order is None else first[0]
        self._scale = np.where(squares > 0, squares, np.inf) ** -0.5  # Zero for an unseen unknown.
        shift = 0.0
        while (factor := self._factorize(matrix() if shift else first, shift)) is None:
            shift = 100 * max(shift, EPS)
        self._factor: Array = factor
        z: Array = np.random.default_rng(0).standard_normal(self._scale.shape)
        for _ in range(2):  # Inverse iteration, for the least eigenvalue.
            z = self._solve(z / np.linalg.norm(z))
        self._exact = not shift and _TRUSTED * EPS * len(factor) * np.linalg.norm(z) < 1

    def exact_at(self, lam: float) -> bool:
        """Whether M is far from singular, and λ within a tenth of the factor's own."""
        return bool(self._exact) and self.near(lam)

    def near(self, lam: float) -> bool:
        return abs(lam - self.lam) <= 0.1 * self.lam

    def _factorize(self, matrix: Array, shift: float) -> Any:
        scale = self._scale
        matrix *= scale
        try:
            if self._order is None:
                matrix *= scale[:, None]
                np.fill_diagonal(matrix, 1 + shift)
                return scipy.linalg.cho_factor(matrix.T, True, True, check_finite=False)[0]
            for below, band in enumerate(matrix):
                band[: scale.size - below] *= scale[below:]
            matrix[0] = 1 + shift
            return scipy.linalg.cholesky_banded(matrix, True, True, check_finite=False)
        except np.linalg.LinAlgError:
            return None

    def _solve(self, v: Array) -> Array:
        solve = scipy.linalg.cho_solve if self._order is None else scipy.linalg.cho_solve_banded
        return np.asarray(solve((self._factor, True), v, check_finite=False))

    def solve(self, lam: float, v: Array) -> Array:
        order, out = slice(None) if self._order is None else self._order, np.empty(v.size)
        out[order] = self._scale * self._solve(self._scale * v[order])
        return out

    def null_part(self, lam: float, v: Array) -> Array:
        """The part of v in the null space of M."""
        return np.zeros(v.size)


def lower_band(matrix: Any, place: Array, width: int) -> Array:
    """A symmetric sparse matrix in LAPACK's band storage, with unknown j moved to `place[j]`."""
    entries, band = matrix.tocoo(), np.zeros((width + 1, place.size))
    rows, columns = place[entries.row], place[entries.col]
    lower = rows >= columns
    band[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    return band
