"""A tall matrix that grows by columns."""

from typing import Any

import numpy as np

from sgks_kernels.dense import _basis as kernels

from .._runtime import threads
from .._runtime.clock import timed
from .._runtime.short import SHORT
from .._types import Array
from .space import EPS, Space

# The paper's τ: the loss of orthogonality above which Gram–Schmidt runs a second time.
_LOSS = 1e-13


class Basis:
    """Up to `capacity` columns in one space. Memory is touched only as columns arrive."""

    def __init__(self, space: Space, capacity: int) -> None:
        self.space, self.size, self.capacity = space, 0, capacity
        self._store = np.empty((capacity, space.size))

    @property
    def rows(self) -> Array:
        """The transpose: row j is column j."""
        return self._store[: self.size]

    @property
    def spare(self) -> Array:
        """The column that `grow` will add."""
        return self._store[self.size]

    def grow(self) -> Array:
        """Add a column, and return it to be filled."""
        column = self.spare
        self.size += 1
        return column

    @property
    def _is_short(self) -> bool:
        """Whether NumPy serves, as it does for the null space of a small problem."""
        return self.capacity * self.space.size <= SHORT

    def _run(self, kernel: Any, *arguments: Any, first: int = 0) -> None:
        length = self.space.size
        # Short columns are not shared, and the choice holds as the basis grows, so that only one
        # build of each kernel is compiled.
        work = length * max(self.capacity, 2) if length >= 2**13 else 0
        threads.run(kernel, work, self.rows[first:], *arguments)

    def times(self, y: Array, out: Array) -> None:
        """out = Wy."""
        self._run(kernels.basis_matvec, y, out)

    def add(self, y: Array, out: Array) -> None:
        """out += Wy."""
        if self._is_short:
            out += y @ self.rows
        else:
            self._run(kernels.basis_add, y, out)

    def project(self, v: Array) -> Array:
        """Wᵀv."""
        if self._is_short:
            return np.asarray(self.space.sum(self.rows @ v))
        out = np.empty(self.size)
        self._run(kernels.basis_rmatvec, v, out)
        return np.asarray(self.space.sum(out))

    @timed("basis")
    def project_four(self, vectors: kernels.Four) -> Array:
        """Wᵀv for each of four vectors, in one pass."""
        out = np.empty((4, self.size))
        self._run(kernels.basis_gram, vectors, out.reshape(-1))
        return np.asarray(self.space.sum(out))

    @timed("basis")
    def advance(self, y: Array, x: Array, images: "Basis | None", g: Array) -> Array:
        """x += Wy and, given the images HW, g += HWy. Returns `basis_advance`'s sums."""
        sums = np.empty(3)
        self._run(kernels.basis_advance, images.rows if images else self.rows[:0], y, x, g, sums)
        return np.asarray(self.space.sum(sums))

    def compress(self, keep: int, mix: Array) -> None:
        """Replace the columns after the first `keep` by the combinations in the rows of `mix`."""
        self._run(kernels.basis_compress, mix, first=keep)
        self.size = keep + len(mix)

    def orthonormalise(self, v: Array, floor: float = 64 * EPS) -> Array:
        """Make v a unit vector orthogonal to the orthonormal columns, in place.

        Returns its coefficients in them, followed by the length of what remained. A remainder
        below `floor`, relative to v, becomes zero.
        """
        coefficients = self.project(v)
        self.add(-coefficients, v)
        remainder, removed = self.space.norm(v), float(np.linalg.norm(coefficients))
        cancelled = removed > remainder  # Otherwise the loss of orthogonality cannot have grown.
        while cancelled and remainder > floor * removed:
            loss = self.project(v)
            lost = float(np.linalg.norm(loss))
            if lost < _LOSS * remainder:
                break
            self.add(-loss, v)
            coefficients, remainder = coefficients + loss, self.space.norm(v)
            cancelled = lost > remainder  # Only for a nearly dependent v.
        if remainder <= floor * removed or remainder < 1e-290:
            remainder = 0.0
        self.space.scale(1 / remainder if remainder else 0.0, v, v)
        return np.append(coefficients, remainder)


class BlockBasis:
    """Columns that each lie within one of some equal blocks of a space.

    `rows[j, k]` is the part of block k's column j that is not zero. Coefficients have that shape.
    """

    def __init__(self, space: Space, rows: Array) -> None:
        self.space, self.rows, self.size = space, rows, int(space.sum(rows.any(axis=2).sum()))

    def project(self, v: Array) -> Array:
        return np.asarray(np.einsum("jki,ki->jk", self.rows, v.reshape(self.rows.shape[1:])))

    def add(self, y: Array, out: Array) -> None:
        for k, block in enumerate(out.reshape(self.rows.shape[1:])):
            block += np.einsum("j,ji->i", y[:, k], self.rows[:, k])
