"""The point of an objective that is not quadratic."""

import numpy as np

from .._linalg.basis import Basis
from .._linalg.projected import Residuals
from .._linalg.space import EPS
from .._objective import Objective
from .._runtime.clock import timed
from .._types import Array
from .split_point import LinePoint

RISE = 1 + 8 * EPS  # An objective that grows by less than this factor has only been rounded.
HALVINGS = 30  # Of a step that a model proposed, and that the objective does not bear out.


class TermsPoint(LinePoint):
    """x and the gradient of fit(Ax − b) + λ·penalty(Lx). Both arguments move along with x."""

    def __init__(self, problem: Objective, lam: float) -> None:
        self.fit, self.Lx = 0.0, problem.L.range.empty()
        self._slopes = problem.A.range.empty(), problem.L.range.empty()
        self._afresh = True  # Whether the next gradient is to come from the exact A.
        super().__init__(problem, lam)

    @property
    def objective(self) -> float:
        return self.fit + self.lam * self.penalty

    def residuals(self) -> Residuals:
        return (self.problem.A.range, self.residual), (self.problem.L.range, self.Lx)

    def majorant(self) -> Objective:
        return self.problem.majorant(self.residual, self.Lx)

    def mean_weight(self) -> float:
        Lx, slopes = (self.problem.L.range.sample(v) for v in (self.Lx, self._slopes[1]))
        largest = np.full(Lx.size, self.problem.penalty.largest_weight)
        return float(np.mean(np.divide(slopes, Lx, out=largest, where=Lx != 0))) if Lx.size else 1.0

    def _evaluate_fit(self, gradient: Array) -> None:
        super()._evaluate_fit(gradient)
        self.problem.L.matvec(self.x, self.Lx)
        self._afresh = True

    def _complete(self) -> None:
        problem = self.problem
        A, self._afresh = problem.A if self._afresh else self.A, False
        self.fit = self.misfit = A.range.dot(self.residual, self.residual)
        if not problem.fit.quadratic:
            self.fit = problem.fit.slope(self.residual, self._slopes[0])
            A.rmatvec(self._slopes[0], self.fit_gradient)
        self.penalty = problem.penalty.slope(self.Lx, self._slopes[1])
        problem.L.rmatvec(self._slopes[1], self.penalty_gradient)
        self.set_lam(self.lam)

    def advance(self, lam: float, W: Basis, y: Array, AtAW: Basis | None, *images: Basis) -> None:
        """The images are AW and LW."""
        for image, argument in zip(images, (self.residual, self.Lx), strict=True):
            timed("basis")(image.add)(y, argument)
        super().advance(lam, W, y, AtAW)

    @timed("gradient")
    def line_step(
        self, t: float, p: Array, square: float, Ap: Array, AtAp: Array, Lp: Array
    ) -> None:
        self.problem.L.range.combine(1, self.Lx, t, Lp, self.Lx)
        super().line_step(t, p, square, Ap, AtAp, Lp)

    def _follow(self, step: Array) -> None:
        self._catch_up(0.0)

    def _stale(self, precision: float) -> bool:
        return super()._stale(0.0)  # The residual itself is kept, so the misfit loses no digits.
