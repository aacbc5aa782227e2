"""Hybrid LSQR and its randomized form."""

import math

import numpy as np

from .._basis import Basis
from .._clock import Clock
from .._operators import Identity, Operator, Stack
from .._problem import Tikhonov
from .._projected import StaircaseQR
from .._sketches import Sketch
from .._types import Array
from .._vectors import EPS, dot, scale
from .base import Method


class SketchedBasis(Basis):
    """A basis whose sketch is orthonormal: randomized Gram–Schmidt (Balabanov and Grigori)."""

    def __init__(self, length: int, capacity: int, sketch: Sketch, clock: Clock) -> None:
        super().__init__(length, capacity)
        self._sketch, self._small, self._clock = sketch, Basis(sketch.size, capacity), clock

    def orthonormalise(self, v: Array, floor: float = 64 * EPS) -> Array:
        small = self._sketch(v)
        self._clock.lap("sketch")
        coefficients = self._small.orthonormalise(small, floor)
        self._small.grow()[:] = small
        self.add(-coefficients[:-1], v)
        scale(1 / coefficients[-1] if coefficients[-1] else 0.0, v, v)
        return coefficients


def standard_form(problem: Tikhonov, lam: float) -> tuple[Operator, Array, float]:
    """The operator, data and λ of a standard-form problem whose solution is x − x0."""
    x0 = problem.origin
    if x0 is None or not x0.any():
        return problem.A, problem.b, lam
    n = x0.size
    stacked = Stack([problem.A, Identity(n).weighted(np.full(n, math.sqrt(lam)))])
    stacked.is_complex = False  # Rows in block order.
    return stacked, np.pad(problem.b, (0, n)) - stacked @ x0, 0.0


class GolubKahan(Method):
    """Builds AV = UH with fully orthogonalised U and V, and minimises ‖Hy − βe₁‖² + λ‖y‖²."""

    def __init__(
        self,
        problem: Tikhonov,
        lam: float,
        clock: Clock,
        form: tuple[Operator, Array, float],
        capacity: int,
        sketches: tuple[Sketch, Sketch] | None,
    ) -> None:
        super().__init__(problem, lam, clock)
        self._A, self._b, self._damping = form
        m, n = self._A.shape
        self.monotone = sketches is None or (sketches[0].exact and sketches[1].exact)
        if sketches is None or self.monotone:
            self._left, self.basis = Basis(m, capacity + 1), Basis(n, capacity + 1)
        else:
            self._left = SketchedBasis(m, capacity + 1, sketches[0], clock)
            self.basis = SketchedBasis(n, capacity + 1, sketches[1], clock)
        self._small, self._H = StaircaseQR(capacity), np.zeros((capacity + 1, capacity))
        self._u, self._v = np.empty(m), np.empty(n)

    def _continue(self) -> Array:
        """Orthogonalise u, and compute the next v from it. Returns the coefficients of u."""
        coefficients = self._left.orthonormalise(self._u)
        self._left.grow()[:] = self._u
        self.clock.lap("orthogonalisation")
        self._A.rmatvec(self._u, self._v)
        self.clock.lap("products")
        self._alpha = float(self.basis.orthonormalise(self._v)[-1])
        self.clock.lap("orthogonalisation")
        return coefficients

    def start(self) -> None:
        self.verify()
        self._u[:], self.curvature[1] = self._b, 1.0
        self._beta = self._small.rhs[0] = self._continue()[-1]

    def pull(self) -> float:
        return self.lam * self.x_norm

    def step(self) -> bool:
        k = self.basis.size
        if not self._alpha or k == self._H.shape[1]:
            return False
        self.basis.grow()[:] = self._v
        self._A.matvec(self._v, self._u)
        self.clock.lap("products")
        column = self._H[: k + 2, k] = self._continue()
        self.curvature[0] = max(self.curvature[0], column @ column)
        if not self._small.append(column, np.append(np.zeros(k), math.sqrt(self._damping))):
            return False
        y, step = self._small.solve()
        residual = np.einsum("ij,j", self._H[: k + 2, : k + 1], y)
        residual[0] -= self._beta
        self.gradient_norm = abs(self._alpha * residual[-1])
        self.clock.lap("projected solve")

        step_square, self.roughness, _ = self.basis.advance(step, self.x, None, self.gradient)
        self._moved(step_square, self.roughness)
        if not self.monotone:  # U is not orthonormal, so the true residual needs a pass over it.
            self._left.times(residual, self._u)
            residual = self._u
        self.misfit = max(
            dot(residual, residual) - (self.lam - self._damping) * self.roughness, 0.0
        )
        self.clock.lap("basis")
        return True
