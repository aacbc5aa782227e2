"""Decides when a run has converged, or never will."""

import math

from ._methods.base import Method
from ._result import StopReason
from ._vectors import EPS

# Iterations without progress before a sketched method gives up, and before any method does.
_PATIENCE, _FROZEN = 25, 10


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

    def confirmed(self) -> bool:
        """The gradient test, on the true gradient."""
        method = self._method
        method.verify()
        precisions = method.problem.A.precision, method.problem.L.precision
        # Where one term dwarfs the other, rounding error can hide all of the data.
        ceiling = max(self._tol, 1e-6, math.sqrt(max(precisions))) * method.reference
        allowed = min(self._goal() + 8 * method.noise(precisions), ceiling)
        return method.gradient_norm <= allowed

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
            if self.confirmed() and method.rule.confirm(method):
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
        if method.monotone:
            return StopReason.STALLED if stuck else None
        return StopReason.DRIFTED if self._tol and (stuck or self._idle >= _PATIENCE) else None
