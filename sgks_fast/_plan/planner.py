"""The plan of a run that is under way. The run asks again as it learns how hard the problem is."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from .._objective import Objective
from .._preconditioners.constrained import Constrained
from .._preconditioners.diagonal import Diagonal
from .._preconditioners.gsvd import GSVD
from .._preconditioners.holes import Holes
from .._preconditioners.margins import Margins
from .._preconditioners.sketch import Woodbury
from .._preconditioners.spectral import Spectral
from .._types import Array
from .costs import CERTAINTY, CHEAP, MAXITER, PRECAUTION, SHARE, Costs, Pace
from .factoring import Factoring
from .plan import Choice
from .sketching import Found, Sketching

_SOON = 4  # An exact factor is worth this many sparse parts.
_LOOSE = 1e6  # An unknown that only a constraint sees moves this much more easily than any other.
# From this share of the default maxiter on, the run would likely end without an answer. One is
# worth this many times what it has cost.
_LATE, _LAST_RESORT = 0.6, 30
SWEEP = 2000  # The iterations of a sweep over λ on a hard problem, its probes included.


class Planner:
    """Holds what the run, its rule for λ and its error estimate share, and what each has cost."""

    def __init__(self, problem: Objective, pace: Pace = Pace()) -> None:  # noqa: B008
        self.problem, self.pace, self.costs = problem, pace, Costs(problem)
        self.factors = Factoring(problem, self.costs)
        self.to_come: Callable[[], float] | None = None  # A forecast of the iterations left.
        self.waited = 0.0  # Iterations since a direct solution, of the run and of its probes.
        self.solutions = 1  # That each λ needs: x's own, and those of any probes.
        self.direct_work = (
            0.0  # What the dear ones among direct solutions have cost, in iterations.
        )
        # Of building a preconditioner for the objective's model, and of applying it, once one was.
        self.model_cost = math.inf, math.inf
        self._constrained: Constrained | None = None
        self._is_late = False
        self._tried_rows = bool(problem.constraints)  # Their curve knows of none.

    def at_stake(self, iterations: float, effort: float = 1.0) -> float:
        """What may be spent to save the rest of a run that has cost so many plain iterations.

        Each of those to come will cost `effort` of them.
        """
        if self._is_late:
            return _LAST_RESORT * iterations * self.costs.iteration
        return self.costs.at_stake(iterations, self.to_come and effort * self.to_come(), self.pace)

    def count(self, iterations: int) -> None:
        """Note how many the run has taken at its final λ."""
        self._is_late = self.pace.spent + iterations > _LATE * MAXITER and not self.pace.counted

    def to_check(self, iterations: float, needed: bool) -> float:
        """What may be spent on factors that give the error. `needed` says that nothing else can."""
        least = CHEAP if self.problem.null_space.differences else PRECAUTION
        return max(CERTAINTY if needed else least, SHARE * iterations * self.costs.iteration)

    def to_report(self, iterations: float) -> float:
        """The same for a run that the caller has cut short."""
        return min(CHEAP, self.costs.earned(iterations))

    @cached_property
    def sketches(self) -> Sketching:
        return Sketching(self.problem, self.costs)

    @cached_property
    def diagonal(self) -> Diagonal:
        return Diagonal(self.problem)

    @cached_property
    def spectral(self) -> Spectral | None:
        """If x lies on a known grid."""
        known = self.problem.null_space.differences
        on_a_grid = known and (known.order or self.problem.A.structure)
        return Spectral(self.problem, known) if known and on_a_grid else None

    @cached_property
    def margins(self) -> Margins | None:
        """If A is a blur whose border is unknown."""
        return Margins.of(self.problem, self.costs.room)

    @cached_property
    def holes(self) -> Holes | None:
        """If L takes differences on a known grid."""
        known = self.problem.null_space.differences
        return Holes(self.problem, known) if known and known.order else None

    def constrained(self, inverse: Any, lam: float, free: Array | bool = True) -> Any:
        """The inverse for the steps that keep any constraints. The last one is used again."""
        equal, last = self.problem.constraints, self._constrained
        if not equal or isinstance(inverse, GSVD):
            return inverse
        if not (last and last.inverse is inverse and last.lam == lam):
            loose = None
            if not self.problem.definite(lam):
                squares = self.diagonal.fit + lam * self.diagonal.penalty
                loose = (free & (squares == 0)) * _LOOSE / self.diagonal.at(lam).min()
            self._constrained = Constrained(inverse, equal, lam, loose)
        return self._constrained

    def approximate(self, lam: float, budget: float) -> Found | None:
        """A sparse part and a sketch; but not where M itself has a factor that is as cheap."""
        factor = self.factors.cholesky
        if factor and factor.cost and factor.exact_at(factor.lam):
            return None
        return self.sketches.at(lam, budget)

    def worth(self, budget: float) -> float:
        """The budget for an exact factor: more, once it would buy a sparse part instead."""
        if self.sketches.obstacle is not None or self.factors.cholesky is not None:
            return budget
        price = self.sketches.prices.part
        return max(budget, _SOON * price) if price <= budget else budget

    def best(self, lam: float, budget: float) -> Found | None:
        """For a model that is built once: such a factor, or else the approximation."""
        price = self.sketches.prices.part
        if factor := self.factors.within(lam, _SOON * price):
            self.factors.spent += price  # For its structure.
            return factor, Choice(str(factor), "it costs little more than a sparse part")
        return self.sketches.at(lam, max(budget, price))

    def for_every_lam(self, iterations: float) -> Woodbury | GSVD | None:
        """What solves for every λ at once, if that costs no more than so many iterations.

        A sketch of all rows is offered only once, since the rule may find that it cannot trust it.
        """
        budget = iterations * self.costs.iteration if self.problem.linear else -math.inf
        if self.problem.automatic and not self._tried_rows and self.sketches.obstacle is None:
            self._tried_rows = self.sketches.prices.curve() <= min(budget, self.costs.gsvd)
            if self._tried_rows and (whole := self.sketches.whole()):
                return whole
        return self.factors.gsvd() if self.costs.gsvd <= budget else None
