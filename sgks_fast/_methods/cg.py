"""Conjugate gradients on Mx = Aᵀb, where M = AᵀA + λLᵀL.

These are the iterates of GKS without a starting basis: the gradient is already M-orthogonal to
every earlier step but the last, so only that step p is stored. With a starting basis, sGKS takes
the steps of deflated CG (Saad, Yeung, Erhel and Guyomarc'h 2000) if it restarts at once.
"""

from .._linalg.basis import Basis
from .._linalg.conjugate import ConjugateGradients
from .._plan import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from . import sgks
from .iterate import Iterates
from .method import Method
from .point import KrylovPoint
from .settings import Settings


def cg(point: KrylovPoint, preconditioner: Preconditioner) -> Iterates:
    """Step along directions p that are M-orthogonal to each other."""
    search, evaluations = Direction(point), point.evaluations
    yield point.iterate()
    while point.gradient_norm:
        z = point.direction(preconditioner)  # z = Pr
        if point.evaluations != evaluations and point.gradient_norm:  # r was computed afresh.
            search.refresh(point.gradient_norm)
            evaluations = point.evaluations
        search.restart_for(preconditioner)
        search.conjugate(z)  # p = z − (zᵀMp/pᵀMp)·p
        if not search.multiply(search.product):  # Mp, in one pass over A
            break
        point.conjugate_step(search, search.Ap)  # α = −pᵀr/pᵀMp; x += αp; r += αMp
        yield point.iterate()
    return None


class Direction(ConjugateGradients):
    """The recurrence on a point's own x and r. It also keeps Ap."""

    conjugate = timed("basis")(ConjugateGradients.conjugate)

    def __init__(self, point: KrylovPoint) -> None:
        super().__init__(point.space, point.x, point.gradient, point.gradient_norm)
        self._point, self.Ap = point, point.A.row_buffer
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
    if settings.plan.columns:
        return sgks.build(settings, lam)
    point, preconditioner = KrylovPoint(settings.problem, lam), settings.preconditioner
    return Method(cg(point, preconditioner), point, Basis(point.space, 0), preconditioner)
