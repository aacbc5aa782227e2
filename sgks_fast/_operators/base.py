"""The interface that methods see, and operators built from other operators.

Operators are real, write into `out`, and may keep buffers, so each serves one run. A complex
vector is stored as its real part followed by its imaginary part.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.conjugate import Product
from .._linalg.panels import panels, vectors
from .._linalg.space import EPS, Space
from .._types import Array
from .differences import Differences
from .structure import Structure, joined

# Random probes of the columns' norms. Of a million estimates, none is off by a factor of ten.
COLUMN_PROBES = 16


class Operator(ABC):
    """A real matrix, known by its products."""

    shape: tuple[int, int]
    cost: int  # Multiply-adds in one product, roughly.
    precision = EPS  # The relative rounding error of a product.
    is_complex = False  # Whether vectors hold real and imaginary parts.
    takes_real = False  # Whether it is complex, but only defined for a real x.
    differences: Differences | None = None  # If it is known to be such.
    structure: Structure = None  # Of AᵀA, if it blurs or projects for CT.
    data_shape: tuple[int, ...] | None = None  # The axes of Ax, if their order matters.
    slices = 1  # Equal diagonal blocks.
    by_blas = False  # Whether products run on BLAS's threads, with which kernels would compete.
    dense = False  # Whether it is a dense matrix.
    sparse = False  # Whether `tocsr` always gives it, with about `cost` entries.
    takes_blocks = False  # Whether `matmat` is faster than a product for each vector.
    has_entries = True  # Whether the three methods below can do without products.

    def tocsr(self) -> Any:
        """The entries as a SciPy CSR array, if the operator is sparse. Do not change them."""
        return None

    def toarray(self) -> Array:
        """The entries as a dense array. Do not change them."""
        if (matrix := self.tocsr()) is not None:
            return np.asarray(matrix.toarray())
        (few, many), wide = sorted(self.shape), self.shape[0] < self.shape[1]
        out, product = np.empty((few, many)), self.rmatvec if wide else self.matvec
        for j, line in enumerate(out):
            product(np.eye(1, few, j)[0], line)
        return out if wide else out.T

    def column_squares(self) -> Array:
        """The diagonal of AᵀA, or an estimate of it."""
        rng, total = np.random.default_rng(0), np.zeros(self.shape[1])
        for _ in range(COLUMN_PROBES):
            self.rmatvec(rng.standard_normal(self.shape[0]), self._column_buffer)
            total += self._column_buffer**2
        return total / COLUMN_PROBES

    def gram(self, chosen: Array, first: int) -> Array:
        """The rows from `first` on of CᵀC, where C has the chosen columns."""
        if self.sparse or self.dense:
            C = self._by_columns[:, chosen]
            block = C[:, first:].T @ C
            return np.asarray(block.toarray() if self.sparse else block)
        out, unit = np.empty((chosen.size - first, chosen.size)), np.zeros(self.shape[1])
        for row, j in zip(out, chosen[first:], strict=True):
            unit[j] = 1.0
            self.fused(unit, None, None, self._column_buffer)
            unit[j], row[:] = 0.0, self._column_buffer[chosen]
        return out

    @cached_property
    def _by_columns(self) -> Any:
        return self.tocsr().tocsc() if self.sparse else self.toarray()

    @cached_property
    def domain(self) -> Space:
        """The space of x."""
        return Space(self.shape[1])

    @cached_property
    def range(self) -> Space:
        """The space of Ax."""
        return Space(self.shape[0])

    @abstractmethod
    def matvec(self, x: Array, out: Array) -> None:
        """out = Ax."""

    @abstractmethod
    def rmatvec(self, y: Array, out: Array) -> None:
        """out = Aᵀy."""

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        """residual = Ax − b and out = Aᵀ(Ax − b). Returns ‖Ax − b‖²."""
        residual = self.row_buffer if residual is None else residual
        self.matvec(x, residual)
        if b is None:
            square = self.range.dot(residual, residual)
        else:
            square = self.range.combine(1, residual, -1, b, residual) ** 2
        self.rmatvec(residual, out)
        return square

    def matmat(self, block: Array) -> Array:
        """The products with a block of vectors, laid out as in `_linalg/panels.py`."""
        return _one_by_one(self.matvec, block, self.range)

    def rmatmat(self, block: Array) -> Array:
        """The same for Aᵀ."""
        return _one_by_one(self.rmatvec, block, self.domain)

    def add_normal(self, lam: float, x: Array, out: Array) -> float:
        """out += lam·AᵀAx. Returns ‖Ax‖²."""
        square = self.fused(x, None, None, self._column_buffer)
        self.domain.combine(1, out, lam, self._column_buffer, out)
        return square

    @property
    def local(self) -> "Operator":
        """The part that this process holds."""
        return self

    def one_slice(self) -> "Operator":
        """A typical one of the diagonal blocks."""
        return self

    def approximate(self) -> "Operator":
        """A faster operator with five digits or more, if there is one; or else itself."""
        return self

    def for_blocks(self, room: float) -> "Operator":
        """A form that `takes_blocks`, if one fits in so many bytes; or else itself."""
        return self

    def weighted(self, weights: Array) -> "Operator":
        """diag(weights)·A."""
        return Weighted(self, weights)

    def __matmul__(self, x: Array) -> Array:
        out = self.range.empty()
        self.matvec(x, out)
        return out

    @cached_property
    def row_buffer(self) -> Array:
        """It lasts until the next `fused`."""
        return self.range.empty()

    @cached_property
    def _column_buffer(self) -> Array:
        return self.domain.empty()


def normal_product(A: Operator, L: Operator, lam: float) -> Product:
    """With M = AᵀA + λLᵀL."""
    return lambda v, out: A.fused(v, None, None, out) + lam * L.add_normal(lam, v, out)


def _one_by_one(product: Callable[[Array, Array], None], block: Array, space: Space) -> Array:
    rows = vectors(block)
    images = np.zeros((len(rows), space.size))
    for vector, image in zip(rows, images, strict=True):
        product(np.ascontiguousarray(vector), image)
    return panels(images)


class Identity(Operator):
    """The identity of order n."""

    sparse = True

    def __init__(self, n: int) -> None:
        self.shape, self.cost = (n, n), n
        self.differences = Differences((n,), (1.0,), 0)

    def tocsr(self) -> Any:
        return sp.eye_array(self.shape[0], format="csr")

    def column_squares(self) -> Array:
        return np.ones(self.shape[0])

    def toarray(self) -> Array:
        return np.eye(self.shape[0])

    def matvec(self, x: Array, out: Array) -> None:
        out[:] = x

    def rmatvec(self, y: Array, out: Array) -> None:
        out[:] = y

    def add_normal(self, lam: float, x: Array, out: Array) -> float:
        self.domain.combine(1, out, lam, x, out)
        return self.range.dot(x, x)


class Weighted(Operator):
    """diag(weights)·A."""

    def __init__(self, inner: Operator, weights: Array) -> None:
        self._inner, self._weights, self._scaled = inner, weights, np.empty_like(weights)
        self.shape, self.cost, self.precision = inner.shape, inner.cost, inner.precision
        self.domain, self.range = inner.domain, inner.range
        self.has_entries, self.is_complex = inner.has_entries, inner.is_complex
        self.by_blas, self.dense, self.takes_blocks = inner.by_blas, inner.dense, inner.takes_blocks
        self.sparse = inner.sparse
        self.structure = inner.structure and inner.structure.weighted(weights)

    def tocsr(self) -> Any:
        matrix = self._inner.tocsr()
        return None if matrix is None else sp.diags_array(self._weights).tocsr() @ matrix

    def toarray(self) -> Array:
        return np.asarray(self._weights[:, None] * self._inner.toarray())

    def approximate(self) -> Operator:
        return Weighted(self._inner.approximate(), self._weights)

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x, out)
        out *= self._weights

    def rmatvec(self, y: Array, out: Array) -> None:
        self._inner.rmatvec(np.multiply(y, self._weights, out=self._scaled), out)

    def matmat(self, block: Array) -> Array:
        return np.asarray(self._weights[:, None] * self._inner.matmat(block))

    def rmatmat(self, block: Array) -> Array:
        return self._inner.rmatmat(self._weights[:, None] * block)


class Stack(Operator):
    """Operators on top of each other. Unless `interleaved`, a complex block keeps its own rows."""

    def __init__(self, blocks: list[Operator], interleaved: bool = True) -> None:
        ends = [0, *accumulate(block.shape[0] for block in blocks)]
        self.blocks = blocks
        self._rows = [slice(*pair) for pair in pairwise(ends)]
        self.shape = (ends[-1], blocks[0].shape[1])
        self.cost = sum(block.cost for block in blocks)
        self.precision = max(block.precision for block in blocks)
        self.is_complex = interleaved and blocks[0].is_complex
        self.takes_real = any(block.takes_real for block in blocks)
        self.has_entries = all(block.has_entries for block in blocks)
        self.by_blas = all(block.by_blas for block in blocks)
        self.sparse = all(block.sparse for block in blocks)
        self.dense = all(block.dense for block in blocks)
        self.takes_blocks = not self.is_complex and all(block.takes_blocks for block in blocks)
        self.structure = joined([block.structure for block in blocks])
        self._term = np.empty(self.shape[1])

    def tocsr(self) -> Any:
        if not self.has_entries:
            return None
        matrices = [block.tocsr() for block in self.blocks]
        pairs = zip(self.blocks, matrices, strict=True)
        matrices = [sp.csr_array(block.toarray()) if csr is None else csr for block, csr in pairs]
        if self.is_complex:
            halves = [(csr[: csr.shape[0] // 2], csr[csr.shape[0] // 2 :]) for csr in matrices]
            matrices = [half for part in zip(*halves, strict=True) for half in part]
        return sp.vstack(matrices, format="csr")

    def toarray(self) -> Array:
        return (
            super().toarray() if self.is_complex else np.vstack([B.toarray() for B in self.blocks])
        )

    def column_squares(self) -> Array:
        return np.asarray(sum(block.column_squares() for block in self.blocks))

    def approximate(self) -> Operator:
        return Stack([block.approximate() for block in self.blocks])

    def _piece(self, vector: Array, rows: slice) -> Array:
        """A block's rows. Complex stacks keep all real parts before all imaginary ones."""
        if not self.is_complex:
            return vector[rows]
        return vector.reshape(2, -1)[:, rows.start // 2 : rows.stop // 2]

    def matvec(self, x: Array, out: Array) -> None:
        for block, rows in zip(self.blocks, self._rows, strict=True):
            if self.is_complex:
                self._piece(out, rows)[:] = (block @ x).reshape(2, -1)
            else:
                block.matvec(x, out[rows])

    def rmatvec(self, y: Array, out: Array) -> None:
        out[:] = 0.0
        for block, rows in zip(self.blocks, self._rows, strict=True):
            block.rmatvec(self._piece(y, rows).ravel(), self._term)
            out += self._term

    def matmat(self, block: Array) -> Array:
        if self.is_complex:
            return super().matmat(block)
        return np.concatenate([each.matmat(block) for each in self.blocks], axis=1)

    def rmatmat(self, block: Array) -> Array:
        if self.is_complex:
            return super().rmatmat(block)
        pairs = zip(self.blocks, self._rows, strict=True)
        return np.asarray(sum(each.rmatmat(block[:, rows].copy()) for each, rows in pairs))


class Complexified(Operator):
    """[[Re, −Im], [Im, Re]]: a complex matrix, or a real one, acting on complex vectors."""

    is_complex = True

    def __init__(self, real: Operator, imaginary: Operator | None = None) -> None:
        self._real, self._imaginary = real, imaginary
        self.shape = (2 * real.shape[0], 2 * real.shape[1])
        self.cost = real.cost * (4 if imaginary else 2)
        self.precision = max(real.precision, imaginary.precision if imaginary else 0.0)
        self.has_entries, self.by_blas, self.dense = real.has_entries, real.by_blas, real.dense
        self.sparse, self.takes_blocks = real.sparse, real.takes_blocks
        if real.differences and not imaginary:
            self.differences = real.differences.doubled()

    def tocsr(self) -> Any:
        real, imaginary = self._real.tocsr(), self._imaginary.tocsr() if self._imaginary else None
        if real is None:
            return None
        above = None if imaginary is None else -imaginary
        return sp.block_array([[real, above], [imaginary, real]], format="csr")

    def column_squares(self) -> Array:
        parts = [part.column_squares() for part in (self._real, self._imaginary) if part]
        return np.tile(sum(parts), 2)

    def approximate(self) -> Operator:
        parts = [part.approximate() for part in (self._real, self._imaginary) if part]
        return Complexified(*parts)

    def _apply(self, product: str, sign: float, vector: Array, out: Array) -> None:
        parts, results = vector.reshape(2, -1), out.reshape(2, -1)
        for i in (0, 1):
            getattr(self._real, product)(parts[i], results[i])
            if self._imaginary:
                term = np.empty_like(results[i])
                getattr(self._imaginary, product)(parts[1 - i], term)
                results[i] += (sign if i else -sign) * term

    def matvec(self, x: Array, out: Array) -> None:
        self._apply("matvec", 1.0, x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._apply("rmatvec", -1.0, y, out)

    def _blocks(self, product: str, sign: float, block: Array) -> Array:
        parts = np.concatenate(np.split(block, 2, axis=1))  # Twice the vectors, half as long.
        real, imaginary = np.split(getattr(self._real, product)(parts), 2)
        if self._imaginary:
            of_real, of_imaginary = np.split(getattr(self._imaginary, product)(parts), 2)
            real, imaginary = real - sign * of_imaginary, imaginary + sign * of_real
        return np.concatenate([real, imaginary], axis=1)

    def matmat(self, block: Array) -> Array:
        return self._blocks("matmat", 1.0, block)

    def rmatmat(self, block: Array) -> Array:
        return self._blocks("rmatmat", -1.0, block)


class RealInput(Operator):
    """A complex operator, restricted to real x. Its results stay complex."""

    is_complex = True

    def __init__(self, inner: Operator) -> None:
        self._inner, self._whole = inner, np.empty(inner.shape[1])
        self.shape, self.has_entries = (inner.shape[0], inner.shape[1] // 2), False
        self.cost, self.precision = inner.cost, inner.precision

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(np.pad(x, (0, x.size)), out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._inner.rmatvec(y, self._whole)
        out[:] = self._whole[: out.size]


def split(vector: Array) -> Array:
    """The real parts, then the imaginary parts, along the last axis."""
    return np.concatenate([vector.real, vector.imag], axis=-1)


def join(vector: Array) -> Array:
    """The inverse of `split`."""
    real, imaginary = np.split(vector, 2, axis=-1)
    return real + 1j * imaginary
