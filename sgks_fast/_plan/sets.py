"""When a problem with bounds or a Lasso penalty buys a solution by an active set."""

import math

from .._objective import Objective
from .._operators import Operator
from .._preconditioners import Model
from .._preconditioners.costs import CHEAP
from .choice import faster
from .plan import Choice
from .preconditioning import Preconditioner

ON_A_SET = Choice(
    "none, but an active-set method", "few unknowns are away from zero or their bounds"
)
_FEW = 256  # Up to this many unknowns are all taken at once.
_SOON = 100  # The iterations that are granted where x is likely to be sparse.
_FOR_A_LASSO = 1e9  # It gets at least this, since an interior point method would take more.


def whole_price(model: Model) -> float:
    """Of a solution by the kernel for small problems."""
    problem, costs = model.problem, model.costs
    n, rows = problem.space.size, problem.A.shape[0] + problem.L.shape[0]
    fits = problem.separable and problem.automatic and n <= _FEW and n * rows <= costs.most_entries
    return costs.grams + costs.active_set(n) if fits else math.inf


def expects_zeros(problem: Objective, lam: float) -> bool:
    """Whether x is likely to be sparse, and A's columns are cheap to get."""
    known, A = problem.null_space.differences, problem.A
    if not (problem.separable and problem.automatic and (A.sparse or A.dense)):
        return False
    unsmoothed = not lam or bool(known and not known.order)
    return problem.penalty.kinked or (problem.bounds.active and A.dense and unsmoothed)


class Sets:
    """For one point."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.model, self._account = preconditioner.model, preconditioner.account
        self._too_little = 0.0  # The funds of the last attempt, if it failed.

    def due(self, lam: float) -> float:
        """The funds for an attempt, or 0. After a failure they must first double."""
        model = self.model
        grant = CHEAP * (whole_price(model) <= CHEAP)
        if expects_zeros(model.problem, lam):
            grant = max(
                _SOON * model.costs.iteration, _FOR_A_LASSO if model.problem.kinked else CHEAP
            )
        funds = max(self._account.funds(Sets, grant), self._account.paid.get(Sets, [0.0])[-1])
        return funds if funds >= max(2 * self._too_little, CHEAP) else 0.0

    def faster(self) -> Operator:
        """The form of A to iterate with, after a failure."""
        problem = self.model.problem
        if problem.fast is not problem.A:
            return problem.fast
        return problem.cache.get("faster", lambda: faster(problem.A))

    def ended(self, funds: float, spent: float, solved: bool) -> None:
        self._too_little = 0.0 if solved else funds
        if solved:
            self._account.pay(Sets, funds)
        self._account.pay("expensive newton", spent)
