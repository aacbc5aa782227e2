"""GKS and sGKS: the generalized Krylov loop on a quadratic objective."""

import numpy as np

from .._basis import Basis
from .._clock import Clock
from .._problem import Tikhonov
from .._projected import Gram, Projection
from .._types import Array
from .._vectors import dot
from .base import Expanding
from .family import Family

# A restart keeps the projected solutions at these multiples of a λ that may still change.
_NEIGHBOURS = 10.0 ** np.array([-1.5, -0.75, -0.25, 0.25, 0.75, 1.5])
FAMILY_SIZE = len(_NEIGHBOURS) + 1


class Subspace(Expanding):
    """The loop, with a solver of the projected problem plugged in.

    With `images`, it stores AᵀAW and updates the gradient from that, so that an iteration passes
    over A once instead of twice.
    """

    projection: Projection
    varying = False  # Whether λ may change.

    def __init__(
        self,
        problem: Tikhonov,
        lam: float,
        clock: Clock,
        start: int | Array,
        capacity: int,
        *,
        gram: bool,
        images: bool,
    ) -> None:
        super().__init__(problem, lam, clock, start, capacity)
        self.gram = Gram(self.basis.capacity) if gram else None
        self._images = Basis(self.x.size, self.basis.capacity) if images else None
        self._Aw, self._Lw = np.empty(problem.A.shape[0]), np.empty(problem.L.shape[0])
        self._LtLw, self._starting_size = np.empty(self.x.size), 0

    def start(self) -> None:
        self.monotone = self.projection.exact
        super().start()
        self._starting_size = self.basis.size

    def _admit(self, starting: bool) -> bool:
        A, L, w = self.problem.A, self.problem.L, self.basis.rows[-1]
        Aw, Lw = self._Aw, self._Lw
        if self.gram or self._images or starting:
            fit = A.fused(w, None, Aw, self._AtAw)
        else:
            A.matvec(w, Aw)
            fit = dot(Aw, Aw)
        if self.gram:
            rough = L.fused(w, None, Lw if self.projection.reads_products else None, self._LtLw)
        else:
            L.matvec(w, Lw)
            rough = dot(Lw, Lw)
        self.curvature = np.maximum(self.curvature, (fit, rough))
        self.clock.lap("products")

        if self.gram:
            dots = self.basis.project_four(
                (self.fit_gradient, self.rough_gradient, self._AtAw, self._LtLw)
            )
            self.gram.append(dots[:2], dots[2:])
            self.clock.lap("basis")
        admitted = self.projection.append(Aw, Lw, self.lam)
        self.clock.lap("qr")
        if self.gram and not admitted:
            self.gram.slopes = self.gram.slopes[:, :-1]
        return admitted

    def advance(self) -> None:
        self.lam = self.rule.update(self)
        self.clock.lap("projected solve")
        step = self._last_step = self.projection.step(self.lam)
        if self.gram:
            self.gram.move(step)
        self.clock.lap("projected solve")
        step_square, x_square, rise = self.basis.advance(
            step, self.x, self._images, self.fit_gradient
        )
        self._moved(step_square, x_square)
        self.misfit += rise
        self.clock.lap("basis")
        if self._images and not self._cancelled():
            self._assemble()
        else:
            self.verify()

    def family(self) -> Family:
        """The projected solutions for every λ."""
        assert self.gram
        return Family(self.gram, self.lam, self.misfit, self.roughness)

    def _restart(self, afresh: bool) -> None:
        """Keep the starting basis and the last step.

        For a fixed λ these are all that the next iterates depend on (deflated CG), so in exact
        arithmetic a restart loses nothing. In floating point, orthogonality to the dropped columns
        fades, and a long window then converges several times more slowly than a short one. So the
        basis stays short after its first restart.
        """
        size = self.basis.size
        keep, worth = self._starting_size, [self._last_step]
        varying = self.varying and not self.rule.final
        if varying and not afresh:
            worth += list(self.family().steps(self.lam * _NEIGHBOURS))
        mix = np.empty((0, size - keep)) if afresh else _span(np.array(worth)[:, keep:])
        if afresh or keep + len(mix) >= self.capacity:
            keep, mix = 0, np.empty((0, size))
        elif not varying:
            self.capacity = min(self.capacity, keep + 3)
        self._starting_size = keep
        whole = np.zeros((keep + len(mix), size))
        whole[:keep, :keep], whole[keep:, keep:] = np.eye(keep), mix
        for basis in (self.basis, self._images):
            if basis:
                basis.compress(keep, mix)
        if self.gram:
            self.gram.compress(whole)
        self.projection.compress(whole)
        self.clock.lap("basis")


def _span(vectors: Array) -> Array:
    """Orthonormal rows with the span of the given ones, leaving out what is rounding error."""
    span = Basis(vectors.shape[1], len(vectors))
    for vector in np.ascontiguousarray(vectors):
        if span.orthonormalise(vector, 1e-7)[-1]:
            span.grow()[:] = vector
    return span.rows
