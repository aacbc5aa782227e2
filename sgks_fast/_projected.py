"""Solvers of the projected problem, min ‖A(x + Wδ) − b‖² + λ‖L(x + Wδ)‖² over the step δ.

They are the exchangeable part of the subspace method, and with B = [AW; √λ LW] they differ in
what they know of B: its QR factors (GKS), its sketch (sGKS), or its Gram matrix.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

import sgks_kernels as kernels
from sgks_kernels._qr import cholesky_extend
from sgks_kernels._refine import conjugate_gradients, fossils

from ._basis import Basis
from ._clock import Clock
from ._sketches import Sketch
from ._types import Array
from ._vectors import dot

# A Cholesky pivot this small, squared and relative to its column, is rounding error.
DEPENDENT = 1e-14


def solve_factored(factor: Array, rhs: Array) -> Array:
    """(RᵀR)⁻¹rhs, in place."""
    kernels.solve_upper_transposed(factor, rhs)
    kernels.solve_upper(factor, rhs)
    return rhs


class Gram:
    """WᵀAᵀAW and WᵀLᵀLW, with both terms of the projected gradient at the current x."""

    def __init__(self, capacity: int) -> None:
        self._matrices, self.slopes = np.zeros((2, capacity, capacity)), np.zeros((2, 0))

    @property
    def size(self) -> int:
        return int(self.slopes.shape[1])

    @property
    def matrices(self) -> Array:
        return self._matrices[:, : self.size, : self.size]

    def append(self, slopes: Array, columns: Array) -> None:
        self.slopes = slopes
        self.matrices[:, -1, :] = self.matrices[:, :, -1] = columns

    def move(self, step: Array) -> None:
        self.slopes = self.slopes + np.einsum("kij,j->ki", self.matrices, step)

    def compress(self, mix: Array) -> None:
        """Follow the basis to W·mixᵀ."""
        matrices = mix @ self.matrices @ mix.T
        self.slopes = self.slopes @ mix.T
        self.matrices[:] = matrices

    def at(self, lam: float) -> tuple[Array, Array]:
        """BᵀB, and the right-hand side of the normal equations for δ."""
        fit, rough = self.matrices
        return fit + lam * rough, -(self.slopes[0] + lam * self.slopes[1])


class Projection(ABC):
    """A solver of the projected problem."""

    exact = True  # Whether it minimises the true objective over the basis.
    reads_products = True  # Whether `append` needs Aw and Lw.

    @abstractmethod
    def append(self, Aw: Array, Lw: Array, lam: float) -> bool:
        """Take a new column w. False, and nothing changes, if it depends on the others."""

    @abstractmethod
    def step(self, lam: float) -> Array:
        """The step δ from the current iterate."""

    def compress(self, mix: Array) -> None:
        """Follow the basis to W·mixᵀ."""
        raise NotImplementedError


class Cholesky(Projection):
    """The normal equations: the unsketched method of Proposition 1. λ may change."""

    reads_products = False

    def __init__(self, gram: Gram, capacity: int) -> None:
        self._gram, self.factor = gram, np.empty((capacity, capacity))
        self._size, self._lam = 0, math.nan

    def _extend(self, lam: float) -> bool:
        matrix, first = self._gram.at(lam)[0], self._size if lam == self._lam else 0
        factored = cholesky_extend(matrix, self.factor, first, len(matrix), DEPENDENT)
        self._size, self._lam = len(matrix) if factored else first, lam
        return bool(factored)

    def append(self, Aw: Array, Lw: Array, lam: float) -> bool:
        return self._extend(lam)

    def step(self, lam: float) -> Array:
        matrix, step = self._gram.at(lam)
        if (lam != self._lam or self._size != step.size) and not self._extend(lam):
            return np.linalg.lstsq(matrix, step, rcond=DEPENDENT)[0]
        return solve_factored(self.factor, step)

    def compress(self, mix: Array) -> None:
        self._size = 0


class StaircaseQR:
    """A least-squares problem that gains a column and two rows at a time, solved by rotations."""

    def __init__(self, capacity: int) -> None:
        self._factor, self._sines = np.empty((2, capacity, 2 * capacity + 1))
        self.rhs, self._y = np.zeros(2 * capacity + 1), np.empty(0)
        self._size = 0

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

    def solve(self) -> tuple[Array, Array]:
        """The solution y, and its change since the last call."""
        y = self.rhs[: self._size].copy()
        kernels.solve_upper(self._factor, y)
        step, self._y = y - np.pad(self._y, (0, y.size - self._y.size)), y
        return y, step


class TallQR(Projection):
    """Algorithm 1: AV = Q_A R_A and LV = Q_L R_L, and then the QR factors of [R_A; √λ R_L]."""

    def __init__(self, residuals: tuple[Array, Array], capacity: int, clock: Clock) -> None:
        self._residuals, self._clock = residuals, clock
        self._bases = [Basis(residual.size, capacity) for residual in residuals]
        self._small = StaircaseQR(capacity)

    def append(self, Aw: Array, Lw: Array, lam: float) -> bool:
        k, columns = self._bases[0].size, []
        for block, (image, weight) in enumerate(((Aw, 1.0), (Lw, math.sqrt(lam)))):
            columns.append(weight * self._bases[block].orthonormalise(image))
            self._small.rhs[2 * k + block] = -weight * dot(image, self._residuals[block])
        independent = self._small.append(*columns)
        if independent:
            self._bases[0].grow()[:], self._bases[1].grow()[:] = Aw, Lw
        return independent

    def step(self, lam: float) -> Array:
        return self._small.solve()[1]


class _SketchedQR(Projection):
    """Keeps the Householder QR factors of [S_A AW; √λ S_L LW]."""

    def __init__(self, sketches: tuple[Sketch, Sketch], capacity: int, clock: Clock) -> None:
        self._sketches, self._clock = sketches, clock
        self._rows = sketches[0].size + sketches[1].size
        self._columns = Basis(max(self._rows, capacity), capacity)
        self._factor, self._tau = (
            np.empty((capacity, max(self._rows, capacity))),
            np.empty(capacity),
        )

    def _sketch(self, top: Array, bottom: Array, lam: float, out: Array) -> Array:
        (S_A, S_L), out[self._rows :] = self._sketches, 0.0
        S_A.apply(top, out[: S_A.size])
        out[S_A.size : self._rows] = math.sqrt(lam) * S_L(bottom)
        self._clock.lap("sketch")
        return out

    def _factorize(self, k: int) -> bool:
        column = self._columns.rows[k]
        pivot = kernels.householder_append(self._factor, self._tau, k, column)
        return bool(pivot > 1e-15 * math.sqrt(np.einsum("i,i", column, column)))

    def compress(self, mix: Array) -> None:
        self._columns.compress(0, mix)
        for k in range(len(mix)):
            self._factorize(k)


class SketchAndSolve(_SketchedQR):
    """Algorithm 2: minimise the sketched objective."""

    def __init__(
        self,
        sketches: tuple[Sketch, Sketch],
        residuals: tuple[Array, Array],
        lam: float,
        capacity: int,
        clock: Clock,
    ) -> None:
        super().__init__(sketches, capacity, clock)
        self.exact = sketches[0].exact and sketches[1].exact
        # x is the origin plus Wy. The origin is x0 until a restart moves it.
        self._origin = -self._sketch(*residuals, lam, np.empty(self._factor.shape[1]))
        self._rhs, self._y = self._origin.copy(), np.empty(0)

    def append(self, Aw: Array, Lw: Array, lam: float) -> bool:
        k = self._columns.size
        self._sketch(Aw, Lw, lam, self._columns.grow())
        if not self._factorize(k):
            self._columns.size = k
            return False
        kernels.householder_apply(self._factor, self._tau, k, self._rhs)
        self._y = np.append(self._y, 0.0)
        return True

    def _refined(self, step: Array, lam: float) -> Array:
        return step

    def step(self, lam: float) -> Array:
        y = self._rhs[: self._y.size].copy()
        kernels.solve_upper(self._factor, y)
        step = self._refined(y - self._y, lam)
        self._y += step
        return step

    def compress(self, mix: Array) -> None:
        self._columns.add(-self._y, self._origin)
        super().compress(mix)
        self._rhs, self._y = self._origin.copy(), np.zeros(len(mix))
        for k in range(len(mix)):
            kernels.householder_apply(self._factor, self._tau, k, self._rhs)


class Fossils(SketchAndSolve):
    """Algorithm 2 with the paper's refinement, after FOSSILS (Epperly, Meier and Nakatsukasa).

    One refinement of the sketched solution only lowers the error floor, and at s = 2d it can
    diverge. So it is repeated, which the Gram matrix BᵀB makes O(d²) a time.
    """

    def __init__(
        self,
        sketches: tuple[Sketch, Sketch],
        residuals: tuple[Array, Array],
        lam: float,
        capacity: int,
        clock: Clock,
        gram: Gram,
        q: int,
    ) -> None:
        super().__init__(sketches, residuals, lam, capacity, clock)
        self._gram, self._q = gram, q

    def _refined(self, step: Array, lam: float) -> Array:
        matrix, rhs = self._gram.at(lam)
        sizes = [sketch.size for sketch in self._sketches if not sketch.exact]
        beta = min(step.size / min(sizes), 1.0) if sizes else 0.0
        c = rhs - np.einsum("ij,j", matrix, step)
        for vector in (c, rhs):
            kernels.solve_upper_transposed(self._factor, vector)
        goal = 1e-4 * float(np.linalg.norm(rhs))  # Small beside the step from the last iterate.
        return np.asarray(step + fossils(matrix, self._factor, c, self._q, beta, goal, 500))


class Warm(_SketchedQR):
    """Steps from the last iterate with the true gradient; the sketch only preconditions.

    The fixed step (1 − d/s)²·(RᵀR)⁻¹Wᵀr diverges when s is near d, and what it leaves undone is
    lost at a restart. So the step is repeated, with conjugate-gradient lengths from the Gram
    matrix: the objective cannot rise, and a poor sketch costs only O(d²) steps.
    """

    def __init__(
        self, sketches: tuple[Sketch, Sketch], gram: Gram, capacity: int, clock: Clock
    ) -> None:
        super().__init__(sketches, capacity, clock)
        self._gram = gram
        self._lam, self._solved = 0.0, True

    def _factorize(self, k: int) -> bool:
        super()._factorize(k)
        fit, rough = self._gram.matrices[:, k, k]
        length = math.sqrt(max(fit + self._lam * rough, 0.0))
        if abs(self._factor[k, k]) <= 1e-12 * length:  # The sketch missed this direction.
            self._factor[k, k] = length
        return length > 0

    def append(self, Aw: Array, Lw: Array, lam: float) -> bool:
        if not self._solved:  # The basis has degenerated; refusing the column restarts it.
            return False
        k, self._lam = self._columns.size, lam
        self._sketch(Aw, Lw, lam, self._columns.grow())
        self._columns.size = k + self._factorize(k)
        return self._columns.size > k

    def step(self, lam: float) -> Array:
        matrix, rhs = self._gram.at(lam)
        step = np.zeros(rhs.size)
        self._solved = conjugate_gradients(matrix, self._factor, rhs, step, 5 * rhs.size + 20)
        return step

    def compress(self, mix: Array) -> None:
        super().compress(mix)
        self._solved = True
