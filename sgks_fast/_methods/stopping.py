"""Decides when a run has converged, or never will."""

import math

import numpy as np

from .._input.problem import Tikhonov
from .._linalg.space import EPS
from .._result import StopReason
from .iterate import Iterate, Method

# Iterations without progress before a sketched method gives up, and before any method does.
_PATIENCE, _FROZEN = 25, 10
# Times that a recomputed gradient may fail the test, and be no smaller, before a run gives up.
_FALSE_ALARMS = 5


def _decided_by_data(problem: Tikhonov, iterate: Iterate) -> bool:
    """Whether a penalty too small to show in the gradient would hardly move x either.

    It would if A has a null space that L acts on. Conjugate gradients on AᵀAe = λLᵀLx, at that
    term's own scale, bound the move e.
    """
    space, residual = problem.space, iterate.lam * iterate.penalty_gradient()
    direction, move, image = residual.copy(), np.zeros_like(residual), space.empty()
    length = first = space.norm(residual)
    for _ in range(min(10 * space.dimension, 1000)):
        curvature = problem.A.fused(direction, None, None, image)
        if not curvature > 0:
            return False
        step, before = length**2 / curvature, length
        if space.combine(1, move, step, direction, move) > 1e-2 * iterate.x_norm:
            return False
        length = space.combine(1, residual, -step, image, residual)
        if length <= 1e-3 * first:
            return True
        space.combine((length / before) ** 2, direction, 1, residual, direction)
    return False


class Stopping:
    """A run has converged when x barely changes and the gradient r, computed afresh, is small.

    Small means ‖r‖ ≤ tol·‖Aᵀb‖ and ‖r‖ ≤ √tol·‖λLᵀLx‖. The first test alone is met too early at
    a small λ, where the data is fitted long before the penalty has shaped x; for L = I the second
    bounds the relative error by √tol. A gradient at rounding level passes whatever tol is.
    """

    def __init__(self, problem: Tikhonov, method: Method, tol: float) -> None:
        self._problem, self._method, self._tol = problem, method, tol
        self._least_objective = self._least_gradient = self._least_recomputed = math.inf
        self._false_alarms = self._frozen = self._idle = 0

    def _penalty_term(self, iterate: Iterate) -> float:
        return iterate.lam * self._problem.space.norm(iterate.penalty_gradient())

    def _goal(self, iterate: Iterate) -> float:
        goal = self._tol * iterate.gradient_at_zero
        return min(goal, self._tol**0.5 * self._penalty_term(iterate)) if iterate.lam else goal

    def _passes(self, iterate: Iterate, slack: float) -> bool:
        """The test on a recomputed iterate, allowing `slack` times its rounding error."""
        precisions = self._problem.A.precision, self._problem.L.precision
        # Where the penalty dwarfs the data, its rounding error can hide all of the data.
        ceiling = max(self._tol, 1e-6, math.sqrt(max(precisions))) * iterate.gradient_at_zero
        allowed = min(self._goal(iterate) + slack * iterate.rounding(precisions), ceiling)
        if iterate.gradient_norm > allowed or not self._method.rule.holds(iterate):
            return False
        smooth = 1e-6 * iterate.product_sizes[1]  # And the other way round.
        masked = smooth < self._penalty_term(iterate) < 100 * iterate.rounding()
        return not masked or _decided_by_data(self._problem, iterate)

    def last(self, iterate: Iterate, otherwise: StopReason) -> tuple[Iterate, StopReason]:
        """The recomputed iterate, and the reason to give, for a run that cannot go on."""
        iterate = iterate.recomputed()
        if self._passes(iterate, slack=100):
            return iterate, StopReason.CONVERGED
        return iterate, otherwise if self._method.monotone else StopReason.DRIFTED

    def check(self, iterate: Iterate) -> tuple[Iterate, StopReason | None]:
        """The iterate, perhaps recomputed, and the reason to stop there if there is one."""
        if not math.isfinite(iterate.objective + iterate.gradient_norm):
            if self._method.monotone:
                raise ValueError("the iteration overflowed: rescale A, b, L, lam or x0")
            return iterate, StopReason.DRIFTED
        if not self._method.rule.holds(iterate):
            return iterate, None
        if iterate.gradient_norm <= 4 * iterate.rounding() or (
            iterate.change < self._tol and iterate.gradient_norm <= self._goal(iterate)
        ):
            iterate = iterate.recomputed()
            if self._passes(iterate, slack=8):
                return iterate, StopReason.CONVERGED
            self._false_alarms += iterate.gradient_norm > self._least_recomputed / 2
            self._least_recomputed = min(self._least_recomputed, iterate.gradient_norm)
        return self.last(iterate, StopReason.STALLED) if self._stuck(iterate) else (iterate, None)

    def _stuck(self, iterate: Iterate) -> bool:
        lower = iterate.objective < self._least_objective and iterate.change >= self._tol
        self._idle = 0 if lower or iterate.gradient_norm < self._least_gradient else self._idle + 1
        self._frozen = self._frozen + 1 if iterate.change < EPS else 0
        self._least_objective = min(self._least_objective, iterate.objective)
        self._least_gradient = min(self._least_gradient, iterate.gradient_norm)
        stuck = self._false_alarms >= _FALSE_ALARMS or self._frozen >= _FROZEN
        if self._method.monotone:
            return stuck
        return self._tol > 0 and (stuck or self._idle >= _PATIENCE)
