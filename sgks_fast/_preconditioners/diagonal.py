"""The diagonal of M, for columns in different units."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._linalg.conjugate import solutions
from .._linalg.space import EPS
from .._objective import Objective
from .._operators import Ramp, normal_product
from .._types import Array
from .inverse import Inverse
from .model import Model, Rung, held
from .parts import Parts

# Columns are in different units if M's diagonal varies more than this. On tomography it varies up
# to a few hundred times, and scaling by it does harm.
_SPREAD = 1e3
HELD = 1e8  # An unknown at a bound is tied there by this many times its own curvature.
# A side calculation that takes more steps than this is given up.
_MOST_STEPS = 1000
# A null vector holds about 1 of a standard normal vector, and this little only once in 1,000 times.
_RECOVERED = 1e-3
_ROUNDED = 1e3 * EPS  # A residual that has fallen to this share is rounding error.


class Diagonal(Inverse):
    """Jacobi's preconditioner. A term counts with its largest weight."""

    name, why = "the diagonal of AᵀA + λLᵀL", "the columns are in different units"

    def __init__(self, model: Model) -> None:
        problem, self._unique = model.problem, dict[bool, bool]()
        self._operators = problem.A, problem.L
        self.needs_digits = not problem.A.dense  # Tiles lose a small column.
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

    def _vector(self, lam: float, v: Array) -> Array:
        return np.asarray(v / self.at(lam))

    def finds_unique_minimiser(self, lam: float) -> bool:
        """Whether M has no null space, as shown by recovering a random z from Mz.

        Among many minimisers, a scaled iteration would find another than the shortest.
        """
        if (lam > 0) not in self._unique:
            self._unique[lam > 0] = self._recovers(lam)
        return self._unique[lam > 0]

    def _recovers(self, lam: float) -> bool:
        (A, L), space, roots = self._operators, self._operators[0].domain, np.sqrt(self.at(lam))
        if not lam and A.range.dimension < space.sum(np.count_nonzero(self.fit)):
            return False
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


def tied(model: Model, quadratic: Objective, lam: float, fixed: Array, extra: Any = 0.0) -> Model:
    """The model of that objective plus diag(extra), in which the `fixed` unknowns cannot move."""
    ties = np.where(fixed, HELD * model.part(Diagonal).at(lam), extra) if fixed.any() else extra
    return Model(quadratic.stiffened(np.sqrt(ties / lam)) if np.any(ties) else quadratic)


def at_the_point(model: Model, lam: float) -> Model:
    """With the weights and the active bounds of its point, if it has one, in its operators."""
    if not (point := model.point):
        return model
    return tied(model, point.majorant(), lam, held(point))


def _price(model: Model, lam: float, funds: float) -> float:
    told = model.problem.A.structure
    if isinstance(told, Ramp) or (told and told.even and told.frame):
        return math.inf  # The pixels of an image share one unit.
    return 0.0 if model.has(Diagonal) else model.costs.diagonal


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    diagonal, problem = model.part(Diagonal), model.problem
    least, largest = problem.space.extremes(diagonal.at(lam))
    helps = largest > _SPREAD * least and (
        problem.definite(lam)
        or model.part(Parts).is_definite(lam)
        or diagonal.finds_unique_minimiser(lam)
    )
    return diagonal if helps else None


RUNG = Rung(_price, _build)
