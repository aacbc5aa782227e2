"""When a problem with bounds or other terms is solved by Newton's method with factors."""

from .._types import Array
from .costs import CHEAP
from .factoring import NEWTON_STEPS
from .plan import Choice
from .planner import Planner

CHOICE = Choice(
    "factors of the Hessian, for Newton's method", "they cost less than the iterations they save"
)
# A solution by active-set steps takes more factors, but they leave out what is at a bound.
_ACTIVE_STEPS = 40
_NEAR = 6  # The factors that it takes from near the minimiser.
_WARM = 8  # Active-set steps are tried this often at least, before an interior point method is.
_MOST = 200  # And no more than this many follow it.


class DirectSchedule:
    """For one point. A solution is due whenever the iterations since the last have earned it."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._price = planner, planner.factors.series_cost
        self._expected, self._solved_at = NEWTON_STEPS, -1.0

    def due(self, lam: float, x: Array, extra: float) -> float:
        """The budget, or 0. Asked once an iteration, whose preconditioner has cost `extra`."""
        planner, price = self._planner, self._price
        planner.waited += 1 + 2 * extra / planner.costs.iteration  # With its renewal.
        budget = planner.at_stake(planner.waited)
        if lam != self._solved_at:  # What one λ has earned, the next need not earn again.
            budget = max(budget, CHEAP, planner.factors.spent)
            self._expected = min(self._expected, NEWTON_STEPS)
        if price(self._expected, budget) <= budget:
            return budget
        if not planner.problem.bounds.active or price(_ACTIVE_STEPS, budget, 0) > budget:
            return 0.0
        free = planner.problem.bounds.free(x)
        return budget * (price(max(_ACTIVE_STEPS, self._expected), budget, free) <= budget)

    def affords_a_check(self, budget: float) -> bool:
        return budget > 0 and self._price(_NEAR, budget) <= budget

    def warm_steps(self, budget: float, free: int) -> int:
        """The active-set steps to try first: for half the price of an interior point method."""
        return max(_WARM, int(self._price(NEWTON_STEPS, budget) / self._price(1, budget, free) / 2))

    def last_steps(self, budget: float) -> int:
        """Those that may follow it, or that a problem without bounds may take."""
        return int(min(max(budget / self._price(1, budget), 2 * NEWTON_STEPS), _MOST))

    def solved(self, lam: float, factors: int, budget: float) -> None:
        planner, self._solved_at, self._expected = self._planner, lam, factors
        planner.waited, planner.factors.spent = 0, max(planner.factors.spent, budget)
