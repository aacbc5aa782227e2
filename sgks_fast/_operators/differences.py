"""What is known in closed form of differences on a grid, and how to recognise them in any L."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sgks_kernels.grids._cosines import roughness

from .._types import Array

# LᵀL of recognised differences must match to rounding, so that its null space is exactly theirs.
MATCH = 1e-12


class Differences(NamedTuple):
    """Weighted differences of one order along each axis. Order 0 is a multiple of the identity."""

    grid: tuple[int, ...]
    weights: tuple[float, ...]
    order: int

    @property
    def rows(self) -> int:
        n = math.prod(self.grid)
        return sum(n // length * max(length - self.order, 0) for length in self.grid)

    @property
    def largest_gain(self) -> float:
        """About ‖L‖²."""
        return 4.0**self.order * math.fsum(weight**2 for weight in self.weights)

    def tocsr(self, padded: bool = False) -> Any:
        """The blocks, the last axis first. If `padded`, zero rows fill each to the grid's size."""
        order, places = self.order, np.arange(math.prod(self.grid)).reshape(self.grid)
        taps = np.array(
            [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)], float
        )
        columns, values, counts = [], [], []
        for axis, length in reversed(list(enumerate(self.grid))):
            rows = np.arange(max(length - order, 0))
            first, stride = places.take(rows, axis).ravel(), math.prod(self.grid[axis + 1 :])
            columns.append((first[:, None] + stride * np.arange(order + 1)).ravel())
            values.append(np.tile(self.weights[axis] * taps, first.size))
            filled = np.zeros(places.size if padded else first.size, int)
            filled[first + order // 2 * stride if padded else slice(None)] = order + 1
            counts.append(filled)
        indptr, indices = np.cumsum(np.concatenate([[0], *counts])), np.concatenate(columns)
        index = np.int32 if max(indices.size, places.size) < 2**31 else np.int64
        arrays = np.concatenate(values), indices.astype(index), indptr.astype(index)
        matrix = sp.csr_array(arrays, (indptr.size - 1, places.size))
        matrix.eliminate_zeros()
        return matrix

    def normal(self, v: Array) -> Array:
        """LᵀLv."""
        image, order, total = v.reshape(self.grid), self.order, np.zeros(self.grid)
        for axis, (length, weight) in enumerate(zip(self.grid, self.weights, strict=True)):
            if length > order:
                rows = np.diff(image, order, axis)
                for _ in range(order):
                    rows = -np.diff(rows, 1, axis, 0.0, 0.0)
                total += weight**2 * rows
        return total.ravel()

    def spectrum(self) -> Array:
        """The eigenvalues of LᵀL for the cosine modes; for order 2, but for the boundary."""
        lines = np.ix_(*(np.pi * np.arange(length) / length for length in self.grid))
        return roughness(lines, self.weights, self.order)

    def null_factors(self) -> list[int]:
        """The null space is a product of polynomials; this many along each axis."""
        return [
            min(self.order, length) if weight else length
            for length, weight in zip(self.grid, self.weights, strict=True)
        ]

    def doubled(self) -> "Differences":
        """The same, for real and imaginary parts."""
        if not self.order:
            return self._replace(grid=(2 * self.grid[0],))
        return Differences((2, *self.grid), (0.0, *self.weights), self.order)


def from_first_column(column: Array) -> Differences | None:
    """The differences whose LᵀL has this first column, if there are such. It does not prove them.

    The column holds a negative entry at the stride of each axis, and for second differences a
    positive one at twice that.
    """
    n, significant = column.size, MATCH * column[0]
    strides = np.flatnonzero(column < -significant).tolist()
    if not column[0] > 0:
        return None
    if not strides:
        return Differences((n,), (math.sqrt(column[0]),), 0)
    order = 1 + bool((column[1:] > significant).any())
    weights = np.sqrt(-column[strides] / order).tolist()
    if strides[0] != 1:
        strides, weights = [1, *strides], [0.0, *weights]
    ends = [*strides[1:], n]
    if any(end % stride for stride, end in zip(strides, ends, strict=True)):
        return None
    grid = [end // stride for stride, end in zip(strides, ends, strict=True)]
    return Differences(tuple(grid[::-1]), tuple(weights[::-1]), order)
