"""Decides when a run has converged, or never will."""

import math
from functools import partial

from .._linalg.space import EPS
from .._objective import Objective
from .._result import StopReason
from .accuracy import Accuracy, Verdict
from .iterate import Iterate, Method

# Iterations without progress before a sketched method gives up, and before any method does.
_PATIENCE, _FROZEN = 25, 10
# Times that the gradient may prove to be rounding error, with x not near, before a run gives up.
_ATTEMPTS = 4
# The steps of a run are compared over windows of this share of it, and tests are as far apart.
_WINDOW = 1 / 8
# A run that does not slow down is taken to go on for this many more windows.
_MOST_WINDOWS = 30


def to_come(excess: list[float]) -> float:
    """The iterations until the gradient passes, if it falls as in the second half of the run."""
    half = (len(excess) - 2) // 2  # Not back to x = 0, which has no penalty to compare with.
    if half < 1 or not excess[-1 - half] > excess[-1]:
        return math.inf
    return max(math.log(excess[-1]), 0.0) * half / math.log(excess[-1 - half] / excess[-1])


class Stopping:
    """Watches the iterates, and has them recomputed and judged when they look finished."""

    def __init__(self, problem: Objective, method: Method, tol: float, first: Iterate) -> None:
        self._method, self._tol = method, tol
        self._accuracy = Accuracy(problem, method.preconditioner, tol, first.x)
        self._travelled = [0.0]  # The sums of the steps' lengths, since λ was found.
        self._least_objective = self._least_gradient = math.inf
        self._next_test = self._attempts = self._frozen = self._idle = 0
        self._excess = [math.inf]  # The least so far of the gradient, over what would pass.
        if method.rule.holds(first):
            method.preconditioner.expect(partial(to_come, self._excess))

    def _settled(self, iterate: Iterate) -> bool:
        """Whether the last step is below tol, and all that are still to come below √tol."""
        if not iterate.change < self._tol:
            return self._accuracy.within_tol(iterate)
        sums, window = self._travelled, max(int(_WINDOW * len(self._travelled)), 1)
        last = sums[-1] - sums[-1 - window]
        before = sums[-1 - window] - sums[max(len(sums) - 1 - 2 * window, 0)]
        rest = last * min(last / (before - last), _MOST_WINDOWS) if before > last else math.inf
        size = self._accuracy.size(iterate)
        still = iterate.change * iterate.x_norm <= self._tol * size
        return still and min(rest, _MOST_WINDOWS * last) <= self._tol**0.5 * size

    def _judge(
        self, iterate: Iterate, settled: bool, last: bool = False
    ) -> tuple[Iterate, Verdict]:
        iterate = iterate.recomputed()
        if not self._method.rule.holds(iterate):
            return iterate, Verdict.NOT_YET
        return iterate, self._accuracy.judge(iterate, settled, len(self._travelled), last)

    def last(self, iterate: Iterate, otherwise: StopReason) -> tuple[Iterate, StopReason]:
        """The recomputed iterate, and the reason to give, for a run that cannot go on."""
        iterate, verdict = self._judge(iterate, settled=True, last=True)
        if verdict is Verdict.NEAR:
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
        self._travelled.append(self._travelled[-1] + iterate.change * iterate.x_norm)
        self._note_excess(iterate)
        count, exact = len(self._travelled), self._accuracy.solved_exactly(iterate)
        exact = exact or self._accuracy.within_sketch_bound(iterate)
        if exact or count >= self._next_test or self._accuracy.nearer_rounding(iterate):
            rounded = iterate.gradient_norm <= 4 * iterate.rounding()
            passed = self._accuracy.small_gradient(iterate) and (rounded or self._settled(iterate))
            if passed or exact or rounded:
                iterate, verdict = self._judge(iterate, passed)
                if verdict is Verdict.NEAR:
                    return iterate, StopReason.CONVERGED
                self._attempts += verdict is Verdict.NO_BETTER
                self._next_test = count + int(_WINDOW * count) * (verdict is Verdict.NOT_YET)
        return self.last(iterate, StopReason.STALLED) if self._stuck(iterate) else (iterate, None)

    def _note_excess(self, it: Iterate) -> None:
        """Against about what `Accuracy.small_gradient` asks, since ‖LᵀLx‖ ≥ ‖Lx‖²/‖x‖."""
        penalty = (it.objective - it.residual_norm**2) / (it.x_norm or math.inf)
        goal = min(self._tol * it.gradient_at_zero, self._tol**0.5 * penalty)
        ratio = it.gradient_norm / (max(goal, EPS * it.gradient_at_zero) or 1.0)
        self._excess.append(ratio if 0 < ratio < self._excess[-1] else self._excess[-1])

    def _stuck(self, iterate: Iterate) -> bool:
        lower = iterate.objective < self._least_objective and iterate.change >= self._tol
        flatter = iterate.gradient_norm < self._least_gradient
        self._idle = 0 if lower or flatter else self._idle + 1
        self._frozen = self._frozen + 1 if iterate.change < EPS and not flatter else 0
        self._least_objective = min(self._least_objective, iterate.objective)
        self._least_gradient = min(self._least_gradient, iterate.gradient_norm)
        stuck = self._attempts >= _ATTEMPTS or self._frozen >= _FROZEN
        if self._method.monotone:
            return stuck
        return self._tol > 0 and (stuck or self._idle >= _PATIENCE)
