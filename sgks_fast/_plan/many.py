"""The preconditioner of many right-hand sides, which share its price."""

import numpy as np

from .._linalg.panels import WIDTH
from .._preconditioners import solve_rows
from .._preconditioners.gsvd import GSVD
from .._runtime.clock import timed
from .._types import Array
from .costs import MULTIPLY_ADD
from .plan import Choice
from .planner import Planner
from .preconditioning import Automatic, Preconditioner
from .sparse_parts import IN_A_BLOCK

METHOD = Choice(
    "conjugate gradients (CG) on a block of right-hand sides", "they share each pass over A"
)
_WIDEST = 8 * WIDTH  # A wider block is no faster for each vector.
_VECTORS = 12  # That each right-hand side holds at once, of the length of x or b.


class ForMany(Automatic):
    """It earns with every right-hand side."""

    def __init__(self, planner: Planner, count: int) -> None:
        super().__init__(planner)
        self._solves = max(count * (IN_A_BLOCK if planner.problem.fast.takes_blocks else 1), 1)
        if planner.sketches.obstacle is None:
            planner.sketches.prices.solves = self._solves

    def _budget(self) -> float:
        return max(self._solves * self.planner.at_stake(self._iterations), super()._budget())


def for_many(default: Preconditioner, count: int) -> Preconditioner:
    """In place of the one that a single solve would have."""
    return ForMany(default.planner, count) if isinstance(default, Automatic) else default


def width(planner: Planner) -> int:
    """The right-hand sides that are solved for together."""
    fitting = planner.costs.memory / (8 * _VECTORS * max(planner.problem.A.shape))
    return int(min(fitting // WIDTH * WIDTH or max(fitting, 1), _WIDEST))


def work(preconditioner: Preconditioner, iterations: float) -> float:
    """The cost of a solve that has taken so many."""
    factor = MULTIPLY_ADD * getattr(preconditioner.inverse, "entries", 0.0)
    return iterations * (preconditioner.planner.costs.iteration + preconditioner.cost + factor)


@timed("preconditioner")
def apply_to_rows(preconditioner: Preconditioner, rows: Array, lam: float) -> Array:
    """As `Preconditioner.apply`."""
    if (inverse := preconditioner.inverse) is None:
        return rows
    planner = preconditioner.planner
    count = 0 if isinstance(inverse, GSVD) else planner.costs.constraints
    if 8 * count * planner.problem.space.size > planner.costs.room:
        return np.array([preconditioner.apply(row, lam).copy() for row in rows])
    return solve_rows(planner.constrained(inverse, lam), lam, rows)
