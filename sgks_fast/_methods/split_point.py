"""A point that keeps its two terms' gradients apart, so that λ can change and bounds can act."""

import numpy as np

from .._linalg.basis import Basis
from .._linalg.projected import Residuals
from .._objective import Objective
from .._operators import Operator
from .._runtime.clock import timed
from .._types import Array
from .point import Point


class SplitPoint(Point):
    """Under bounds `gradient` is projected: it is zero where x is at a bound, or within `_reach`
    times the gradient of one, and is pushed against it."""

    def __init__(self, problem: Objective, lam: float, residual: Array | None = None) -> None:
        # Aᵀ(Ax − b) and LᵀLx.
        self.fit_gradient, self.penalty_gradient = np.empty((2, problem.space.size))
        self._unprojected = np.zeros(problem.space.size) if problem.bounds.active else None
        self._reach = 0.0
        self._landed: Array | None = None  # x after a jump, where the fit need not be taken again.
        super().__init__(problem, lam, residual)

    @property
    def whole_gradient(self) -> Array:
        return self.gradient if self._unprojected is None else self._unprojected

    def residuals(self) -> Residuals:
        """Ax − b and Lx, for a point that no `advance` has moved yet."""
        A, L = self.problem.A, self.problem.L
        Lx = L @ self.x if self.x_norm else np.zeros(L.range.size)
        return (A.range, self._residual.copy()), (L.range, Lx)

    def majorant(self) -> Objective:
        """The quadratic model of the objective at x."""
        return self.problem

    def mean_weight(self) -> float:
        """Of the penalty's rows in that model."""
        return 1.0

    def lag(self, gradient_norm: float) -> float:
        """The gradient that shows how far x is behind λ."""
        return gradient_norm

    def safe_step(self) -> float:
        """A multiple of the gradient by which x can move without raising the objective."""
        return 1 / (sum(self._curvatures()) or 1.0)

    def hold(self, reach: float) -> None:
        """From the next gradient on, hold unknowns that this multiple of it takes to a bound."""
        self._reach = reach * self.problem.bounds.active

    def _sum(self, lam: float) -> float:
        terms = self.fit_gradient, lam, self.penalty_gradient
        return self.space.combine(1, *terms, self.whole_gradient)

    def set_lam(self, lam: float) -> None:
        """Add up the gradient, at this λ."""
        self.lam, self.gradient_norm = lam, self._sum(lam)
        if self.problem.constraints:
            self.problem.reduced(self.x, self.whole_gradient, self._reach)
            self.gradient_norm = self.space.norm(self.whole_gradient)
        if (bounds := self.problem.bounds).active:
            vectors = self.x, self.whole_gradient, self._reach, self.gradient
            self.gradient_norm = bounds.project(self.space, *vectors)

    def _believed(self) -> float:
        return 0.0 if self._reach else self.gradient_norm

    def _evaluate(self) -> None:
        self.problem.bounds.snap(self.x, self.whole_gradient, self.safe_step())
        self._reach = 0.0
        if self.problem.constraints:
            self.problem.feasible(self.x)
        if self._landed is None or not np.array_equal(self._landed, self.x):
            self._landed = None
            self._evaluate_fit(self.fit_gradient)
        self._complete()

    def _moved(self, step_square: float, x_square: float) -> None:
        super()._moved(step_square, x_square)
        self._landed = None if step_square else self._landed

    def _complete(self) -> None:
        """What is left to compute once the fit is known."""
        self.penalty = self.problem.L.fused(self.x, None, None, self.penalty_gradient)
        self.set_lam(self.lam)

    def jump(self, target: Array, forces: list[Array] | None = None) -> None:
        """To any feasible point, with any multipliers that are known there."""
        step = self.space.combine(1, self.x, -1, target, self.x)
        self.x[:], self.whole_gradient[:], self.gradient_norm = target, 0.0, 0.0
        self._moved(step**2, self.space.dot(target, target))
        self.evaluate()
        self._landed = self.x.copy() if self.problem.separable else None

    def balancing_forces(self, pull: Array) -> list[Array]:
        """The multipliers of any terms with a kink."""
        return []

    def speed_up(self, A: Operator) -> None:
        """Take the steps with that faster form, unless one has been given up."""
        self.A = self.A if self.given_up or A.precision <= self.A.precision else A

    def advance(self, lam: float, W: Basis, y: Array, AtAW: Basis | None, *images: Basis) -> None:
        """x += Wy at this λ. Given AᵀAW, the gradient follows without a product with A."""
        self.lam = lam
        if AtAW is None:
            timed("basis")(W.times)(y, step := self.penalty_gradient)  # Free until `_complete`.
            square = self.space.dot(step, step)
            self._moved(square, self.space.combine(1, self.x, 1, step, self.x) ** 2)
            return self._follow(step)
        step_square, x_square, rise = W.advance(y, self.x, AtAW, self.fit_gradient)
        self._moved(step_square, x_square)
        self.misfit += rise
        return self._catch_up(self.A.precision)

    @timed("gradient")
    def line_step(
        self, t: float, p: Array, square: float, AtAp: Array, images: list[Array]
    ) -> None:
        """x += tp, within the bounds. `square` is ‖p‖², and the images are Ap, Lp and any Cp."""
        self._moved(t * t * square, self.problem.bounds.step(self.space, t, p, self.x))
        self._move_residual(t, images[0])
        if self.problem.fit.quadratic:
            self.space.combine(1, self.fit_gradient, t, AtAp, self.fit_gradient)
        self._catch_up(self.A.precision)

    @timed("gradient")
    def _follow(self, step: Array) -> None:
        """Catch up with x, which has moved by `step`, in a pass over A."""
        if self.A is self.problem.A:
            self.gradient_norm = 0.0
            return self.evaluate()
        change = self.A.range.empty()
        self.A.fused(step, None, change, self.gradient)
        self.space.combine(1, self.fit_gradient, 1, self.gradient, self.fit_gradient)
        self._move_residual(1, change)
        return self._catch_up(self.problem.A.precision)

    @timed("gradient")
    def _catch_up(self, precision: float) -> None:
        """The same, when the fit has moved along. The misfit's change has this relative error."""
        self._complete()
        if self._stale(precision):
            self.evaluate()


class LinePoint(SplitPoint):
    """One that every step takes Ax − b along with, so that others may read it."""

    @property
    def residual(self) -> Array:
        return self._residual

    def update_is_due(self) -> bool:
        """Of the multipliers, of which this point has none."""
        return False

    def update_multipliers(self) -> bool:
        return False
