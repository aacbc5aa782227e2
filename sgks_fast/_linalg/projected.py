"""The projected problem, min ‖A(x + Wy) − b‖² + λ‖L(x + Wy)‖² over y, and its exact solvers.

With B = [AW; √λ LW], the solvers differ in what they keep of B: its QR factors, its Gram matrix,
or (in `sketched.py`) the QR factors of its sketch.
"""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.dense._qr import cholesky_extend

from .._runtime.clock import timed
from .._types import Array
from .basis import Basis
from .space import Space

# A Cholesky pivot this small, squared and relative to its column, is rounding error.
DEPENDENT = 1e-14

# Ax − b and Lx, each with its space.
Residuals = tuple[tuple[Space, Array], tuple[Space, Array]]


class Column(Protocol):
    """A new column w of W, and its products."""

    def Aw(self) -> Array: ...

    def Lw(self) -> Array: ...

    def inner_products(self, keep_Lw: bool) -> Array:
        """Wᵀ times each of Aᵀ(Ax − b), LᵀLx, AᵀAw and LᵀLw; Lw is free on the way."""


class Projected(ABC):
    """A solver of the projected problem, which follows the basis as it changes."""

    exact = True  # Whether it minimises the true objective over the basis.
    images: tuple[Basis, ...] = ()  # AW and LW, if Ax − b and Lx are to move along with x.

    @abstractmethod
    def append(self, column: Column) -> bool:
        """Take a new column. False, and nothing changes, if it depends on the others."""

    @abstractmethod
    def solve(self, lam: float) -> Array:
        """The step y. The next problem is posed at x + Wy."""

    def compress(self, mix: Array) -> None:
        """Follow the basis to W·mixᵀ."""
        raise NotImplementedError


def solve_factored(factor: Array, rhs: Array) -> Array:
    """(RᵀR)⁻¹rhs, in place."""
    kernels.solve_upper_transposed(factor, rhs)
    kernels.solve_upper(factor, rhs)
    return rhs


class Gram:
    """WᵀAᵀAW and WᵀLᵀLW, with both terms of the projected gradient at the current x."""

    def __init__(self, capacity: int) -> None:
        self._matrices, self.gradients = np.zeros((2, capacity, capacity)), np.zeros((2, 0))

    @property
    def size(self) -> int:
        return int(self.gradients.shape[1])

    @property
    def matrices(self) -> Array:
        return self._matrices[:, : self.size, : self.size]

    def append(self, products: Array) -> None:
        self.gradients = products[:2]
        self.matrices[:, -1, :] = self.matrices[:, :, -1] = products[2:]

    def keep_last(self, keep: bool) -> bool:
        """Drop the newest column unless `keep`, which is returned."""
        self.gradients = self.gradients if keep else self.gradients[:, :-1]
        return keep

    def moved(self, y: Array) -> Array:
        """Follow x to x + Wy. Returns y."""
        self.gradients = self.gradients + np.einsum("kij,j->ki", self.matrices, y)
        return y

    def compress(self, mix: Array) -> None:
        matrices = mix @ self.matrices @ mix.T
        self.gradients = self.gradients @ mix.T
        self.matrices[:] = matrices

    def at(self, lam: float) -> tuple[Array, Array]:
        """BᵀB, and the right-hand side of the normal equations for y."""
        fit, penalty = self.matrices
        return fit + lam * penalty, -(self.gradients[0] + lam * self.gradients[1])


class NormalEquations(Projected):
    """The normal equations: the unsketched method of Proposition 1. λ may change."""

    def __init__(self, lam: float, capacity: int) -> None:
        self.gram, self.factor = Gram(capacity), np.empty((capacity, capacity))
        self._size, self._lam = 0, lam

    @timed("qr")
    def _extend(self, lam: float) -> bool:
        matrix, first = self.gram.at(lam)[0], self._size if lam == self._lam else 0
        factored = cholesky_extend(matrix, self.factor, first, len(matrix), DEPENDENT)
        self._size, self._lam = len(matrix) if factored else first, lam
        return bool(factored)

    def append(self, column: Column) -> bool:
        self.gram.append(column.inner_products(keep_Lw=False))
        return self.gram.keep_last(self._extend(self._lam))

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        matrix, rhs = self.gram.at(lam)
        if (lam != self._lam or self._size != rhs.size) and not self._extend(lam):
            return self.gram.moved(np.linalg.lstsq(matrix, rhs, rcond=DEPENDENT)[0])
        return self.gram.moved(solve_factored(self.factor, rhs))

    def compress(self, mix: Array) -> None:
        self.gram.compress(mix)
        self._size = 0


class StaircaseQR:
    """A least-squares problem that gains a column and two rows at a time, solved by rotations."""

    def __init__(self, capacity: int) -> None:
        self._factor, self._sines = np.empty((2, capacity, 2 * capacity + 1))
        self.rhs, self._y = np.zeros(2 * capacity + 1), np.empty(0)
        self._size = 0

    @timed("qr")
    def append(self, even: Array, odd: Array) -> bool:
        """Take a column, given by its entries in the even and in the odd rows."""
        column = np.empty(even.size + odd.size)
        column[::2], column[1::2] = even, odd
        pivot = kernels.givens_append(self._factor, self._sines, self._size, column)
        if pivot <= DEPENDENT * np.linalg.norm(column):
            return False
        kernels.givens_apply(self._factor, self._sines, self._size, self.rhs)
        self._size += 1
        return True

    @timed("projected solve")
    def solve(self) -> tuple[Array, Array]:
        """The solution y, and its change since the last call."""
        y = self.rhs[: self._size].copy()
        kernels.solve_upper(self._factor, y)
        step, self._y = y - np.pad(self._y, (0, y.size - self._y.size)), y
        return y, step


class TallQR(Projected):
    """AV = Q_A R_A and LV = Q_L R_L, and then the QR factors of [R_A; √λ R_L], for one λ."""

    def __init__(self, residuals: Residuals, lam: float, capacity: int) -> None:
        self._blocks = [
            (Basis(space, capacity), residual, weight)
            for (space, residual), weight in zip(residuals, (1.0, math.sqrt(lam)), strict=True)
        ]
        self._small = StaircaseQR(capacity)

    @timed("qr")
    def append(self, column: Column) -> bool:
        images, entries = (column.Aw(), column.Lw()), []
        for block, (Q, residual, weight) in enumerate(self._blocks):
            entries.append(weight * Q.orthonormalise(images[block]))
            self._small.rhs[2 * Q.size + block] = -weight * Q.space.dot(images[block], residual)
        independent = self._small.append(*entries)
        if independent:
            for (Q, _, _), image in zip(self._blocks, images, strict=True):
                Q.grow()[:] = image
        return independent

    def solve(self, lam: float) -> Array:
        return self._small.solve()[1]
