"""First differences on a grid."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

import sgks_kernels as kernels
from sgks_kernels._stencil import stencil_fused

from .._input import checks
from .._runtime import threads
from .._types import Array
from .base import Operator
from .native import Native


class Gradient(Native):
    """Forward differences along every axis of a C-ordered grid, stacked with the last axis first.

    Two axes give the paper's L, and (frames, rows, columns) its space–time Ψ. `weights` holds
    one factor for each axis.

    >>> Gradient((2, 2), weights=(10, 1)) @ [0, 1, 3, 7]
    array([ 1.,  4., 30., 60.])
    """

    def __init__(self, shape: Any, weights: Any = None) -> None:
        self.grid = checks.grid(shape, "shape")
        axes, n = len(self.grid), math.prod(self.grid)
        given = np.ones(axes) if weights is None else weights
        factors = checks.flat(given, "weights", axes, f"the grid has {axes} axes")
        self.weights = tuple(checks.real(factor, "each of weights") for factor in factors)
        super().__init__(np.float64, (sum(n - n // length for length in self.grid), n))

    def _bind(self) -> "Stencil":
        return Stencil(self)

    def tocsr(self) -> Any:
        """The same operator as a SciPy CSR array."""
        blocks = []
        for axis, length in enumerate(self.grid):
            difference = sp.csr_array(sp.eye_array(length))
            difference = self.weights[axis] * (difference[1:] - difference[:-1])
            before, after = math.prod(self.grid[:axis]), math.prod(self.grid[axis + 1 :])
            inner = sp.kron(difference, sp.eye_array(after), format="csr")
            blocks.append(sp.kron(sp.eye_array(before), inner, format="csr"))
        return sp.csr_array(sp.vstack(blocks[::-1]))


class Stencil(Operator):
    """A `Gradient` on its kernels. If `padded`, each axis has n rows, so that pixels line up."""

    def __init__(self, gradient: Gradient, padded: bool = False) -> None:
        n = gradient.shape[1]
        self._grid = np.array(gradient.grid, np.int64), np.array(gradient.weights)
        self.shape = (len(gradient.grid) * n if padded else gradient.shape[0], n)
        self.cost = 2 * len(gradient.grid) * n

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
