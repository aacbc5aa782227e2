"""Solvers of the projected problem that keep the sketch [S_A AW; √λ S_L LW]."""

import math

import numpy as np

import sgks_kernels as kernels
from sgks_kernels.dense._refine import conjugate_gradients, fossils

from .._runtime.clock import timed
from .._types import Array
from .basis import Basis
from .projected import Column, Gram, Projected, Residuals
from .sketches import Sketch
from .space import Space


class SketchedQR:
    """The sketched matrix and its Householder QR factors."""

    def __init__(self, sketches: tuple[Sketch, Sketch], lam: float, capacity: int) -> None:
        self.sketches, self.lam = sketches, lam
        rows = max(sketches[0].size + sketches[1].size, capacity)
        self.columns = Basis(Space(rows), capacity)
        self.factor, self._tau = np.empty((capacity, rows)), np.empty(capacity)

    def sketch(self, top: Array, bottom: Array, out: Array) -> Array:
        """out = [S_A top; √λ S_L bottom], and zeros if there are more columns than rows."""
        S_A, S_L = self.sketches
        out[: S_A.size], out[S_A.size + S_L.size :] = S_A(top), 0.0
        out[S_A.size : S_A.size + S_L.size] = math.sqrt(self.lam) * S_L(bottom)
        return out

    def weigh(self, lam: float) -> None:
        """Go to another λ, from a positive one. Every column must then be factorized anew."""
        self.columns.rows[:, self.sketches[0].size :] *= math.sqrt(lam / self.lam)
        self.lam = lam

    @timed("qr")
    def factorize(self, k: int) -> bool:
        """Give R its column k. False if the pivot is rounding error."""
        column = self.columns.rows[k]
        pivot = kernels.householder_append(self.factor, self._tau, k, column)
        return bool(pivot > 1e-15 * math.sqrt(np.einsum("i,i", column, column)))

    def reflect(self, k: int, vector: Array) -> None:
        """Apply column k's reflector in place."""
        kernels.householder_apply(self.factor, self._tau, k, vector)


class SketchAndSolve(Projected):
    """Algorithm 2: minimise the sketched objective."""

    def __init__(self, qr: SketchedQR, residuals: Residuals) -> None:
        self.qr, self.exact = qr, all(sketch.exact for sketch in qr.sketches)
        # x is the origin plus W·y. The origin is x0 until a restart moves it.
        self._origin = -qr.sketch(residuals[0][1], residuals[1][1], qr.columns.space.empty())
        self._rhs, self.y = self._origin.copy(), np.empty(0)

    def append(self, column: Column) -> bool:
        qr, k = self.qr, self.y.size
        qr.sketch(column.Aw(), column.Lw(), qr.columns.grow())
        if not qr.factorize(k):
            qr.columns.size = k
            return False
        qr.reflect(k, self._rhs)
        self.y = np.append(self.y, 0.0)
        return True

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        before, self.y = self.y, self._rhs[: self.y.size].copy()
        kernels.solve_upper(self.qr.factor, self.y)
        return np.asarray(self.y - before)

    def compress(self, mix: Array) -> None:
        self.qr.columns.add(-self.y, self._origin)
        self.qr.columns.compress(0, mix)
        self._rhs, self.y = self._origin.copy(), np.zeros(len(mix))
        for k in range(len(mix)):
            self.qr.factorize(k)
            self.qr.reflect(k, self._rhs)


class Fossils(Projected):
    """Algorithm 2 with the paper's refinement, after FOSSILS (Epperly, Meier and Nakatsukasa).

    One refinement of the sketched solution only lowers the error floor, and at s = 2d it can
    diverge. So it is repeated, which the Gram matrix BᵀB makes O(d²) a time.
    """

    def __init__(self, plain: SketchAndSolve, q: int) -> None:
        self._plain, self._gram, self._q = plain, Gram(plain.qr.columns.capacity), q

    def append(self, column: Column) -> bool:
        self._gram.append(column.inner_products(keep_Lw=True))
        return self._gram.keep_last(self._plain.append(column))

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        y, qr, (matrix, rhs) = self._plain.solve(lam), self._plain.qr, self._gram.at(lam)
        sizes = [sketch.size for sketch in qr.sketches if not sketch.exact]
        beta = min(y.size / min(sizes), 1.0) if sizes else 0.0
        c = rhs - np.einsum("ij,j", matrix, y)
        for vector in (c, rhs):
            kernels.solve_upper_transposed(qr.factor, vector)
        goal = 1e-4 * float(np.linalg.norm(rhs))  # Small beside the step from the last iterate.
        correction = fossils(matrix, qr.factor, c, self._q, beta, goal, 500)
        self._plain.y += correction
        return self._gram.moved(y + correction)

    def compress(self, mix: Array) -> None:
        self._gram.compress(mix)
        self._plain.compress(mix)


class Warm(Projected):
    """Steps from the last iterate with the true gradient; the sketch only preconditions.

    The fixed step (1 − d/s)²·(RᵀR)⁻¹Wᵀr diverges when s is near d, and what it leaves undone is
    lost at a restart. So the step is repeated, with conjugate-gradient lengths from the Gram
    matrix: the objective cannot rise, and a poor sketch costs only O(d²) steps. λ may change.
    """

    def __init__(self, qr: SketchedQR) -> None:
        self._qr, self.gram, self._solved = qr, Gram(qr.columns.capacity), True

    def _factorize(self, k: int) -> bool:
        self._qr.factorize(k)
        fit, penalty = self.gram.matrices[:, k, k]
        length = math.sqrt(max(fit + self._qr.lam * penalty, 0.0))
        if abs(self._qr.factor[k, k]) <= 1e-12 * length:  # The sketch missed this direction.
            self._qr.factor[k, k] = length
        return length > 0

    def append(self, column: Column) -> bool:
        if not self._solved:  # The basis has degenerated; refusing the column restarts it.
            return False
        columns, k = self._qr.columns, self.gram.size
        self.gram.append(column.inner_products(keep_Lw=True))
        self._qr.sketch(column.Aw(), column.Lw(), columns.grow())
        columns.size = k + self._factorize(k)
        return self.gram.keep_last(columns.size > k)

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        matrix, rhs = self.gram.at(lam)
        y = np.zeros(rhs.size)
        if lam != self._qr.lam:
            self._qr.weigh(lam)
            for k in range(y.size):
                self._factorize(k)
        self._solved = conjugate_gradients(matrix, self._qr.factor, rhs, y, 5 * y.size + 20)
        return self.gram.moved(y)

    def compress(self, mix: Array) -> None:
        self.gram.compress(mix)
        self._qr.columns.compress(0, mix)
        for k in range(len(mix)):
            self._factorize(k)
        self._solved = True
