"""When a problem with bounds or other terms is solved by Newton's method."""

import numpy as np

from .._operators import Operator
from .._preconditioners import NewtonInverse
from .._preconditioners.iterated import Iterated
from .._types import Array
from .costs import CHEAP, PRECAUTION
from .factoring import NEWTON_STEPS
from .plan import Choice
from .planner import Planner
from .renewal import HELD

CHOICE = Choice(
    "the Hessian, in Newton's method",
    "solving with it costs less than the iterations that it saves",
)
# A solution by active-set steps takes more factors, but they leave out what is at a bound.
_ACTIVE_STEPS = 40
_NEAR = 6  # The factors that it takes from near the minimiser.
_WARM = 8  # Active-set steps are tried this often at least, before an interior point method is.
# Where factors would be dearer, a sparse part and a sketch precondition each step. They cost this
# many times what the majorant's do, and leave about this many inner iterations.
_STIFFER, _INNER = 1.5, 20
_PATIENT = 1.1  # The prices are looked at again once the wait has grown by this factor.
_MOST = 200  # And no more than this many follow it.


class DirectSchedule:
    """For one point. A solution is due whenever the iterations since the last have earned it."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._expected, self._solved_at = planner, NEWTON_STEPS, -1.0
        self._looked_at = -1.0, 0.0  # The λ, and the iterations waited.

    def _iterated_step(self) -> float:
        """The cost of a Newton step by conjugate gradients."""
        (build, apply), costs = self._planner.model_cost, self._planner.costs
        return _STIFFER * build + _INNER * (1 + costs.constraints) * (costs.iteration + apply)

    def _price(self, count: int, budget: float, free: int | None = None) -> float:
        """Of that many Newton steps, in the cheaper way."""
        by_factors = self._planner.factors.series_cost(count, budget, free)
        return min(by_factors, count * self._iterated_step())

    def invert(
        self, hessian: tuple[Operator, Operator], lam: float, extra: Array, budget: float
    ) -> NewtonInverse:
        """The Hessian plus diag(extra). An infinite entry takes its unknown out."""
        inverse = self._unconstrained(hessian, lam, extra, budget)
        return self._planner.constrained(inverse, lam, extra == 0)

    def _unconstrained(
        self, hessian: tuple[Operator, Operator], lam: float, extra: Array, budget: float
    ) -> NewtonInverse:
        planner, free = self._planner, np.isfinite(extra)
        by_factors = planner.factors.series_cost(NEWTON_STEPS, budget, int(free.sum()))
        if not lam or by_factors <= NEWTON_STEPS * self._iterated_step():
            return planner.factors.of_hessian(hessian, lam, extra, budget)
        share = _STIFFER * max(budget / NEWTON_STEPS, 2 * planner.model_cost[0])
        ties = np.where(free, extra, HELD * planner.diagonal.at(lam))
        model = planner.problem.with_hessian(*hessian)
        found = Planner(model.stiffened(np.sqrt(ties / lam)) if ties.any() else model).sketches.at(
            lam, share
        )
        return Iterated(hessian, extra, found[0] if found else planner.diagonal)

    def due(self, lam: float, x: Array, extra: float) -> float:
        """The budget, or 0. Asked once an iteration, whose preconditioner has cost `extra`."""
        planner, price = self._planner, self._price
        effort = 1 + 2 * extra / planner.costs.iteration  # With its renewal.
        # If x is solved for directly, its probes will be too. That matters where it is dear.
        dear = planner.costs.earned(planner.waited) > PRECAUTION
        planner.waited += effort / (planner.solutions if dear else 1)
        if lam == self._looked_at[0] and planner.waited < self._looked_at[1] * _PATIENT:
            return 0.0
        budget, self._looked_at = planner.at_stake(planner.waited, effort), (lam, planner.waited)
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
        self._looked_at = lam, 0.0
        if PRECAUTION < (price := self._price(factors, budget)) < np.inf:
            planner.direct_work += price / planner.costs.iteration
        planner.waited, planner.factors.spent = 0, max(planner.factors.spent, budget)
