"""Chooses λ on the linearized problem, as in Occam's inversion (Constable and others 1987).

Far from the solution, a rule takes what the tangent misses for signal, and fits it with a tiny λ
and a wild x. So λ is cooled towards the rule's value.
"""

import numpy as np

from .._call import Lambda
from .._options import Discrepancy
from .._result import StopReason
from .._rules.discrepancy import target
from .._types import Array
from .linearized import SLACK, Linearized, Step

# A step leaves this share of the residual that it could remove; but at most the second share of
# what L's null space leaves, which only an infinite λ would reach.
_COOLING, _HOTTEST = 0.1, 0.7
_FAR = 2  # x is far from the solution while its residual is this many times the rule's.
_SLOWEST = 0.5  # λ may fall to the square of the share that the last tangent missed, or to this.
_MOVED = 0.05  # A rule is asked again once x has moved by this share of its size.
_MOST_SEARCHES = 12  # After that many λ stays, or two values could take turns for ever.
_FAILURES = StopReason.DISCREPANCY_UNREACHABLE, StopReason.NO_OPTIMUM


def _cooled(linear: Linearized, step: Step) -> float:
    """The least λ to step with, from the curve of the rule that chose that step."""
    residuals = linear.residual, -linear.problem.background[1], linear.residual + step.As
    now, most, chosen = (linear.problem.fit.noise(each) ** 0.5 for each in residuals)
    if (curve := step.result.lcurve) is None or now <= _FAR * chosen:
        return 0.0
    least = chosen + min(_COOLING * (now - chosen), _HOTTEST * (most - chosen))
    reached = np.maximum.accumulate(curve.residual_norm)
    return float(np.exp(np.interp(least, reached, np.log(curve.lam)))) * (least > reached[0])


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

    def forget(self, keeps_lam: bool) -> None:
        """The objective has changed."""
        self._choice = self.lam if keeps_lam else self._choice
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

    def update(
        self, linear: Linearized, share: float, last: Step | None, missed: float
    ) -> Step | None:
        """Set `lam` for the step after `last`. Returns that step, if it came with the choice."""
        if not self._is_due(linear, last):
            return None
        self._at, self._cooled = linear.y, False
        least = last.lam * min(missed**2, _SLOWEST) if last else 0.0
        if isinstance(self._choice, Discrepancy):
            self.found = step = self._meet(linear, self._choice, share)
            if self.failure:  # Another tangent may reach it, so go on with a λ that is sensible.
                self._cooled, step = False, linear.solve("auto", share)
        else:
            self.found = step = linear.solve(self._choice, share)
        if self.failure or not isinstance(self._choice, Discrepancy):  # A score chose that step.
            least = max(least, _cooled(linear, step))
            self._searches += least <= step.lam
        self._cooled |= least > step.lam
        self.lam = float(max(least, step.lam))
        failed = step.result.stop_reason in _FAILURES
        return step if self.lam == step.lam and not failed else None

    def _meet(self, linear: Linearized, asked: Discrepancy, share: float) -> Step:
        """That discrepancy, or a larger one on the way to it."""
        norm = linear.problem.A.range.norm
        least = min(_COOLING * norm(linear.residual), _HOTTEST * norm(linear.problem.background[1]))
        self._cooled = least > target(asked, linear.problem)
        choice = Discrepancy(least, 1.0) if self._cooled else asked
        return linear.solve(choice, share, 0.0 if self.failure else self.lam)

    def holds(self, linear: Linearized) -> bool:
        """Whether `lam` is final, if x stays where it is."""
        if self._cooled or self.failure or not isinstance(self._choice, Discrepancy):
            return not self._cooled
        goal = target(self._choice, linear.problem)
        return abs(linear.problem.A.range.norm(linear.residual) - goal) <= SLACK * goal
