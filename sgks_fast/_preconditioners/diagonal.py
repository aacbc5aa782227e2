"""The diagonal of M, for columns in different units."""

from collections.abc import Iterator

import numpy as np

from .._input.problem import Tikhonov
from .._linalg.space import EPS
from .._types import Array

# A side calculation that takes more steps than this is given up.
_MOST_STEPS = 1000
# A null vector holds about 1 of a standard normal vector, and this little only once in 1,000 times.
_RECOVERED = 1e-3


class Diagonal:
    """Jacobi's preconditioner. An ℓp term counts with its largest weight."""

    def __init__(self, problem: Tikhonov) -> None:
        self._operators = problem.A, problem.L
        self._fit, self._penalty = (
            term.largest_weight * operator.column_squares()
            for term, operator in zip(problem.terms, self._operators, strict=True)
        )
        self._last = -1.0, self._fit

    def at(self, lam: float) -> Array:
        """The diagonal. An unknown that neither term sees has no gradient, and gets any entry."""
        if lam != self._last[0]:
            diagonal = self._fit + lam * self._penalty
            if not diagonal.min() > 0:
                diagonal[~(diagonal > 0)] = diagonal.max() or 1.0
            self._last = lam, diagonal
        return self._last[1]

    def typical_column(self) -> float:
        """The median squared norm of a column of A."""
        squares = self._operators[0].domain.sample(self._fit)
        return float(np.median(squares[squares > 0])) if squares.any() else 0.0

    def solve(self, lam: float, v: Array) -> Array:
        return np.asarray(v / self.at(lam))

    def conjugate_gradients(
        self, lam: float, rhs: Array, tol: float, penalised: bool = True
    ) -> Iterator[tuple[Array, bool]]:
        """Iterates for Me = rhs, or AᵀAe = rhs, each with whether its residual is below tol."""
        (A, L), space, diagonal = self._operators, self._operators[0].domain, self.at(lam)
        e, residual, image = np.zeros(space.size), rhs.copy(), space.empty()
        direction = residual / diagonal
        square = first = space.dot(residual, direction)
        for _ in range(min(10 * space.dimension, _MOST_STEPS)):
            curvature = A.fused(direction, None, None, image)
            curvature += lam * L.add_normal(lam, direction, image) if penalised else 0.0
            if not curvature > 0:
                return
            e += square / curvature * direction
            residual -= square / curvature * image
            before, square = square, space.dot(residual, residual / diagonal)
            yield e, square <= tol**2 * first
            direction = residual / diagonal + square / before * direction

    def finds_unique_minimiser(self, lam: float) -> bool:
        """Whether M has no null space, as shown by recovering a random z from Mz.

        Among many minimisers, a scaled iteration would find another than the shortest.
        """
        (A, L), space, roots = self._operators, self._operators[0].domain, np.sqrt(self.at(lam))
        z, rhs = (
            space.own(np.random.default_rng(0)).standard_normal(space.size) / roots,
            space.empty(),
        )
        z[self._fit + lam * self._penalty == 0] = 0.0
        A.fused(z, None, None, rhs)
        L.add_normal(lam, z, rhs)
        for e, solved in self.conjugate_gradients(lam, rhs, 1e3 * EPS):
            if space.norm(roots * (e - z)) <= _RECOVERED:
                return True
            if solved:
                break
        return False
