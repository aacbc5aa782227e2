"""Dense matrices: a small one on BLAS, and a large one on our kernels."""

import copy
import math

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.dense._matrix import dense_column_squares, dense_gram, dense_round
from sgks_kernels.dense._panels import dense_panels

from .. import _checks as checks
from .._linalg.panels import panels, vectors
from .._runtime import memory, threads
from .._runtime.cache import Cache
from .._types import Array
from .base import Operator

LARGE = 2**22  # Entries. A smaller matrix stays near the cache, and is not worth compiling for.
# Entries that are read in the time of one entry of a sparse matrix, by the bytes of each.
_PER_SPARSE_ENTRY = {8: 4, 4: 8}
# Sums in single precision stay within its range if typical entries are within this factor of 1.
_RANGE = 1e8
_SHARE_OF_FREE = 0.5  # Of the memory, for a copy in single precision.
_WIDE = 4096  # From so many columns on, the pass that checks a matrix can measure them for nothing.
_NONE = np.empty(0)


class Dense(Operator):
    """A NumPy array, multiplied by BLAS."""

    by_blas = dense = takes_blocks = True

    def __init__(self, matrix: Array) -> None:
        self._matrix, self.shape, self.cost = matrix, (len(matrix), matrix.shape[1]), matrix.size

    def toarray(self) -> Array:
        return self._matrix

    def column_squares(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self._matrix, self._matrix))

    def matvec(self, x: Array, out: Array) -> None:
        threads.make_way()
        self._matrix.dot(x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.make_way()
        y.dot(self._matrix, out)

    def matmat(self, block: Array) -> Array:
        threads.make_way()
        return panels(vectors(block) @ self._matrix.T)

    def rmatmat(self, block: Array) -> Array:
        threads.make_way()
        return panels(vectors(block) @ self._matrix)


def _column_squares(matrix: Array, weights: Array) -> Array:
    out = np.zeros(matrix.shape[1])
    threads.run(dense_column_squares, matrix.size // 4, matrix, weights, out)
    return out


class Streamed(Operator):
    """diag(weights)·matrix, for an array of either precision and order, which is used in place.

    `unit` is the size of a typical entry of the array, and `sums` the precision of the products.
    """

    dense = takes_blocks = True
    squares: Array | None = None  # Of the array's columns, if they are known.

    def __init__(
        self, matrix: Array, unit: float, weights: Array = _NONE, sums: type = np.float64
    ) -> None:
        self._matrix, self._unit, self._weights, self._sums = matrix, unit, weights, sums
        self.shape = len(matrix), matrix.shape[1]
        self.cost = matrix.size // _PER_SPARSE_ENTRY[matrix.itemsize]
        self._work = kernels.dense_workspace(matrix, threads.count(self.cost), sums)
        self._cache = Cache()  # Shared with the weighted forms.
        if sums is np.float32:
            self.precision = 2.0**-20

    def toarray(self) -> Array:
        return self._weights[:, None] * self._matrix if self._weights.size else self._matrix

    def column_squares(self) -> Array:
        known = None if self._weights.size else self.squares
        return _column_squares(self._matrix, self._all_weights()) if known is None else known

    def gram(self, chosen: Array, first: int) -> Array:
        columns = np.multiply(self._matrix[:, chosen].T, self._all_weights(), order="C")
        out = np.empty((chosen.size - first, chosen.size))
        threads.run(dense_gram, len(out) * columns.size, columns, out)
        return out

    def _all_weights(self) -> Array:
        return self._weights if self._weights.size else np.ones(self.shape[0])

    def weighted(self, weights: Array) -> Operator:
        result = copy.copy(self)
        result._weights = weights * self._all_weights()
        return result

    def _rounded(self) -> Array | None:
        if 4 * self._matrix.size > _SHARE_OF_FREE * memory.free():
            return None
        out = np.empty(self.shape, np.float32)
        threads.run(dense_round, self.cost, self._matrix, 1 / self._unit, out)
        return out

    def approximate(self) -> Operator:
        if self._matrix.dtype == np.float32 and 1 / _RANGE < self._unit < _RANGE:
            return Streamed(self._matrix, self._unit, self._weights, np.float32)
        if (rounded := self._cache.get("rounded", self._rounded)) is None:
            return self
        return Streamed(rounded, 1.0, self._unit * self._all_weights(), np.float32)

    def in_double(self) -> "Streamed":
        """The same entries, with sums in double precision."""
        return Streamed(self._matrix, self._unit, self._weights)

    def rows(self, first: int, end: int) -> Array:
        """A copy of these."""
        return np.asarray(self._all_weights()[first:end, None] * self._matrix[first:end])

    def _run(self, x: Array, b: Array, residual: Array, out: Array) -> float:
        arguments = self._matrix, x, b, self._weights, residual, out, self._work
        return float(threads.run(kernels.dense_fused, self.cost, *arguments))

    def matvec(self, x: Array, out: Array) -> None:
        self._run(x, _NONE, out, _NONE)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._run(_NONE, -y, _NONE, out)

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        b, residual = (_NONE if vector is None else vector for vector in (b, residual))
        return float(self.range.sum(self._run(x, b, residual, out)))

    def _panels(self, transposed: bool, block: Array, length: int) -> Array:
        size, matrix = 1.0, self._matrix
        if self._sums is np.float32:
            size = max(block.max(), -block.min()) or 1.0
            block = np.multiply(block, 1 / size, np.empty(block.shape, np.float32))
        if not matrix.flags.c_contiguous:
            matrix, transposed = matrix.T, not transposed
        out: Array = np.zeros((len(block), length, block.shape[2]), self._sums)
        threads.run(dense_panels, self.cost, matrix, transposed, block, out)
        return np.multiply(out, size, dtype=float)

    def matmat(self, block: Array, rows: int | None = None) -> Array:
        """Given a number of `rows`, only the first so many entries of each product."""
        rows = self.shape[0] if rows is None else rows
        return np.asarray(self._all_weights()[:rows, None] * self._panels(False, block, rows))

    def rmatmat(self, block: Array) -> Array:
        return self._panels(True, self._all_weights()[:, None] * block, self.shape[1])


def is_large_single(value: object) -> bool:
    """Whether it is an array in single precision that the kernels can take as it is."""
    if not isinstance(value, np.ndarray) or type(value) not in (np.ndarray, np.matrix, np.memmap):
        return False
    flags = value.flags
    return bool(value.dtype == np.float32 and value.size >= LARGE and flags.forc and flags.aligned)


def from_array(matrix: Array, name: str) -> Operator:
    """Of a real, contiguous array, whose values are checked here."""
    wide = matrix.size >= LARGE and matrix.shape[1] >= _WIDE
    squares = _column_squares(matrix, np.ones(len(matrix))) if wide else None
    if squares is None or not math.isfinite(square := float(squares.sum())):
        square = checks.sum_of_squares(matrix, name, blas=matrix.size < LARGE)
    if matrix.size < LARGE or not square:
        return Dense(matrix.astype(float, copy=False))
    operator = Streamed(matrix, math.sqrt(square / matrix.size))
    operator.squares = squares
    return operator
