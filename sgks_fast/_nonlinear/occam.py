"""Chooses λ on the linearized problem, as in Occam's inversion (Constable and others 1987)."""

import numpy as np

from .._call import Lambda
from .._options import Discrepancy
from .._result import StopReason
from .._rules.discrepancy import target
from .._types import Array
from .linearized import Linearized, Step

# No step aims below this share of the residual, since the tangent is not good for more.
_COOLING = 0.1
_MOVED = 0.05  # A rule is asked again once x has moved by this share of its size.
_MOST_SEARCHES = 12  # After that many λ stays, or two values could take turns for ever.
_SLACK = 1e-3  # The residual meets a discrepancy to this share.
_FAILURES = StopReason.DISCREPANCY_UNREACHABLE, StopReason.NO_OPTIMUM


class Occam:
    """`lam` is the value to step with, and `found` the solve that the rule last chose by."""

    def __init__(self, choice: Lambda) -> None:
        self._choice, self._searches, self._cooled = choice, 0, False
        self.lam = choice if isinstance(choice, float) else 0.0
        self.found: Step | None = None
        self._at: Array | None = None

    @property
    def failure(self) -> StopReason | None:
        reason = self.found and self.found.result.stop_reason
        return reason if reason in _FAILURES else None

    def forget(self) -> None:
        """The objective has changed."""
        self._at, self._searches = None, 0

    def _is_due(self, linear: Linearized, last: Step | None) -> bool:
        if isinstance(self._choice, float):
            return False
        if self._at is None or last is None or self._cooled:
            return True
        if isinstance(self._choice, Discrepancy) and not self.failure:
            return True
        moved = linear.problem.space.norm(linear.y - self._at)
        # Not the size of the rule's own solution, which is huge where the rule has failed.
        return moved > _MOVED * last.error.size and self._searches < _MOST_SEARCHES

    def update(self, linear: Linearized, share: float, last: Step | None) -> Step | None:
        """Set `lam` for the step after `last`. Returns that step, if it came with the choice."""
        if not self._is_due(linear, last):
            return None
        self._at, self._cooled, problem = linear.y, False, linear.problem
        residuals = linear.residual, -problem.background[1]
        if isinstance(self._choice, Discrepancy):
            least = _COOLING * min(map(problem.A.range.norm, residuals))
            self._cooled = least > target(self._choice, problem)
            choice = Discrepancy(least, 1.0) if self._cooled else self._choice
            self.found = step = linear.solve(choice, share, 0.0 if self.failure else self.lam)
            if self.failure:  # Another tangent may reach it, so go on with a λ that is sensible.
                self._cooled, self._searches = False, self._searches + 1
                step = linear.solve("auto", share)
            self.lam = step.lam
            return step
        self.found = step = linear.solve(self._choice, share)
        self.lam, curve = step.lam, step.result.lcurve
        if curve is not None:
            least = _COOLING * min(map(problem.fit.noise, residuals)) ** 0.5
            reached = np.maximum.accumulate(curve.residual_norm)
            cooled = float(np.exp(np.interp(least, reached, np.log(curve.lam))))
            self._cooled = least > reached[0] and cooled > step.lam
            self.lam = cooled if self._cooled else step.lam
        self._searches += not self._cooled
        return None if self._cooled or self.failure else step

    def holds(self, linear: Linearized) -> bool:
        """Whether `lam` is final, if x stays where it is."""
        if not isinstance(self._choice, Discrepancy) or self.failure:
            return not self._cooled
        goal = target(self._choice, linear.problem)
        return abs(linear.problem.A.range.norm(linear.residual) - goal) <= _SLACK * goal
