"""When a batch is solved directly. Each of its problems brings the work of an easy solve."""

import numpy as np

from .._preconditioners import Inverse
from .._preconditioners.costs import CHEAP, IN_A_BLOCK
from .._preconditioners.factoring import Factoring, gsvd
from .._preconditioners.gsvd import GSVD
from .._preconditioners.pencil import Pencil
from .._types import Array
from .preconditioning import Preconditioner
from .sets import whole_price

FEWEST_LAMS = 4
_SOLVE, _ALONG_A_PATH, _SCAN = 30, 10, 300  # The iterations of each.


def _grant(plan: Preconditioner, iterations: float) -> float:
    problem = plan.model.problem
    direct = problem.automatic and problem.A.has_entries and not problem.constraints
    return max(CHEAP, iterations * plan.model.costs.iteration) if direct else 0.0


def by_active_sets(plan: Preconditioner, count: int) -> bool:
    model = plan.model
    grant = max(CHEAP, count * _SOLVE * model.costs.iteration)
    return (
        not model.problem.linear
        and model.problem.null_space.blocks == 1
        and whole_price(model) <= grant
    )


def factor(plan: Preconditioner, lam: float, count: int) -> Inverse | None:
    """One whose solves keep nearly all their digits."""
    grant = _grant(plan, IN_A_BLOCK * count * _SOLVE) if plan.model.problem.linear else 0.0
    found = plan.factor(lam, grant) if grant else None
    return found if found and found.shortfall(lam) == 1 and found.rounding < np.inf else None


def decomposition(plan: Preconditioner, count: int) -> GSVD | None:
    """An image's λ also depends on the colour of its noise, which each solve measures."""
    model, problem = plan.model, plan.model.problem
    plain = problem.linear and not problem.A.structure and problem.null_space.blocks == 1
    found = gsvd(model) if plain and model.costs.gsvd <= _grant(plan, count * _SCAN) else None
    return found if found and found.shortfall(1.0) == 1 else None


def pencil(plan: Preconditioner, lams: Array) -> Pencil | None:
    model, problem = plan.model, plan.model.problem
    grant = _grant(plan, lams.size * _ALONG_A_PATH) if problem.linear else 0.0
    if (
        model.costs.pencil > grant
        or not lams.any()
        or problem.space.size < 2
        or not problem.definite(1.0)
    ):
        return None
    fit, penalty = model.part(Factoring).dense_grams()
    return Pencil(fit, penalty, lams[lams > 0])
