"""Deflated conjugate gradients (Saad, Yeung, Erhel and Guyomarc'h 2000)."""

import numpy as np

from .._basis import Basis
from .._clock import Clock
from .._problem import Tikhonov
from .._projected import Cholesky, solve_factored
from .._types import Array
from .._vectors import combine, dot, norm, scale
from .subspace import Subspace


class DeflatedCG(Subspace):
    """GKS's iterates by a short recurrence, with the starting basis V as the deflation space.

    With M = AᵀA + λLᵀL, the gradient is already M-orthogonal to every earlier step but the last,
    so only V and that step p are stored.
    """

    projection: Cholesky

    def __init__(self, problem: Tikhonov, lam: float, clock: Clock, start: int | Array) -> None:
        super().__init__(problem, lam, clock, start, 0, gram=True, images=True)
        assert self.gram
        self.projection = Cholesky(self.gram, self.basis.capacity)
        self._residual = np.empty(problem.A.shape[0])
        self._stale = False

    def start(self) -> None:
        super().start()
        assert self._images
        for column, image in zip(self.basis.rows, self._images.rows, strict=True):
            self.problem.L.add_normal(self.lam, column, image)  # `_images` becomes MV.
        self._p, self._Mp = Basis(self.x.size, 1), Basis(self.x.size, 1)
        self._p.grow()[:], self._Mp.grow()[:], self._energy = 0.0, 0.0, 1.0
        self._refresh()

    def _refresh(self) -> None:
        problem = self.problem
        self.misfit = problem.A.fused(self.x, problem.b, self._residual, self.fit_gradient)
        self._verified_misfit, self.x_norm = self.misfit, norm(self.x)
        self._assemble()

    def verify(self) -> None:
        if hasattr(self, "_p"):
            self._refresh()
            self._stale = True
        else:
            super().verify()

    def pull(self) -> float:
        self.problem.L.fused(self.x, None, None, self.rough_gradient)
        return super().pull()

    def _deflate(self, dots: Array) -> Array:
        """−(VᵀMV)⁻¹ dots."""
        return -solve_factored(self.projection.factor, dots)

    def step(self) -> bool:
        assert self._images
        A, L, z, p, Mp = (
            self.problem.A,
            self.problem.L,
            self._LtLw,
            self._p.rows[0],
            self._Mp.rows[0],
        )
        if self._stale:  # No later step would remove what rounding has left in the range of V.
            self.basis.add(self._deflate(self.basis.project(self.gradient)), self.x)
            self._refresh()
            self._stale = False
        if not self._direction(z):
            return False
        self.clock.lap("gradient")
        self.basis.add(self._deflate(self._images.project(z)), z)
        length = combine(-dot(z, Mp) / self._energy, p, 1, z, p)
        self.clock.lap("basis")

        fit = A.fused(p, None, self._Aw, Mp)
        rough = L.add_normal(self.lam, p, Mp)
        self._energy = fit + self.lam * rough
        self.clock.lap("products")
        if not self._energy > 0:
            scale(0, p, p)
            self._energy = 1.0
            return False
        self.curvature = np.maximum(self.curvature, np.array([fit, rough]) / length**2)

        step, objective = np.array([-dot(p, self.gradient) / self._energy]), self.objective
        step_square, x_square, rise = self._p.advance(step, self.x, self._Mp, self.gradient)
        self._moved(step_square, x_square)
        self.gradient_norm = norm(self.gradient)
        self.misfit = combine(1, self._residual, step[0], self._Aw, self._residual) ** 2
        self.roughness = (objective + rise - self.misfit) / self.lam if self.lam else 0.0
        self.clock.lap("gradient")
        if self._cancelled():
            self._refresh()
        return True
