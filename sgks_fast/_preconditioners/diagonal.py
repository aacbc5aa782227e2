"""The diagonal of M, for columns in different units."""

from functools import partial

import numpy as np

from .._linalg.conjugate import solutions
from .._linalg.space import EPS
from .._objective import Objective
from .._operators import normal_product
from .._types import Array

# A side calculation that takes more steps than this is given up.
_MOST_STEPS = 1000
# A null vector holds about 1 of a standard normal vector, and this little only once in 1,000 times.
_RECOVERED = 1e-3
_ROUNDED = 1e3 * EPS  # A residual that has fallen to this share is rounding error.


class Diagonal:
    """Jacobi's preconditioner. A term counts with its largest weight."""

    def __init__(self, problem: Objective) -> None:
        self._operators = problem.A, problem.L
        self.fit, self.penalty = (
            term.largest_weight * problem.cache.get(name, B.column_squares)
            for term, B, name in (
                (problem.fit, problem.A, "columns of A"),
                (problem.penalty, problem.L, "columns of L"),
            )
        )
        self._last = -1.0, self.fit

    def at(self, lam: float) -> Array:
        """The diagonal. An unknown that neither term sees has no gradient, and gets any entry."""
        if lam != self._last[0]:
            diagonal = self.fit + lam * self.penalty
            if not diagonal.min() > 0:
                diagonal[~(diagonal > 0)] = diagonal.max() or 1.0
            self._last = lam, diagonal
        return self._last[1]

    def solve(self, lam: float, v: Array) -> Array:
        return np.asarray(v / self.at(lam))

    def finds_unique_minimiser(self, lam: float) -> bool:
        """Whether M has no null space, as shown by recovering a random z from Mz.

        Among many minimisers, a scaled iteration would find another than the shortest.
        """
        (A, L), space, roots = self._operators, self._operators[0].domain, np.sqrt(self.at(lam))
        z = space.own(np.random.default_rng(0)).standard_normal(space.size) / roots
        z[self.fit + lam * self.penalty == 0], product = 0.0, normal_product(A, L, lam)
        product(z, rhs := space.empty())
        floor = _ROUNDED * space.norm(rhs / roots)
        for cg, residual in solutions(space, product, partial(self.solve, lam), rhs, _MOST_STEPS):
            if space.norm(roots * (cg.x - z)) <= _RECOVERED:
                return True
            if residual <= floor:
                break
        return False
