"""Chooses λ on the linearized problem, as in Occam's inversion (Constable and others 1987).

Far from the solution, a rule takes what the tangent misses for signal, and fits it with a tiny λ
and a wild x. So λ is cooled towards the rule's value.
"""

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
_RECENT = 8  # It stays at the largest of so many last choices, which is the safer side.
_FAILURES = StopReason.DISCREPANCY_UNREACHABLE, StopReason.NO_OPTIMUM


def _reason(step: Step | None) -> StopReason | None:
    return step.result.stop_reason if step and step.result else None


def _cooled(linear: Linearized, wanted: float) -> Discrepancy | None:
    """What to aim for first, if the residual is far above the one that the rule wants."""
    now, most = map(linear.terms.A.range.norm, (linear.residual, linear.problem.background[1]))
    least = wanted + min(_COOLING * (now - wanted), _HOTTEST * (most - wanted))
    return Discrepancy(least, 1.0) if now > _FAR * wanted and least > wanted else None


class Occam:
    """`lam` is the value to step with, and `found` the solve that the rule last chose by."""

    def __init__(self, choice: Lambda) -> None:
        self._choice, self._searches, self._cooled = choice, list[float](), False
        self.lam = choice if isinstance(choice, float) else 0.0
        self.found: Step | None = None
        self._at: Array | None = None

    @property
    def failure(self) -> StopReason | None:
        return reason if (reason := _reason(self.found)) in _FAILURES else None

    def forget(self, keeps_lam: bool) -> None:
        """The objective has changed."""
        self._choice = self.lam if keeps_lam else self._choice
        self._at, self._searches = None, []

    def _is_due(self, linear: Linearized, last: Step | None) -> bool:
        if isinstance(self._choice, float):
            return False
        if self._at is None or last is None or self._cooled:
            return True
        if isinstance(self._choice, Discrepancy) and not self.failure:
            return True
        moved = linear.terms.space.norm(move := linear.y - self._at)
        return moved > _MOVED * linear.size(move) and len(self._searches) < _MOST_SEARCHES

    def update(
        self, linear: Linearized, share: float, last: Step | None, missed: float
    ) -> Step | None:
        """Set `lam` for the step after `last`. Returns that step, if it came with the choice."""
        if not self._is_due(linear, last):
            return None
        self._at = linear.y
        least = last.lam * min(missed**2, _SLOWEST) if last else 0.0
        choice, cooled, norm = self._choice, None, linear.terms.A.range.norm
        if isinstance(choice, Discrepancy):
            cooled = _cooled(linear, target(choice, linear.terms))
            self.found = step = linear.solve(
                cooled or choice, share, 0.0 if self.failure else self.lam
            )
        # If this tangent cannot reach a discrepancy another may, so go on with a sensible λ.
        if isinstance(choice, str) or self.failure:
            step = linear.solve(choice if isinstance(choice, str) else "auto", share)
            self.found = step if isinstance(choice, str) else self.found
            if cooled := _cooled(linear, norm(linear.residual + step.As)):
                step = max(step, linear.solve(cooled, share, step.lam), key=lambda each: each.lam)
            self._searches += [step.lam] * (not cooled and least <= step.lam)
        self.lam, self._cooled = float(max(least, step.lam)), bool(cooled) or least > step.lam
        if isinstance(choice, str) and len(self._searches) == _MOST_SEARCHES:
            self.lam = max(self._searches[-_RECENT:])
        return step if self.lam == step.lam and _reason(step) not in _FAILURES else None

    def holds(self, linear: Linearized) -> bool:
        """Whether `lam` is final, if x stays where it is."""
        if self._cooled or self.failure or not isinstance(self._choice, Discrepancy):
            return not self._cooled
        goal = target(self._choice, linear.terms)
        return abs(linear.terms.A.range.norm(linear.residual) - goal) <= SLACK * goal
