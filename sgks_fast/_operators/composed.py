"""Operators that mix the rows of another."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .base import Operator


class Composed(Operator):
    """W·A, for a square W."""

    def __init__(self, W: Operator, inner: Operator) -> None:
        self._W, self._inner, self._between = W, inner, inner.range.empty()
        self.shape, self.domain, self.range = inner.shape, inner.domain, inner.range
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


class BlockDiagonal(Operator):
    """Of square, real blocks."""

    def __init__(self, blocks: list[Operator]) -> None:
        if any(block.is_complex for block in blocks):
            raise ValueError("in a list of weights, each matrix must be real")
        ends = [0, *accumulate(block.shape[0] for block in blocks)]
        self._parts = list(zip(blocks, (slice(*pair) for pair in pairwise(ends)), strict=True))
        self.shape, self.cost = (ends[-1], ends[-1]), sum(block.cost for block in blocks)
        self.precision = max(block.precision for block in blocks)
        self.has_entries = all(block.has_entries for block in blocks)
        self.sparse = all(block.sparse for block in blocks)

    def tocsr(self) -> Any:
        return sp.block_diag([B.tocsr() for B, _ in self._parts], "csr") if self.sparse else None

    def matvec(self, x: Array, out: Array) -> None:
        for block, rows in self._parts:
            block.matvec(x[rows], out[rows])

    def rmatvec(self, y: Array, out: Array) -> None:
        for block, rows in self._parts:
            block.rmatvec(y[rows], out[rows])
