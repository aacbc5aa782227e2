"""Deflated conjugate gradients (Saad, Yeung, Erhel and Guyomarc'h 2000).

These are GKS's iterates, with the starting basis V as the deflation space. With M = AᵀA + λLᵀL,
the gradient is already M-orthogonal to every earlier step but the last, so only V and that step p
are stored.
"""

import numpy as np

from .._linalg.basis import Basis
from .._linalg.projected import Cholesky, solve_factored
from .._preconditioners import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate, Iterates, Method
from .point import Point
from .settings import Settings
from .subspace import OnePassSubspace


def cg(point: Point, deflation: "Deflation", preconditioner: Preconditioner) -> Iterates:
    """Step along directions p that are M-orthogonal to V and to each other."""
    search, z = Direction(point), point.space.empty()
    yield point.recomputed()
    while preconditioner.direction(point.gradient, point.gradient_norm, point.lam, z):  # z = Pr
        deflation.orthogonalise(z)  # z −= V(VᵀMV)⁻¹VᵀMz
        search.conjugate(z)  # p = z − (zᵀMp/pᵀMp)·p
        if not search.multiply():  # Mp, in one pass over A
            break
        iterate = search.step()  # α = −pᵀr/pᵀMp; x += αp; r += αMp
        yield iterate
        if point.gradient_norm != iterate.gradient_norm:  # r has been recomputed.
            deflation.correct(point)
    return None


class Deflation:
    """V, MV and the Cholesky factor of VᵀMV."""

    def __init__(self, point: Point, start: int | Array, capacity: int) -> None:
        """Also moves the point to the minimiser over x + range(V)."""
        projected = Cholesky(point.lam, capacity)
        subspace = OnePassSubspace(point, projected, start, capacity)
        subspace.move(projected.solve(point.lam), point.lam)
        self.V, self._MV, self._factor = subspace.W, subspace.AtAW, projected.factor
        for v, image in zip(self.V.rows, self._MV.rows, strict=True):
            point.problem.L.add_normal(point.lam, v, image)

    @timed("basis")
    def orthogonalise(self, z: Array) -> None:
        self.V.add(-solve_factored(self._factor, self._MV.project(z)), z)

    def correct(self, point: Point) -> None:
        """Remove what rounding has left of the gradient in range(V), as no later step would."""
        self.V.add(-solve_factored(self._factor, self.V.project(point.gradient)), point.x)
        point.evaluate()


class Direction:
    """The search direction p, with Ap, Mp and pᵀMp."""

    def __init__(self, point: Point) -> None:
        self._point, self._space = point, point.space
        self._P, self._MP = Basis(point.space, 1), Basis(point.space, 1)
        self._p, self._Mp, self._Ap = self._P.grow(), self._MP.grow(), point.problem.A.range.empty()
        self._p[:], self._Mp[:], self._curvature, self._length = 0.0, 0.0, 1.0, 0.0

    @timed("basis")
    def conjugate(self, z: Array) -> None:
        beta = -self._space.dot(z, self._Mp) / self._curvature
        self._length = self._space.combine(beta, self._p, 1, z, self._p)

    @timed("products")
    def multiply(self) -> bool:
        """False if the objective is flat along p."""
        point = self._point
        fit = point.problem.A.fused(self._p, None, self._Ap, self._Mp)
        penalty = point.problem.L.add_normal(point.lam, self._p, self._Mp)
        self._curvature = fit + point.lam * penalty
        if not self._curvature > 0:
            return False
        point.gains = list(np.maximum(point.gains, np.array([fit, penalty]) / self._length**2))
        return True

    @timed("gradient")
    def step(self) -> Iterate:
        point, objective = self._point, self._point.objective
        alpha = np.array([-self._space.dot(self._p, point.gradient) / self._curvature])
        step_square, x_square, rise = self._P.advance(alpha, point.x, self._MP, point.gradient)
        point.moved(step_square, x_square)
        point.gradient_norm, residual = self._space.norm(point.gradient), point.residual
        point.misfit = point.problem.A.range.combine(1, residual, alpha[0], self._Ap, residual) ** 2
        point.penalty = (objective + rise - point.misfit) / point.lam if point.lam else 0.0
        if point.cancelled():
            point.evaluate()
        return point.iterate(self._penalty_gradient)

    def _penalty_gradient(self) -> Array:
        point = self._point
        point.problem.L.fused(point.x, None, None, point.penalty_gradient)
        return point.penalty_gradient


def build(settings: Settings, lam: float) -> Method:
    capacity = settings.afford(settings.start_size, 2 * settings.problem.space.size)
    point = Point(settings.problem, lam)
    deflation = Deflation(point, settings.start, capacity)
    return Method(
        cg(point, deflation, settings.preconditioner),
        deflation.V,
        settings.preconditioner,
        settings.iterations(),
    )
