"""Deflated conjugate gradients (Saad, Yeung, Erhel and Guyomarc'h 2000).

These are GKS's iterates, with the starting basis V as the deflation space. With M = AᵀA + λLᵀL,
the gradient is already M-orthogonal to every earlier step but the last, so only V and that step p
are stored.
"""

import numpy as np

from sgks_kernels.dense._vector import cg_direction

from .._linalg.basis import Basis
from .._linalg.projected import NormalEquations, solve_factored
from .._preconditioners import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate, Iterates, Method
from .point import Point
from .settings import Settings
from .subspace import OnePassSubspace


def cg(point: Point, deflation: "NoDeflation", preconditioner: Preconditioner) -> Iterates:
    """Step along directions p that are M-orthogonal to V and to each other."""
    search, evaluations = Direction(point), point.evaluations
    yield point.iterate()
    while True:
        if point.evaluations != evaluations:  # r has been computed afresh.
            deflation.correct(point)
            evaluations = search.forget_dots()
        if not point.gradient_norm:
            return None
        z = preconditioner.apply(point.gradient, point.lam)  # z = Pr
        search.restart_for(preconditioner.inverse)
        z = deflation.orthogonalise(z)  # z −= V(VᵀMV)⁻¹VᵀMz
        search.conjugate(z)  # p = z − (zᵀMp/pᵀMp)·p
        if not search.multiply():  # Mp, in one pass over A
            return None
        yield search.step()  # α = −pᵀr/pᵀMp; x += αp; r += αMp


class NoDeflation:
    """An empty V: plain conjugate gradients."""

    def __init__(self, point: Point) -> None:
        self.V = Basis(point.space, 0)

    def orthogonalise(self, z: Array) -> Array:
        return z

    def correct(self, point: Point) -> None:
        """Remove what rounding has left of the gradient in range(V), as no later step would."""


class Deflation(NoDeflation):
    """V, MV and the Cholesky factor of VᵀMV."""

    def __init__(self, point: Point, start: int | Array, capacity: int) -> None:
        """Also moves the point to the minimiser over x + range(V)."""
        projected = NormalEquations(point.lam, capacity)
        subspace = OnePassSubspace(point, projected, start, capacity)
        subspace.move(projected.solve(point.lam), point.lam)
        self.V, self._MV, self._factor = subspace.W, subspace.AtAW, projected.factor
        for v, image in zip(self.V.rows, self._MV.rows, strict=True):
            point.problem.L.add_normal(point.lam, v, image)
        point.evaluate()  # For Ax − b.
        self._point, self._z = point, point.space.empty()
        point.problem.products.on_exact(self._multiply_again)

    def _multiply_again(self) -> None:
        problem = self._point.problem
        for v, image in zip(self.V.rows, self._MV.rows, strict=True):
            problem.A.fused(v, None, None, image)
            problem.L.add_normal(self._point.lam, v, image)

    @timed("basis")
    def orthogonalise(self, z: Array) -> Array:
        self._z[:] = z
        self.V.add(-solve_factored(self._factor, self._MV.project(z)), self._z)
        return self._z

    def correct(self, point: Point) -> None:
        point.correct(self.V, -solve_factored(self._factor, self.V.project(point.gradient)))


class Direction:
    """The search direction p, with Ap, Mp and pᵀMp. Each step passes twice over the vectors."""

    def __init__(self, point: Point) -> None:
        self._point, self._space, self._Ap = point, point.space, point.problem.A.range.empty()
        self._p, self._Mp = np.zeros((2, point.space.size))
        self._curvature, self._square, self._slope = 1.0, 0.0, 0.0  # pᵀMp, pᵀp and pᵀr.
        self._r_dot_Mp: float | None = 0.0
        self._inverse: object = None

    def restart_for(self, inverse: object) -> None:
        """A direction from another preconditioner would slow every step to come."""
        if inverse is not self._inverse:
            self._inverse, self._Mp[:], self._r_dot_Mp = inverse, 0.0, 0.0

    def forget_dots(self) -> int:
        self._r_dot_Mp = None
        return self._point.evaluations

    @timed("basis")
    def conjugate(self, z: Array) -> None:
        r, known = self._point.gradient, self._r_dot_Mp
        along = known if z is r and known is not None else self._space.dot(z, self._Mp)
        scale = 1 / self._point.gradient_norm  # Against overflow.
        beta = -scale * along / self._curvature
        self._square, self._slope = self._space.sums(cg_direction, 2, scale, z, beta, self._p, r)

    @timed("products")
    def multiply(self) -> bool:
        """False if the objective is flat along p."""
        point = self._point
        fit = point.problem.products.A.fused(self._p, None, self._Ap, self._Mp)
        penalty = point.problem.L.add_normal(point.lam, self._p, self._Mp)
        self._curvature = fit + point.lam * penalty
        if not self._curvature > 0:
            return False
        point.observe(fit / self._square, penalty / self._square)
        return True

    def step(self) -> Iterate:
        alpha, images = -self._slope / self._curvature, (self._Ap, self._Mp)
        fall = -alpha * self._slope
        self._r_dot_Mp = self._point.conjugate_step(alpha, self._p, self._square, *images, fall)
        return self._point.iterate()


def build(settings: Settings, lam: float) -> Method:
    point, columns = Point(settings.problem, lam), settings.plan.columns
    deflation = Deflation(point, settings.start, columns) if columns else NoDeflation(point)
    iterates = cg(point, deflation, settings.preconditioner)
    return Method(iterates, deflation.V, settings.preconditioner)
