"""What the steps of Newton's method share, with bounds or without."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._objective import Evaluation, Objective
from .._operators import normal_product
from .._preconditioners import Inverse
from .._types import Array

Factorize = Callable[[Sequence[Any], float, Array], Inverse]


class Hessians:
    """The Hessian at one x after another, with the dual variables of the terms."""

    def __init__(self, problem: Objective, lam: float, factorize: Factorize) -> None:
        self.problem, self.lam, self._factorize, self.count = problem, lam, factorize, 0
        self.bounds = np.broadcast_to(problem.bounds[:2], (2, problem.space.size))
        self._roots: Sequence[Any] = [None, None]
        self._duals = [np.zeros(B.range.size) for B in (problem.A, problem.L)]

    def at(self, x: Array) -> Evaluation:
        return self.problem.at(x, self.lam)

    def factor(self, here: Evaluation, extra: Array) -> Inverse:
        """Of the Hessian plus diag(extra). An infinite entry takes its unknown out."""
        return self.invert(self.problem.roots(here.residual, here.Lx, self._duals), self.lam, extra)

    def invert(self, roots: Sequence[Any], lam: float, extra: Array) -> Inverse:
        """The same for given roots, as in `Objective.hessian`."""
        self._roots, self.count = roots, self.count + 1
        return self._factorize(roots, lam, extra)

    def times(self, v: Array) -> Array:
        """The last Hessian times v."""
        normal_product(*self.problem.hessian(self._roots), self.lam)(v, out := np.empty(v.size))
        return out

    def follow(self, here: Evaluation, step: Array) -> None:
        """Move the duals as the whole Newton step would, however far x goes."""
        problem = self.problem
        terms = (problem.fit, problem.A, here.residual), (problem.penalty, problem.L, here.Lx)
        for i, (term, B, t) in enumerate(terms):
            if not term.quadratic:
                self._duals[i] = term.next_dual(t, B @ step, self._duals[i])
