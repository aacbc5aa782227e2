"""Hybrid LSQR, and its randomized form (Chung and Gazzola 2025)."""

import math

import numpy as np

from .._linalg.basis import Basis
from .._linalg.projected import StaircaseQR
from .._linalg.sketches import Sketch
from .._linalg.space import EPS, Space
from .._objective import Objective
from .._operators import Identity, Operator, Stack
from .._options import RLSQR
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterates
from .method import Method
from .point import KrylovPoint
from .settings import Settings


def hybrid_lsqr(point: KrylovPoint, steps: "GolubKahan", damping: float, capacity: int) -> Iterates:
    """Build AV = UH, and minimise ‖Hy − βe₁‖² + damping·‖y‖²."""
    small, H = StaircaseQR(capacity), np.zeros((capacity + 1, capacity))
    beta = small.rhs[0] = steps.extend()[-1]
    yield point.iterate()
    for k in range(capacity):
        if not steps.alpha:
            break
        column = H[: k + 2, k] = steps.step()
        if not small.append(column, np.append(np.zeros(k), math.sqrt(damping))):
            break
        y, change = small.solve()
        residual = np.einsum("ij,j", H[: k + 2, : k + 1], y) - beta * (np.arange(k + 2) == 0)

        square, slope = steps.U.square(residual), steps.alpha * residual[-1]
        point.bidiagonal_step(steps.V, change, square, point.lam - damping, slope, steps.v)
        point.observe(float(column @ column), 1.0)
        yield point.iterate()
    return None


class Orthonormal(Basis):
    """A basis with orthonormal columns."""

    def square(self, y: Array) -> float:
        """‖Wy‖²."""
        return float(np.einsum("i,i", y, y))


class SketchOrthonormal(Orthonormal):
    """A basis whose sketch is orthonormal: randomized Gram–Schmidt (Balabanov and Grigori)."""

    def __init__(self, sketch: Sketch, capacity: int) -> None:
        super().__init__(sketch.domain, capacity)
        self._sketch, self._small = sketch, Basis(Space(sketch.size), capacity)

    def orthonormalise(self, v: Array, floor: float = 64 * EPS) -> Array:
        small = self._sketch(v)
        coefficients = self._small.orthonormalise(small, floor)
        self._small.grow()[:] = small
        self.add(-coefficients[:-1], v)
        self.space.scale(1 / coefficients[-1] if coefficients[-1] else 0.0, v, v)
        return coefficients

    @timed("basis")
    def square(self, y: Array) -> float:
        combination = self.space.empty()
        self.times(y, combination)
        return self.space.dot(combination, combination)


class GolubKahan:
    """The bases U and V, fully orthogonalised, with the vectors u and v that come next."""

    def __init__(self, A: Operator, b: Array, U: Orthonormal, V: Orthonormal) -> None:
        self.U, self.V, self.alpha, self._u, self.v = U, V, 0.0, b.copy(), A.domain.empty()
        self._matvec, self._rmatvec = timed("products")(A.matvec), timed("products")(A.rmatvec)

    @timed("orthogonalisation")
    def extend(self) -> Array:
        """Add u to U, and compute α·v from Aᵀu. Returns the coefficients of u."""
        coefficients = self.U.orthonormalise(self._u)
        self.U.grow()[:] = self._u
        self._rmatvec(self._u, self.v)
        self.alpha = float(self.V.orthonormalise(self.v)[-1])
        return coefficients

    def step(self) -> Array:
        """Add v to V. Returns the next column of H."""
        self.V.grow()[:] = self.v
        self._matvec(self.v, self._u)
        return self.extend()


def _standard_form(problem: Objective, lam: float) -> tuple[Operator, Array, float]:
    """The operator, data and λ of a standard-form problem whose solution is x − x0."""
    x0 = problem.origin
    if x0 is None or not problem.space.any(x0):
        return problem.fast, problem.b, lam
    n = x0.size
    stacked = Stack(
        [problem.A, Identity(n).weighted(np.full(n, math.sqrt(lam)))], interleaved=False
    )
    return stacked, np.pad(problem.b, (0, n)) - stacked @ x0, 0.0


def build(settings: Settings, lam: float) -> Method:
    if settings.problem.preconditioner is not None:
        raise ValueError("the hybrid methods take no preconditioner: use method='sgks' or 'cg'")
    A, b, damping = _standard_form(settings.problem, lam)
    spaces, capacity = (A.range, A.domain), settings.plan.columns
    sketches: tuple[Sketch, ...] = ()
    if isinstance(settings.options, RLSQR):
        sketches = settings.sketches(settings.options.sketch, spaces)
    exact = all(sketch.exact for sketch in sketches)
    if exact:
        bases = [Orthonormal(space, capacity + 1) for space in spaces]
    else:
        bases = [SketchOrthonormal(sketch, capacity + 1) for sketch in sketches]
    steps = GolubKahan(A, b, *bases)
    iterates = hybrid_lsqr(point := KrylovPoint(settings.problem, lam), steps, damping, capacity)
    return Method(iterates, point, steps.V, settings.preconditioner, exact)
