"""The diagonal of M, for columns in different units."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._linalg.space import EPS
from .._objective import Objective
from .._types import Array

# A side calculation that takes more steps than this is given up.
_MOST_STEPS = 1000
# A null vector holds about 1 of a standard normal vector, and this little only once in 1,000 times.
_RECOVERED = 1e-3
# Falls of a residual: enough to give a size; to leave no room for a smooth part; and all there is.
_ROUGH, _THOROUGH, _ROUNDED = 1e-3, 1e-6, 1e3 * EPS

Product = Callable[[Array, Array], float]  # Writes Bv for its first argument v, and returns v·Bv.


class Diagonal:
    """Jacobi's preconditioner. A term counts with its largest weight."""

    def __init__(self, problem: Objective) -> None:
        self._operators = problem.A, problem.L
        self._fit, self._penalty = (
            term.largest_weight * problem.cache.get(name, B.column_squares)
            for term, B, name in (
                (problem.fit, problem.A, "columns of A"),
                (problem.penalty, problem.L, "columns of L"),
            )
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
        self, lam: float, rhs: Array, product: Product
    ) -> Iterator[tuple[Array, float]]:
        """Iterates for Be = rhs, each with its residual over the first."""
        space, diagonal = self._operators[0].domain, self.at(lam)
        e, residual, image = np.zeros(space.size), rhs.copy(), space.empty()
        direction = residual / diagonal
        square = first = space.dot(residual, direction)
        for _ in range(min(10 * space.dimension, _MOST_STEPS)):
            if not (curvature := product(direction, image)) > 0:
                return
            e += square / curvature * direction
            residual -= square / curvature * image
            before, square = square, space.dot(residual, residual / diagonal)
            yield e, (square / first) ** 0.5
            direction = residual / diagonal + square / before * direction

    def _fall_within(
        self, lam: float, rhs: Array, goal: float, tol: float, product: Product
    ) -> float:
        """The least residual of a solve; infinity if its iterates, which only grow, pass `goal`."""
        least = 1.0
        for e, residual in self.conjugate_gradients(lam, rhs, product):
            if self._operators[0].domain.norm(e) > goal:
                return math.inf
            if (least := min(least, residual)) <= tol:
                break
        return least

    def small_under_A(self, lam: float, rhs: Array, goal: float) -> bool:
        """Whether the solution of AᵀAe = rhs is within the goal."""

        def product(v: Array, out: Array) -> float:
            return self._operators[0].fused(v, None, None, out)

        return self._fall_within(lam, rhs, goal, _ROUGH, product) <= _ROUGH

    def hides(self, lam: float, gradient: Array, goal: float) -> bool | None:
        """Whether an error above the goal lies among columns that A hardly sees; None if unclear.

        It is solved for with AᵀA's diagonal in place of AᵀA, so it takes no product with A. The
        solve goes on to rounding: a region that L ties on only weakly shows no sooner.
        """
        L, space = self._operators[1], self._operators[0].domain
        if space.norm(gradient) <= goal * space.extremes(self._fit)[0]:
            return False

        def product(v: Array, out: Array) -> float:
            fit = space.dot(v, np.multiply(self._fit, v, out=out))
            return fit + lam * L.add_normal(lam, v, out)

        fall = self._fall_within(lam, gradient, goal, _ROUNDED, product)
        return True if fall == math.inf else False if fall <= _THOROUGH else None

    def finds_unique_minimiser(self, lam: float) -> bool:
        """Whether M has no null space, as shown by recovering a random z from Mz.

        Among many minimisers, a scaled iteration would find another than the shortest.
        """
        (A, L), space, roots = self._operators, self._operators[0].domain, np.sqrt(self.at(lam))
        z = space.own(np.random.default_rng(0)).standard_normal(space.size) / roots
        rhs = space.empty()
        z[self._fit + lam * self._penalty == 0] = 0.0

        def product(v: Array, out: Array) -> float:
            return A.fused(v, None, None, out) + lam * L.add_normal(lam, v, out)

        product(z, rhs)
        for e, residual in self.conjugate_gradients(lam, rhs, product):
            if space.norm(roots * (e - z)) <= _RECOVERED:
                return True
            if residual <= _ROUNDED:
                break
        return False
