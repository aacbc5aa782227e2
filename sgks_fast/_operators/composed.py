"""Operators that mix the rows of another, or scale its columns."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .base import Operator
from .matrices import Light


class Composed(Operator):
    """W·A."""

    def __init__(self, W: Operator, inner: Operator) -> None:
        self._W, self._inner, self._between = W, inner, inner.range.empty()
        self.shape, self.domain = (W.shape[0], inner.shape[1]), inner.domain
        if W.shape[0] == W.shape[1]:  # Processes may share that space.
            self.shape, self.range = inner.shape, inner.range
        self.cost, self.precision = inner.cost + W.cost, max(inner.precision, W.precision)
        self.has_entries, self.sparse = (
            inner.has_entries and W.has_entries,
            inner.sparse and W.sparse,
        )
        self.is_complex, self.by_blas = inner.is_complex, inner.by_blas
        self.dense, self.takes_blocks = inner.dense and W.has_entries, inner.takes_blocks

    def tocsr(self) -> Any:
        return self._W.tocsr() @ self._inner.tocsr() if self.sparse else None

    def toarray(self) -> Array:
        if not self._W.has_entries:
            return super().toarray()
        return np.asarray(
            (self._W.tocsr() if self._W.sparse else self._W.toarray()) @ self._inner.toarray()
        )

    def approximate(self) -> Operator:
        return Composed(self._W, self._inner.approximate())

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x, self._between)
        self._W.matvec(self._between, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._W.rmatvec(y, self._between)
        self._inner.rmatvec(self._between, out)

    def matmat(self, block: Array) -> Array:
        return self._W.matmat(self._inner.matmat(block))

    def rmatmat(self, block: Array) -> Array:
        return self._inner.rmatmat(self._W.rmatmat(block))


def reordered(inner: Operator, rows: Array) -> Operator:
    """With those of its rows. −1 stands for a row of zeros."""
    used, shape = rows >= 0, (rows.size, inner.shape[0])
    choice = sp.csr_array((np.ones(used.sum()), rows[used], np.append(0, np.cumsum(used))), shape)
    return Composed(Light(choice), inner)


class Scaled(Operator):
    """A·diag(scales)."""

    def __init__(self, inner: Operator, scales: Array) -> None:
        self._inner, self._scales, self._scaled = inner, scales, np.empty(scales.size)
        self.shape, self.cost, self.precision = inner.shape, inner.cost, inner.precision
        self.domain, self.range, self.is_complex = inner.domain, inner.range, inner.is_complex
        self.has_entries, self.sparse, self.dense = inner.has_entries, inner.sparse, inner.dense
        self.by_blas, self.takes_blocks = inner.by_blas, inner.takes_blocks

    @property
    def local(self) -> Operator:
        return self if self._inner.local is self._inner else Scaled(self._inner.local, self._scales)

    def tocsr(self) -> Any:
        matrix = self._inner.tocsr()
        return None if matrix is None else matrix @ sp.diags_array(self._scales).tocsr()

    def toarray(self) -> Array:
        return np.asarray(self._inner.toarray() * self._scales)

    def column_squares(self) -> Array:
        return np.asarray(self._inner.column_squares() * self._scales**2)

    def gram(self, chosen: Array, first: int) -> Array:
        scales = self._scales[chosen]
        return np.asarray(scales[first:, None] * self._inner.gram(chosen, first) * scales)

    def weighted(self, weights: Array) -> Operator:
        return Scaled(self._inner.weighted(weights), self._scales)

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(np.multiply(x, self._scales, out=self._scaled), out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._inner.rmatvec(y, out)
        out *= self._scales

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        square = self._inner.fused(np.multiply(x, self._scales, out=self._scaled), b, residual, out)
        out *= self._scales
        return square

    def matmat(self, block: Array) -> Array:
        return self._inner.matmat(self._scales[:, None] * block)

    def rmatmat(self, block: Array) -> Array:
        return np.asarray(self._scales[:, None] * self._inner.rmatmat(block))


def _stretches(lengths: list[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise([0, *accumulate(lengths)])]


class BlockDiagonal(Operator):
    """Of real blocks."""

    def __init__(self, blocks: list[Operator]) -> None:
        if any(block.is_complex for block in blocks):
            raise ValueError("in a list of weights, each matrix must be real")
        self.blocks = blocks
        rows, columns = (_stretches([block.shape[k] for block in blocks]) for k in (0, 1))
        self._parts = list(zip(blocks, rows, columns, strict=True))
        self.shape, self.cost = (rows[-1].stop, columns[-1].stop), sum(B.cost for B in blocks)
        self.precision = max(block.precision for block in blocks)
        self.has_entries = all(block.has_entries for block in blocks)
        self.sparse = all(block.sparse for block in blocks)

    def tocsr(self) -> Any:
        return sp.block_diag([B.tocsr() for B in self.blocks], "csr") if self.sparse else None

    def matvec(self, x: Array, out: Array) -> None:
        for block, rows, columns in self._parts:
            block.matvec(x[columns], out[rows])

    def rmatvec(self, y: Array, out: Array) -> None:
        for block, rows, columns in self._parts:
            block.rmatvec(y[rows], out[columns])
