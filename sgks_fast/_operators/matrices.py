"""Sparse matrices, and the way from any matrix to an operator."""

import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import sgks_kernels as kernels
from sgks_kernels.sparse._csr import csr_column_squares
from sgks_kernels.sparse._gram import csr_find, csr_gram
from sgks_kernels.sparse._picks import picks_fused

from .. import _checks as checks
from .._runtime import memory, threads
from .._types import Array
from .base import Complexified, Operator
from .dense import from_array, is_large_single
from .differences import Differences
from .swept import Swept
from .tiled import pack

_NONE = np.empty(0)
# A sparse product takes threads only at this many times the usual size. Below that they gain a
# sixth, and lose more if BLAS's threads are still spinning from the caller's last step.
_PATIENT = 4


class Light(Operator):
    """A small sparse matrix, multiplied by SciPy, so that nothing is compiled for it."""

    sparse = True

    def __init__(self, matrix: Any, differences: Differences | None = None) -> None:
        self._matrix, self._transpose, self.differences = matrix, matrix.T, differences
        self.shape, self.cost = matrix.shape, matrix.nnz

    def tocsr(self) -> Any:
        return self._matrix.copy()

    def column_squares(self) -> Array:
        return np.bincount(self._matrix.indices, self._matrix.data**2, self.shape[1])

    def matvec(self, x: Array, out: Array) -> None:
        out[:] = self._matrix @ x

    def rmatvec(self, y: Array, out: Array) -> None:
        out[:] = self._transpose @ y


