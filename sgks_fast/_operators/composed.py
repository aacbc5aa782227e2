"""One operator after another."""

from typing import Any

import numpy as np

from .._types import Array
from .base import Operator


class Composed(Operator):
    """W·A, for a square W that mixes the rows of A."""

    def __init__(self, W: Operator, inner: Operator) -> None:
        self._W, self._inner, self._between = W, inner, inner.range.empty()
        self.shape, self.domain, self.range = inner.shape, inner.domain, inner.range
        self.cost, self.precision = inner.cost + W.cost, max(inner.precision, W.precision)
        self.has_entries, self.sparse = inner.has_entries, inner.sparse and W.sparse

    def tocsr(self) -> Any:
        return self._W.tocsr() @ self._inner.tocsr() if self.sparse else None

    def toarray(self) -> Array:
        return np.asarray(self._W.tocsr() @ self._inner.toarray())

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x, self._between)
        self._W.matvec(self._between, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._W.rmatvec(y, self._between)
        self._inner.rmatvec(self._between, out)
