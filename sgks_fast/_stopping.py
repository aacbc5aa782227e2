"""Decides when a run has converged, or never will."""

import math

import numpy as np

from ._methods.base import Method
from ._result import StopReason
from ._vectors import EPS, combine

# Iterations without progress before a sketched method gives up, and before any method does.
_PATIENCE, _FROZEN = 25, 10


def _decided_by_data(method: Method) -> bool:
    """Whether a penalty too small to show in the gradient would hardly move x either.

    It would if A has a null space that L acts on. Conjugate gradients on AᵀAe = λLᵀLx, at that
    term's own scale, bound the move e.
    """
    residual = method.lam * method.rough_gradient
    direction, move, image = residual.copy(), np.zeros_like(residual), np.empty_like(residual)
    length = first = method.pull()
    for _ in range(min(10 * residual.size, 1000)):
        curvature = method.problem.A.fused(direction, None, None, image)
        if not curvature > 0:
            return False
        step, before = length**2 / curvature, length
        if combine(1, move, step, direction, move) > 1e-2 * method.x_norm:
            return False
        length = combine(1, residual, -step, image, residual)
        if length <= 1e-3 * first:
            return True
        combine((length / before) ** 2, direction, 1, residual, direction)
    return False


class Stopping:
    """A run has converged when x barely changes and the gradient r, computed afresh, is small.

    Small means ‖r‖ ≤ tol·‖Aᵀb‖ and ‖r‖ ≤ √tol·‖λLᵀLx‖. The first test alone is met too early at
    a small λ, where the data is fitted long before the penalty has shaped x; for L = I the second
    bounds the relative error by √tol. A gradient at rounding level passes whatever tol is.
    """

    def __init__(self, method: Method, tol: float) -> None:
        self._method, self._tol = method, tol
        self._refuted, self._strikes = math.inf, 0
        self._frozen = self._idle = 0
        self._best = self._flattest = math.inf

    def _goal(self) -> float:
        method, goal = self._method, self._tol * self._method.reference
        return min(goal, math.sqrt(self._tol) * method.pull()) if method.lam else goal

    def confirmed(self, slack: float = 8) -> bool:
        """The test on the true gradient, allowing `slack` times its rounding error."""
        method = self._method
        method.verify()
        precisions = method.problem.A.precision, method.problem.L.precision
        # Where the penalty dwarfs the data, its rounding error can hide all of the data.
        ceiling = max(self._tol, 1e-6, math.sqrt(max(precisions))) * method.reference
        allowed = min(self._goal() + slack * method.noise(precisions), ceiling)
        if method.gradient_norm > allowed or not method.rule.confirm(method):
            return False
        pull, smooth = method.pull(), 1e-6 * method.lam * method.curvature[1] * method.x_norm
        hidden = smooth < pull < 100 * method.noise()  # And the other way round.
        return not hidden or _decided_by_data(method)

    def ending(self, otherwise: StopReason) -> StopReason:
        """The reason to give for a run that cannot go on."""
        if self.confirmed(slack=100):
            return StopReason.CONVERGED
        return otherwise if self._method.monotone else StopReason.DRIFTED

    def check(self) -> StopReason | None:
        """The reason to stop at the current iterate, if there is one."""
        method = self._method
        if not math.isfinite(method.objective + method.gradient_norm):
            if method.monotone:
                raise ValueError("the iteration overflowed: rescale A, b, L, lam or x0")
            return StopReason.DRIFTED
        if not method.rule.settled:
            return None
        still = method.change < self._tol
        if method.gradient_norm <= 4 * method.noise() or (
            still and method.gradient_norm <= self._goal()
        ):
            if self.confirmed():
                return StopReason.CONVERGED
            self._strikes += method.gradient_norm > self._refuted / 2
            self._refuted = min(self._refuted, method.gradient_norm)

        self._frozen = self._frozen + 1 if method.change < EPS else 0
        flatter, self._flattest = (
            method.gradient_norm < self._flattest,
            min(self._flattest, method.gradient_norm),
        )
        progress = flatter or (method.objective < self._best and not still)
        self._idle, self._best = (
            0 if progress else self._idle + 1,
            min(self._best, method.objective),
        )
        stuck = self._strikes >= 5 or self._frozen >= _FROZEN
        if not method.monotone:
            stuck = self._tol > 0 and (stuck or self._idle >= _PATIENCE)
        return self.ending(StopReason.STALLED) if stuck else None
