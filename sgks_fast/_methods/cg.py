"""Deflated conjugate gradients (Saad, Yeung, Erhel and Guyomarc'h 2000).

These are GKS's iterates, with the starting basis V as the deflation space. With M = AᵀA + λLᵀL,
the gradient is already M-orthogonal to every earlier step but the last, so only V and that step p
are stored.
"""

from .._linalg.basis import Basis
from .._linalg.conjugate import ConjugateGradients
from .._linalg.projected import NormalEquations, solve_factored
from .._objective import Objective
from .._operators import normal_product
from .._plan import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterates
from .method import Method
from .point import KrylovPoint
from .settings import Settings
from .split_point import SplitPoint
from .subspace import OnePassSubspace


def cg(point: KrylovPoint, deflation: "NoDeflation", preconditioner: Preconditioner) -> Iterates:
    """Step along directions p that are M-orthogonal to V and to each other."""
    search, evaluations = Direction(point), point.evaluations
    yield point.iterate()
    while True:
        if point.evaluations != evaluations:  # r has been computed afresh.
            deflation.correct(point)
            search.refresh(point.gradient_norm)
            evaluations = point.evaluations
        if not point.gradient_norm:
            return None
        z = point.direction(preconditioner)  # z = Pr
        search.restart_for(preconditioner)
        z = deflation.orthogonalise(z)  # z −= V(VᵀMV)⁻¹VᵀMz
        search.conjugate(z)  # p = z − (zᵀMp/pᵀMp)·p
        if not search.multiply(search.product):  # Mp, in one pass over A
            return None
        point.conjugate_step(search, search.Ap)  # α = −pᵀr/pᵀMp; x += αp; r += αMp
        yield point.iterate()


class NoDeflation:
    """An empty V: plain conjugate gradients."""

    def __init__(self, problem: Objective, lam: float) -> None:
        self.point, self.V = KrylovPoint(problem, lam), Basis(problem.space, 0)

    def orthogonalise(self, z: Array) -> Array:
        return z

    def correct(self, point: KrylovPoint) -> None:
        """Remove what rounding has left of the gradient in range(V), as no later step would."""


class Deflation(NoDeflation):
    """V, MV and the Cholesky factor of VᵀMV. The point starts at the best of x₀ + range(V)."""

    def __init__(self, problem: Objective, lam: float, start: int | Array, capacity: int) -> None:
        first, projected = SplitPoint(problem, lam), NormalEquations(lam, capacity)
        subspace = OnePassSubspace(first, projected, start, capacity)
        subspace.move(projected.solve(lam), lam)
        self.V, self._MV, self._factor = subspace.W, subspace.AtAW, projected.factor
        for v, image in zip(self.V.rows, self._MV.rows, strict=True):
            problem.L.add_normal(lam, v, image)
        self.point, self._A = KrylovPoint(problem, lam, first), problem.fast
        self._z = problem.space.empty()

    @timed("basis")
    def orthogonalise(self, z: Array) -> Array:
        if self._A is not (point := self.point).A:  # The point has given up the faster form.
            self._A, product = point.A, normal_product(point.A, point.problem.L, point.lam)
            for v, image in zip(self.V.rows, self._MV.rows, strict=True):
                product(v, image)
        self._z[:] = z
        self.V.add(-solve_factored(self._factor, self._MV.project(z)), self._z)
        return self._z

    def correct(self, point: KrylovPoint) -> None:
        point.correct(self.V, -solve_factored(self._factor, self.V.project(point.gradient)))


class Direction(ConjugateGradients):
    """The recurrence on a point's own x and r. It also keeps Ap."""

    conjugate = timed("basis")(ConjugateGradients.conjugate)

    def __init__(self, point: KrylovPoint) -> None:
        super().__init__(point.space, point.x, point.gradient, point.gradient_norm)
        self._point, self.Ap = point, point.A.range.empty()
        self._inverse: tuple[object, object] = None, None

    def restart_for(self, preconditioner: Preconditioner) -> None:
        """A direction from another preconditioner would slow every step to come."""
        now = preconditioner.inverse, preconditioner.constrained
        if now[0] is not self._inverse[0] or now[1] is not self._inverse[1]:
            self._inverse = now
            self.restart()

    @timed("products")
    def product(self, p: Array, out: Array) -> float:
        point = self._point
        fit = point.A.fused(p, None, self.Ap, out)
        penalty = point.problem.L.add_normal(point.lam, p, out)
        point.problem.reduced(point.x, out)
        if self.square:
            point.observe(fit / self.square, penalty / self.square)
        return fit + point.lam * penalty


def build(settings: Settings, lam: float) -> Method:
    problem, columns = settings.problem, settings.plan.columns
    V = Deflation(problem, lam, settings.start, columns) if columns else NoDeflation(problem, lam)
    return Method(cg(V.point, V, settings.preconditioner), V.point, V.V, settings.preconditioner)
