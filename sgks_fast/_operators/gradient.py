"""First and second differences on a grid."""

import math
from typing import Any

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.grids._curvature import curvature_matvec, curvature_rmatvec
from sgks_kernels.grids._stencil import stencil_fused

from .. import _checks as checks
from .._runtime import threads
from .._types import Array
from .base import Operator
from .differences import MATCH, Differences, from_first_column
from .matrices import Light, from_matrix
from .native import Native


class Gradient(Native):
    """Forward differences along every axis of a C-ordered grid.

    Lx has a block for each axis, in reverse order. Two axes give the paper's L, and (frames, rows,
    columns) its space–time Ψ.

    - `weights`: a factor for each axis, in the order of `shape`. It may be an array that broadcasts
      to that axis's differences; L is then treated as a mesh.
    - `order`: 2 gives second differences along each axis.

    Examples:
        >>> Gradient((2, 2), weights=(10, 1)) @ [0, 1, 3, 7]
        array([ 1.,  4., 30., 60.])
        >>> Gradient(4, order=2) @ [0, 1, 3, 7]
        array([1., 2.])
    """

    order = 1  # For pickles of the first release, which have none.

    def __init__(self, shape: Any, weights: Any = None, *, order: int = 1) -> None:
        self.grid, self.order = checks.grid(shape, "shape"), checks.integer(order, "order", 1)
        if self.order > 2:
            raise ValueError(f"order must be 1 or 2, not {order}")
        axes = len(self.grid)
        given = np.ones(axes) if weights is None else weights
        if axes == 1 and np.ndim(given) and len(given) > 1:
            given = [given]
        listed = isinstance(given, list | tuple) or np.ndim(given) > 1
        if listed and len(given) == axes and any(np.size(each) != 1 for each in given):
            self.weights: tuple[Any, ...] = tuple(map(self._weight, given, range(axes)))
        else:
            factors = checks.flat(given, "weights", axes, f"the grid has {axes} axes")
            self.weights = tuple(checks.real(factor, "each of weights") for factor in factors)
        super().__init__(np.float64, (self._differences().rows, math.prod(self.grid)))

    def _rows(self, axis: int) -> tuple[int, ...]:
        """The shape of the differences along an axis."""
        return tuple(max(n - self.order * (k == axis), 0) for k, n in enumerate(self.grid))

    def _weight(self, value: Any, axis: int) -> Any:
        name = f"weights[{axis}]"
        if (array := checks.reals(value, name).copy()).size == 1:
            return checks.real(array, name)
        if (array < 0).any():
            raise ValueError(f"{name} must not be negative")
        try:
            np.broadcast_to(array, self._rows(axis))
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to that of the "
                f"differences along that axis, {self._rows(axis)}"
            ) from None
        return array

    @property
    def _is_even(self) -> bool:
        return not any(map(np.ndim, self.weights))

    def _differences(self) -> Differences:
        """With a weight of 1 in place of each array."""
        return Differences(
            self.grid, tuple(1.0 if np.ndim(w) else w for w in self.weights), self.order
        )

    def _bind(self, padded: bool = False) -> Operator:
        if self._is_even:
            return stencil(self._differences(), padded)
        return from_matrix(self._matrix(padded), "L")

    def _light(self) -> Operator:
        return Light(self.tocsr(), self._differences() if self._is_even else None)

    def _matrix(self, padded: bool) -> Any:
        if self._is_even:
            return self._differences().tocsr(padded)
        matrix = Differences(self.grid, (1.0,) * len(self.grid), self.order).tocsr(padded)
        rows = [np.broadcast_to(w, self._rows(axis)).ravel() for axis, w in enumerate(self.weights)]
        matrix.data *= np.repeat(np.concatenate(rows[::-1]), self.order + 1)
        matrix.eliminate_zeros()
        return matrix

    def tocsr(self) -> Any:
        """The same operator as a SciPy CSR array."""
        return self._matrix(False)


class _Stencil(Operator):
    """Differences on their kernels. If `padded`, each axis has n rows, so that pixels line up."""

    sparse = True

    def __init__(self, differences: Differences, padded: bool) -> None:
        grid, weights, order = self.differences = differences
        n, self._padded = math.prod(grid), padded
        self._grid = np.array(grid, np.int64), np.array(weights)
        self.shape = (len(grid) * n if padded else differences.rows, n)
        self.cost = (order + 1) * len(grid) * n
        self._square = math.comb(2 * order, order) * math.fsum(weight**2 for weight in weights)
        self._tocsr = differences.tocsr

    def tocsr(self) -> Any:
        return self._tocsr(self._padded)

    def column_squares(self) -> Array:
        return np.full(self.shape[1], self._square)


class _First(_Stencil):
    def matvec(self, x: Array, out: Array) -> None:
        threads.run(kernels.stencil_matvec, 2 * x.size, *self._grid, x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.run(kernels.stencil_rmatvec, 2 * out.size, *self._grid, y, out)

    def add_normal(self, lam: float, x: Array, out: Array) -> float:
        square = threads.run(kernels.stencil_add_normal, 2 * x.size, *self._grid, lam, x, out)
        return float(self.range.sum(square))

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        if b is not None:
            return super().fused(x, b, residual, out)
        image = np.empty(0) if residual is None else residual
        square = threads.run(stencil_fused, 2 * x.size, *self._grid, x, image, out)
        return float(self.range.sum(square))


class _Second(_Stencil):
    def matvec(self, x: Array, out: Array) -> None:
        threads.run(curvature_matvec, 2 * x.size, *self._grid, x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        threads.run(curvature_rmatvec, 2 * out.size, *self._grid, y, out)


def stencil(differences: Differences, padded: bool = False) -> Operator:
    """The operator for first or second differences."""
    return (_First if differences.order == 1 else _Second)(differences, padded)


def recognise(L: Operator) -> Differences | None:
    """The differences that have the same LᵀL as a matrix or foreign operator, if any have."""
    if L.differences:
        return L.differences
    space, theirs = L.domain, L.domain.empty()
    L.fused(np.eye(1, space.size)[0], None, None, theirs)
    guess = from_first_column(theirs)
    if guess is None:
        return None
    probe = np.random.default_rng(0).random(space.size) - 0.5
    L.fused(probe, None, None, theirs)
    ours = guess.normal(probe)
    return guess if space.combine(1, ours, -1, theirs, ours) <= MATCH * space.norm(theirs) else None
