"""Why a run stops: its error is within the promise, or will never be.

An estimate of the error costs about an iteration, so a glance at the gradient says when one is due.
"""

import math

from .._linalg.space import EPS
from .._plan.plan import SMALL
from .._result import StopReason
from .error import UNKNOWN, Error, Estimator, aim
from .iterate import Iterate
from .method import Judged
from .settling import Settling
from .trend import Trend

# Iterations without progress before a sketched method gives up, and before any method does.
_PATIENCE, _FROZEN = 25, 10
_ATTEMPTS = 4  # The times that rounding may leave the error too large, before a run gives up.
_SPACING = 1 / 8  # The share of the run between an estimate that fails and the next.


class Stopping:
    """Watches the iterates. `error` is that of the last."""

    def __init__(self, method: Judged, tol: float, first: Iterate) -> None:
        self._method, self._tol, self._plan = method, tol, method.preconditioner
        self._aim = aim(tol)
        kind = Settling if method.problem.kinked else Estimator
        self.estimator, self._trend = kind(method, self._aim, first.x), Trend()
        self.error = self._last_estimate = UNKNOWN
        self._least_objective = self._least_gradient = math.inf
        self._next_estimate = self._attempts = self._reprieves = self._frozen = self._idle = 0
        self._rounded = False  # Whether the last gradient was about its rounding error.
        self._small = method.problem.space.dimension <= SMALL

    def check(self, it: Iterate) -> tuple[Iterate, StopReason | None]:
        """The iterate, perhaps recomputed, and the reason to stop there if there is one."""
        self.error = UNKNOWN
        if not math.isfinite(it.objective + it.gradient_norm):
            if self._method.monotone:
                raise ValueError("the iteration overflowed: rescale A, b, L, lam or x0")
            return it, StopReason.DRIFTED
        return self.decide(it, self.is_due(it)) if self._method.rule.holds(it) else (it, None)

    def is_due(self, it: Iterate) -> bool:
        """Take a glance, and say whether an estimate should follow."""
        self._trend.add(it)
        self.error = self.estimator.glance(it, self._trend)
        self._rounded = it.gradient_norm <= 4 * self.estimator.usual_rounding(it)
        # Steps on a small problem cost next to nothing, so it goes on until x changes by tol.
        settled = not self._small or min(it.change, self.error.relative) < self._tol
        spaced = len(self._trend) >= self._next_estimate and (
            self._rounded or (self.error.within(self._aim) and settled)
        )
        return spaced or it.gradient_norm <= self.estimator.rounding or self._is_solved_exactly(it)

    def decide(self, it: Iterate, due: bool) -> tuple[Iterate, StopReason | None]:
        """The second half of `check`."""
        if due:
            before = self._last_estimate
            it = self._estimate(it, self._plan.to_check(len(self._trend), self._rounded))
            if self._reaches(it, self._aim) and not self._gains_from_more(it, before):
                return it, StopReason.CONVERGED
        elif self.error.within(self._aim) and self._last_estimate is not UNKNOWN:
            self.error = self._last_estimate._replace(proven=False)
        return self._give_up(it) if self._stuck(it) else (it, None)

    def _give_up(self, it: Iterate) -> tuple[Iterate, StopReason | None]:
        """Unless the last check finds a direct solution, to which the method has yet to go."""
        it, reason = self.last(it, StopReason.STALLED)
        direct, self._reprieves = self._method.direct, self._reprieves + 1
        goes_on = direct and direct.is_ahead and self._reprieves <= _ATTEMPTS
        return it, None if goes_on and reason is not StopReason.CONVERGED else reason

    def last(self, it: Iterate, otherwise: StopReason) -> tuple[Iterate, StopReason]:
        """The recomputed iterate, and the reason to give, for a run that ends there."""
        stuck = otherwise in (StopReason.STALLED, StopReason.BREAKDOWN)
        iterations = len(self._trend)
        budget = (
            self._plan.to_check(iterations, True) if stuck else self._plan.to_report(iterations)
        )
        it = self._estimate(it, budget, stuck)
        if self._reaches(it, self._tol**0.5):
            return it, StopReason.CONVERGED
        return it, StopReason.DRIFTED if stuck and not self._method.monotone else otherwise

    def accepts(self, error: Error) -> bool:
        return error.within(self._tol**0.5)

    def _reaches(self, it: Iterate, goal: float) -> bool:
        return self.error.within(goal) and self._method.rule.holds(it)

    def _estimate(self, it: Iterate, budget: float, stuck: bool = False) -> Iterate:
        it, count = it.recomputed(), len(self._trend)
        self._last_estimate = self.error = self.estimator.of(it, self._trend, budget, stuck)
        self._attempts += self.error.limited
        self._next_estimate = count + int(_SPACING * count) * (not self.error.limited)
        return it

    def _is_solved_exactly(self, it: Iterate) -> bool:
        """Whether the last step came from M⁻¹ itself, or from Newton's method."""
        direct = self._method.direct
        return direct.just_taken if direct else self._method.preconditioner.is_exact(it.lam)

    def _gains_from_more(self, it: Iterate, before: Error) -> bool:
        """A factor makes more digits free. At the limit of the arithmetic, luck may bring some."""
        error = self.error
        if error.relative <= self._tol or error.distance > before.distance / 2:
            return False
        if error.limited:  # In a null space of M, x would only drift.
            return error.relative > self._aim and self._method.problem.definite(it.lam)
        direct = self._method.direct
        return direct.is_ahead if direct else self._method.preconditioner.adopts_a_factor()

    def _stuck(self, it: Iterate) -> bool:
        lower = it.objective < self._least_objective and it.change >= self._tol
        flatter = it.gradient_norm < self._least_gradient
        self._idle = 0 if lower or flatter else self._idle + 1
        self._frozen = self._frozen + 1 if it.change < EPS and not flatter else 0
        self._least_objective = min(self._least_objective, it.objective)
        self._least_gradient = min(self._least_gradient, it.gradient_norm)
        stuck = self._attempts >= _ATTEMPTS or self._frozen >= _FROZEN
        if self._method.monotone:
            return stuck
        return self._tol > 0 and (stuck or self._idle >= _PATIENCE)
