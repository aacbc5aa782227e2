"""A sparse matrix repacked for speed, at the price of about ten digits."""

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.sparse import _packing, _tiles

from .._runtime import memory, threads
from .._types import Array
from .base import Operator

_NONE = np.empty(0)
_BYTES = 20  # Of a tile.
_MARGIN = 1.25  # On the tiles that a sample foretells. Memory that stays unused is never touched.
# Tiles gain nothing below this many entries in a row, or in a tile.
_LEAST_ROW, _LEAST_FILL = 12, 1.7
# The copy may exceed the matrix by this many bytes, and take this share of the free memory.
_EXCESS, _SHARE_OF_FREE = 1e8, 0.5
# A column keeps seven bits if its squared norm is this share of the largest. Some at the edge of a
# scan are smaller; if more than 1% are, the columns are in different units.
_FAINT = 1e-5


class Tiled(Operator):
    """See `sgks_kernels.sparse._tiles`."""

    precision, has_entries = 2.0**-20, False

    def __init__(self, tiles: _tiles.Tiles, like: Operator) -> None:
        self._tiles, self.shape, self.cost = tiles, like.shape, like.cost // 2
        self.domain, self.range = like.domain, like.range

    def _run(self, x: Array, y: Array, out: Array) -> float:
        return float(threads.run(kernels.tiles_product, self.cost, self._tiles, x, y, out))

    def matvec(self, x: Array, out: Array) -> None:
        self._run(x, out, _NONE)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._run(_NONE, y, out)

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        if b is not None:
            return super().fused(x, b, residual, out)
        return float(self.range.sum(self._run(x, _NONE if residual is None else residual, out)))


def pack(
    like: Operator, csr: _packing.CSR, weights: Array, parts: Array
) -> tuple[Tiled, Array] | None:
    """The packed diag(weights)·A with the diagonal of its AᵀA, if packing pays.

    `parts` is the plan of the matrix's `csr_workspace`.
    """
    (m, n), (indptr, indices, data) = like.shape, csr
    if data.size <= _LEAST_ROW * m or n >= 2**31:
        return None
    width, fill = _packing.tiles_layout(indptr, indices, n)
    room = min(indices.nbytes + data.nbytes + _EXCESS, _SHARE_OF_FREE * memory.free())
    most = room / (_BYTES * data.size)  # Tiles for each entry.
    if fill < _LEAST_FILL or 1 / fill > most:
        return None
    plan, size = _packing.tiles_plan(parts, width)
    entries = np.append(0, indptr[plan[:, 1]])
    for share in sorted({min(_MARGIN / fill, most), min(most, 1.0)}):
        rooms = (share * entries).astype(np.int64)
        # NumPy asks for huge pages, which Numba does not, and which are much faster to fill.
        tiles, values = np.empty(rooms[-1], np.uint32), np.empty(8 * rooms[-1], np.int16)
        A, squares = (np.empty((m, 2), np.int64), tiles, values, np.empty(m)), np.zeros(n)
        pairs = _packing.aligned(np.zeros(size + 16, np.float32))
        if threads.run(
            _packing.tiles_fill, data.size, csr, weights, A, plan, rooms, width, pairs, squares
        ):
            largest = squares.max()
            if (
                0 < largest < np.inf
                and np.mean((squares > 0) & (squares < _FAINT * largest)) < 0.01
            ):
                return Tiled((*A, plan, pairs, (n, width), float(A[3].max())), like), squares
            break
        del tiles, values, A
    return None
