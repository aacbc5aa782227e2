"""A sparse matrix for blocks of vectors: each entry is read once for eight of them."""

import numpy as np

from sgks_kernels.sparse._sweeps import Rows, sweep

from .._linalg.multigrid import rows_of
from .._runtime import threads
from .._types import Array
from .base import Operator

_NONE = np.empty(0)


class Swept(Operator):
    """It holds the matrix by rows and by columns, since a gather is faster than a scatter."""

    BYTES = 36  # For each entry, while they are made.
    takes_blocks = True

    def __init__(self, inner: Operator) -> None:
        self._inner, self.shape, self.cost, matrix = inner, inner.shape, inner.cost, inner.tocsr()
        matrix.data *= -1  # The kernel subtracts.
        self._rows, self._columns = rows_of(matrix), rows_of(matrix.T.tocsr())

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._inner.rmatvec(y, out)

    def _times(self, rows: Rows, block: Array) -> Array:
        out = np.zeros((len(block), rows[0].size, block.shape[2]))
        threads.run(sweep, self.cost * len(block), rows, _NONE, block, 0.0, out, out, False)
        return out

    def matmat(self, block: Array) -> Array:
        return self._times(self._rows, block)

    def rmatmat(self, block: Array) -> Array:
        return self._times(self._columns, block)
