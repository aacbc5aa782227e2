"""A small problem with bounds or a Lasso penalty, solved by one kernel for any number of b."""

from typing import cast

import numpy as np

from sgks_kernels.dense._small import TRACE, TRACE_OF_SQUARE, active_solve, plan_of

from .._objective import Objective
from .._objective.separable import Separable
from .._preconditioners import Model
from .._runtime import threads
from .._types import Array


def box_of(problem: Objective) -> list[Array]:
    """w, lower and upper."""
    w = cast(Separable, problem.separable).w
    return [w, *(np.full(w.size, side) for side in problem.bounds[:2])]


class Small:
    """Its b and x are those of the problem: weighted, and less any reference."""

    def __init__(self, model: Model) -> None:
        problem, n = model.problem, model.problem.space.size
        S = cast(Separable, problem.separable).S

        def plan() -> tuple[Array, ...]:
            dense = problem.A.toarray(), S.toarray() if S else np.empty((0, n))
            return plan_of(*(np.asarray(each, float) for each in dense))

        squared = [term.quadratic for term, _ in problem.penalty.pieces]
        self.plan = problem.cache.get("small", plan, squared)
        self.box = box_of(problem)

    def solve(self, B: Array, lams: Array, X: Array, traces: bool = False) -> Array:
        """From the rows of X, in place. Returns the kernel's report."""
        report = np.empty((len(B), TRACE_OF_SQUARE + 1 if traces else TRACE))
        work = (len(B) - 1) * X.shape[1] * (B.shape[1] + X.shape[1] ** 2)
        threads.run(active_solve, work, self.plan, *self.box, B, lams, X, report)
        return report