class Sparse(Operator):
    """The caller's CSR arrays, used in place."""

    sparse = True

    def __init__(self, indptr: Array, indices: Array, data: Array, n: int, name: str) -> None:
        self.shape, self.cost = (indptr.size - 1, n), data.size
        self._work = _workspace(indptr, indices, n, threads.count(self.cost // _PATIENT), name)
        self.arrays = (indptr, indices, checks.finite(data[: indptr[-1]], name))
        self._weights = _NONE
        self._squares: Array | None = None

    @cached_property
    def _picks(self) -> bool:
        """Whether each row has one entry, in rising columns."""
        (indptr, indices, _), m = self.arrays, self.shape[0]
        single = m == indptr[-1] and np.all(np.diff(indptr) == 1)
        return bool(single and np.all(indices[1:m] > indices[: m - 1]))

    def tocsr(self) -> Any:
        indptr, indices, data = self.arrays
        values = data.astype(np.float64)  # Copies, since SciPy sorts and sums entries in place.
        if self._weights.size:
            values *= np.repeat(self._weights, np.diff(indptr))
        return sp.csr_array((values, indices[: data.size].copy(), indptr.copy()), self.shape)

    def approximate(self) -> Operator:
        packed = not self._picks and pack(self, self.arrays, self._weights, self._work[0])
        operator, self._squares = packed or (self, None)
        return operator

    def for_blocks(self, room: float) -> Operator:
        return Swept(self) if Swept.BYTES * self.cost <= room else self

    def column_squares(self) -> Array:
        if self._squares is not None:
            return self._squares
        out = np.zeros(self.shape[1])
        csr_column_squares(*self.arrays, self._weights, out)
        return out

    def gram(self, chosen: Array, first: int) -> Array:
        (indptr, indices, data), place = self.arrays, np.full(self.shape[1], -1, np.int32)
        place[chosen], found = np.arange(chosen.size), np.empty(data.size, np.int64)
        count = threads.run(
            csr_find, self.cost // _PATIENT, indices[: data.size], place >= 0, found
        )
        found, out = found[:count], np.zeros((chosen.size - first, chosen.size))
        csr_gram(indptr, found, place[indices[found]], data[found], self._weights, out)
        return out

    def _run(self, kernel: Any, *arguments: Any) -> Any:
        return threads.run(kernel, self.cost // _PATIENT, *self.arrays, *arguments)

    def matvec(self, x: Array, out: Array) -> None:
        self._run(kernels.csr_matvec, x, out)
        if self._weights.size:
            out *= self._weights

    def rmatvec(self, y: Array, out: Array) -> None:
        self._run(
            kernels.csr_rmatvec, y * self._weights if self._weights.size else y, out, self._work
        )

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        b, residual = _NONE if b is None else b, self.row_buffer if residual is None else residual
        vectors = x, b, self._weights, residual, out
        if self._picks:
            square = threads.run(picks_fused, self.cost, *self.arrays[1:], *vectors)
        else:
            square = self._run(kernels.csr_fused, *vectors, self._work)
        return float(self.range.sum(square))

    def weighted(self, weights: Array) -> Operator:
        result = copy.copy(self)
        result._squares = None
        result._weights = weights * self._weights if self._weights.size else weights
        return result


def _corrupt(name: str, cause: object) -> ValueError:
    return ValueError(f"{name} has a corrupt sparse structure: {cause}")


def _workspace(indptr: Array, indices: Array, n: int, parts: int, name: str) -> Any:
    try:
        return threads.run(
            kernels.csr_workspace, indices.size // _PATIENT, indptr, indices, n, parts
        )
    except ValueError as error:
        raise _corrupt(name, error) from None


def _check_structure(indptr: Array, indices: Array, n: int, name: str) -> None:
    """What `csr_workspace` checks, for a matrix that no kernel will see."""
    if indptr[0] or indptr[-1] > indices.size or (indptr[1:] < indptr[:-1]).any():
        raise _corrupt(name, "indptr must rise from 0 to at most the number of stored entries")
    used = indices[: indptr[-1]]
    if used.size and (used.min() < 0 or used.max() >= n):
        raise _corrupt(name, "an index lies outside the matrix")


def _indices(array: Any, name: str) -> Array:
    array = np.asarray(array)
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise _corrupt(name, "its indices must be a vector of integers")
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["A", "C"])


def _values(array: Any, name: str) -> Array:
    if getattr(array, "dtype", None) == np.float32 and not np.ma.is_masked(array):
        return np.require(array, requirements=["A", "C", "E"])
    return np.ascontiguousarray(checks.numeric(array, name))


def _csr_arrays(matrix: Any, name: str) -> tuple[Array, Array, Array]:
    """SciPy's converters trust their input, so it is checked and rebuilt before they run."""
    (m, n), layout = matrix.shape, matrix.format
    if layout in ("csr", "csc", "bsr"):
        indptr, indices = _indices(matrix.indptr, name), _indices(matrix.indices, name)
        data = _values(matrix.data, name)
        if data.ndim != (3 if layout == "bsr" else 1) or len(data) != indices.size:
            raise _corrupt(name, "data and indices differ in length")
        height, width = data.shape[1:] if layout == "bsr" else (1, 1)
        major, minor = (n, m) if layout == "csc" else (m // height, n // width)
        if indptr.size != major + 1:
            raise _corrupt(name, f"indptr has {indptr.size} entries, not {major + 1}")
        if layout == "csr":
            return indptr, indices, data
        _check_structure(indptr, indices, minor, name)
        matrix = getattr(sp, f"{layout}_array")((data, indices, indptr), shape=(m, n))
    elif layout == "coo":
        coordinates = _indices(matrix.row, name), _indices(matrix.col, name)
        data = checks.numeric(matrix.data, name)
        try:
            matrix = sp.coo_array((data, coordinates), shape=(m, n))
        except ValueError as error:
            raise _corrupt(name, error) from None
    elif layout == "lil" and list(map(len, matrix.rows)) != list(map(len, matrix.data)):
        raise _corrupt(name, "rows and data differ in length")
    elif layout == "dia":
        try:
            matrix = sp.dia_array((_values(matrix.data, name), matrix.offsets), shape=(m, n))
        except ValueError as error:
            raise _corrupt(name, error) from None
    return _csr_arrays(matrix.tocsr(), name)


def from_matrix(matrix: Any, name: str, light: bool = False) -> Operator:
    """An operator from a SciPy sparse matrix, an array or nested lists."""
    if not sp.issparse(matrix):
        matrix = np.asarray(matrix) if is_large_single(matrix) else checks.numeric(matrix, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but its shape is {matrix.shape}")
    require_vectors(matrix.shape, name)
    if sp.issparse(matrix):
        indptr, indices, values = _csr_arrays(matrix, name)

        def build(part: Array) -> Operator:
            if not light:
                return Sparse(indptr, indices, part, int(matrix.shape[1]), name)
            _check_structure(indptr, indices, matrix.shape[1], name)
            entries = part[: indptr[-1]].astype(float)
            checks.finite(entries, name, blas=True)
            return Light(sp.csr_array((entries, indices[: entries.size], indptr), matrix.shape))
    else:
        values, build = matrix, partial(from_array, name=name)
    if values.dtype.kind == "c":
        return Complexified(build(values.real.copy()), build(values.imag.copy()))
    return build(values)


def require_vectors(shape: tuple[int, int], name: str) -> None:
    """Refuse a shape whose working vectors alone would not fit."""
    size = 8 * (2 * int(shape[0]) + 8 * int(shape[1]))
    memory.require(size, f"working with {name} of shape {shape}", f"check the shape of {name}")
