"""One operator for every slice of a volume."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import sgks_kernels as kernels

from .. import _checks as checks
from .._runtime import memory, threads
from .._types import Array
from .base import Operator, Weighted
from .convert import as_operator, stated_shapes
from .dense import Dense, Streamed
from .matrices import Sparse
from .native import Native
from .parallel import Parallel, ParallelBeam

_LEAST_FOR_LANES = 4  # Fewer slices are faster one by one, in tiles.
_BYTES = 11  # Of an entry in blocks, with its share of the segments.
_MOST_ENTRIES = 2**23  # Of a matrix that is built only to be factorized.


class Slices(Native):
    """The block-diagonal operator with `count` copies of a real A, which is stored once.

    Slice k of x and of b is `x.reshape(count, -1)[k]`. A is anything that `solve` takes, and is
    not copied here. A sparse one is applied to 16 slices at a time, and a `ParallelBeam` shares
    its weights among them.

    Examples:
        >>> Slices([[1, 2]], 3) @ [1, 0, 0, 1, 1, 1]
        array([1., 2., 3.])
    """

    def __init__(self, A: Any, count: int) -> None:
        self.A, self.count = A, checks.integer(count, "count", 1)
        super().__init__(np.float64, tuple(self.count * size for size in self._one().shape))

    def _one(self) -> Operator:
        one = as_operator(self.A, "the A of Slices")
        if one.is_complex:
            raise ValueError("the A of Slices must be real")
        return Dense(np.asarray(one.toarray(), float)) if isinstance(one, Streamed) else one

    def _shapes(self) -> tuple[Any, Any]:
        x, data = stated_shapes(self.A)
        x = (self.A.size,) * 2 if isinstance(self.A, ParallelBeam) else x
        return x and (self.count, *x), data and (self.count, *data)

    def _bind(self) -> Operator:
        one = self._one()
        if isinstance(one, Sparse) and self.count >= _LEAST_FOR_LANES:
            return _Lanes(one, self.count)
        if isinstance(one, Parallel):
            return _Beams(one, self.count)
        return (_RepeatedDense if isinstance(one, Dense) else _Repeated)(one, self.count)

    def _apply(self, name: str, vector: Array, out: Array) -> None:
        if isinstance(self.A, ParallelBeam):
            return self.A._apply(name, vector, out)
        return getattr(_Repeated(self._one(), self.count), name)(vector, out)  # Without packing.

    def tocsr(self) -> Any:
        """The same operator as a SciPy CSR array, which holds every copy."""
        one = self._one()
        matrix = one.tocsr()
        return _copies(sp.csr_array(one.toarray()) if matrix is None else matrix, self.count)


def _copies(matrix: Any, count: int) -> Any:
    return sp.csr_array(sp.block_diag([matrix] * count, format="csr"))


class _Repeated(Operator):
    """Any operator, slice by slice."""

    def __init__(self, one: Operator, count: int) -> None:
        self._one, self.slices = one, count
        self.shape, self.cost = (count * one.shape[0], count * one.shape[1]), count * one.cost
        self.precision, self.has_entries = one.precision, one.has_entries
        self.data_shape = one.data_shape and (count, *one.data_shape)
        self.structure = one.structure and one.structure.repeated(count)

    def one_slice(self) -> Operator:
        return self._one

    def tocsr(self) -> Any:
        matrix = self._one.tocsr() if self.slices * self._one.cost <= _MOST_ENTRIES else None
        return None if matrix is None else _copies(matrix, self.slices)

    def column_squares(self) -> Array:
        return np.tile(self._one.column_squares(), self.slices)

    def approximate(self) -> Operator:
        return type(self)(self._one.approximate(), self.slices)

    def weighted(self, weights: Array) -> Operator:
        return _WeightedSlices(self, weights)

    def weighted_squares(self, weights: Array) -> Array:
        """`column_squares` of diag(weights)·A."""
        pieces = [self._one.weighted(w).column_squares() for w in self._split(weights)]
        return np.concatenate(pieces)

    def _split(self, vector: Array | None) -> Any:
        return [None] * self.slices if vector is None else vector.reshape(self.slices, -1)

    def matvec(self, x: Array, out: Array) -> None:
        for pair in zip(self._split(x), self._split(out), strict=True):
            self._one.matvec(*pair)

    def rmatvec(self, y: Array, out: Array) -> None:
        for pair in zip(self._split(y), self._split(out), strict=True):
            self._one.rmatvec(*pair)

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        pieces = zip(*map(self._split, (x, b, residual, out)), strict=True)
        return float(self.range.sum(sum(self._one.fused(*each) for each in pieces)))


class _RepeatedDense(_Repeated):
    """A dense matrix, in one product of BLAS."""

    fused = Operator.fused

    def matvec(self, x: Array, out: Array) -> None:
        threads.make_way()
        np.dot(self._split(x), self._one.toarray().T, out=self._split(out))

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.make_way()
        np.dot(self._split(y), self._one.toarray(), out=self._split(out))


class _Beams(_Repeated):
    """A parallel beam, whose kernels take all the slices through one plan."""

    fused = Operator.fused

    def matvec(self, x: Array, out: Array) -> None:
        self._one.matvec(x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._one.rmatvec(y, out)


class _Lanes(_Repeated):
    """See `sgks_kernels.sparse._slices`."""

    fused = Operator.fused

    def __init__(self, one: Sparse, count: int) -> None:
        super().__init__(one, count)
        memory.require(_BYTES * one.cost, "the A of Slices, in blocks", "use a smaller A")
        self._blocks = kernels.slices_pack(*one.arrays, one.shape[1])
        self._dtype: type = np.float64
        self.cost //= 4  # Beside the entries of a CSR matrix.

    @cached_property
    def _work(self) -> Array:
        return np.asarray(
            kernels.slices_workspace(self._blocks, threads.count(self.cost), self._dtype)
        )

    def approximate(self) -> Operator:
        single = copy.copy(self)
        vars(single).pop("_work", None)
        single._dtype, single.precision, single.cost = np.float32, 2.0**-22, self.cost // 2
        return single

    def weighted_squares(self, weights: Array) -> Array:
        *structure, values, sizes, unit = self._blocks
        squares, out = (*structure, values**2, sizes, unit**2), self.domain.empty()
        threads.run(kernels.slices_rmatvec, self.cost, squares, weights**2, out, self._work)
        return out

    def matvec(self, x: Array, out: Array) -> None:
        threads.run(kernels.slices_matvec, self.cost, self._blocks, x, out, self._work)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.run(kernels.slices_rmatvec, self.cost, self._blocks, y, out, self._work)


class _WeightedSlices(Weighted):
    """The slices still do not touch, and are alike on average."""

    _inner: _Repeated

    def __init__(self, inner: _Repeated, weights: Array) -> None:
        super().__init__(inner, weights)
        self.slices = inner.slices

    def one_slice(self) -> Operator:
        typical = np.sqrt(np.mean(self._weights.reshape(self.slices, -1) ** 2, axis=0))
        return self._inner.one_slice().weighted(typical)

    def column_squares(self) -> Array:
        return self._inner.weighted_squares(self._weights)
