"""When to build M̂ = a sparse part + a sketch of A, for a problem too large to factorize.

If AᵀA has a low rank as L weighs it, as a smooth kernel has, a sketch stands for it. Otherwise, as
for rays, a multiple of its diagonal does, within the sparse part.
"""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._linalg.panels import WIDTH
from .._linalg.space import EPS
from .._objective import Objective
from .._preconditioners.lumped import Lumped, concentration, lump, overlap
from .._preconditioners.sketch import Sketch, Woodbury, whole
from .._preconditioners.sparse_part import Mesh, SparsePart, on_a_grid
from .._runtime.clock import timed
from .._types import Array
from . import sparse_parts
from .costs import Costs
from .plan import Choice

_STALE = 10.0  # A part with a diagonal is built anew once λ has moved by this factor.
_DIAGONAL = 2.0  # Columns that overlap less are apart, but for the error of their probed lengths.
_ROUNDINGS = 100.0  # A column within this many rounding errors of zero is that, as after an FFT.
_SKETCHED = "a few rows hold most of AᵀA as L weighs it"
_LUMPED = "no sketch of A would be small enough to pay"


Found = tuple[Any, Choice]  # An inverse, and why it was chosen.


class Sketching:
    """What one run has paid for. A `Solver` keeps the parts, and each run uses its own share."""

    def __init__(self, problem: Objective, costs: Costs) -> None:
        self._problem, self._costs, self._cache = problem, costs, problem.cache
        self._A = problem.fast
        self.spent, self._size = 0.0, 0  # The latter counts the sketch's rows, and is −1 for all.
        self._sketched: Woodbury | None = None
        self._lumped: Lumped | None = None
        self._refused = False

    @cached_property
    def obstacle(self) -> str | None:
        return sparse_parts.obstacle(self._problem, self._costs)

    @cached_property
    def prices(self) -> sparse_parts.Prices:
        return sparse_parts.Prices(self._problem, self._costs)

    @cached_property
    def rank(self) -> float:
        """The effective rank of AᵀA."""
        return self._A.shape[1] / self._cache.get("rank", lambda: concentration(self._A), self._A)

    @cached_property
    def least_budget(self) -> float:
        if self.obstacle is not None:
            return 0.0
        return self.prices.least_budget(lambda: self.rank)

    @cached_property
    def _mesh(self) -> Mesh:
        A, L, room = self._problem.A, self._problem.L, self._costs.room
        limits = partial(sparse_parts.most_fill, room), sparse_parts.most_null_vectors(A, room)
        return self._cache.get("mesh", lambda: Mesh(A, L, *limits))

    def _serves(self, hides: bool) -> bool:
        """A part never moves x where neither term sees it, but a constraint may need that."""
        return not (hides and self._problem.constraints)

    def is_definite(self, lam: float) -> bool:
        """Whether the mesh shows that M is."""
        usable = lam > 0 and self.obstacle is None and self._problem.L.sparse
        return usable and self._mesh.is_definite()

    @cached_property
    def _part(self) -> SparsePart | None:
        """Of LᵀL alone."""
        problem, known = self._problem, sparse_parts.grid(self._problem)
        self.spent += self.prices.part
        if not known:
            part = self._cache.get("part", self._mesh.part)
            self.spent += self.prices.learn(part.inverter) if part else 0.0
            return part if part and self._serves(part.unpenalised.hidden) else None
        null = problem.null_space.bases[0].rows
        return self._cache.get("part", lambda: on_a_grid(problem.A, problem.L, known, null))

    @timed("preconditioner")
    def whole(self) -> Woodbury | None:
        """With all rows of A for the sketch."""
        if part := self._part:
            self._sketched = self._cache.get("whole", lambda: whole(self._A, part), self._A)
            self._size = -1
        return self._sketched

    def _sketch(self, lam: float, budget: float) -> Woodbury | None:
        """Grown until more rows would cost more than they save. None while it does not pay."""
        if self._size < 0 or not (part := self._part):
            return self._sketched
        sketch = self._cache.get("sketch", lambda: Sketch(self._A, part), self._A)
        prices = self.prices
        size = max(self._size, sparse_parts.TRIAL)
        while True:
            best, cost = prices.best(sketch.gains(size), lam)
            self.spent += prices.rows(self._size, size)
            grown, self._size = size > self._size, size
            if not (self._sketched or cost <= budget):
                return None
            if best == size:
                break
            if best < 0 and prices.rows(0, 4 * size) > prices.whole():  # Early forecasts are rough.
                return self.whole()
            size += WIDTH
        if grown or not self._sketched:
            self._sketched = sketch.inverse(size)
        return self._sketched

    @cached_property
    def _columns(self) -> tuple[Array, float]:
        """The diagonal of AᵀA, and how much its columns overlap."""
        squares = self._cache.get("columns of A", self._problem.A.column_squares)
        squares = squares * (squares > (_ROUNDINGS * EPS) ** 2 * squares.max())
        return squares, self._cache.get("overlap", partial(overlap, self._A, squares), self._A)

    def _is_diagonal(self, budget: float) -> bool:
        """Whether AᵀA is nearly that, as for samples. It is looked at once the budget allows it."""
        if self._A.dense or not self._problem.L.sparse or budget < self.prices.diagonal:
            return False
        squares, concentrated = self._columns
        return bool(concentrated * np.mean(squares > 0) < _DIAGONAL)

    def _lump(self, lam: float, budget: float) -> Found | None:
        fresh = self._lumped and 1 / _STALE < lam / self._lumped.lam < _STALE
        if not (fresh or self._refused or self.prices.lumped > budget - self.spent):
            self._lumped, make = None, partial(lump, *self._columns, self._mesh, lam)
            self._lumped = self._cache.get("lumped", make, (lam, self._A))
            self.spent += self.prices.lumped
            self.spent += self.prices.learn(self._lumped.inverter) if self._lumped else 0.0
            self._lumped = (
                self._lumped if self._lumped and self._serves(self._lumped.hides) else None
            )
            self._refused = self._lumped is None
        return (self._lumped, Choice(str(self._lumped), _LUMPED)) if self._lumped else None

    def first_price(self, budget: float) -> float:
        """Of whichever kind would be tried first. The rank is not measured for a small budget."""
        if self.obstacle is not None:
            return math.inf
        prices = self.prices
        if self._is_diagonal(budget):
            return prices.diagonal
        if (least := min(prices.trial(0), prices.part or math.inf)) > budget:
            return least
        return prices.trial(self.rank) if self._waits_for_a_sketch else prices.part

    @property
    def _waits_for_a_sketch(self) -> bool:
        soon = not self._size and self.prices.is_worth_the_wait(self.rank)
        return soon or self._problem.null_space.differences is not None

    @timed("preconditioner")
    def at(self, lam: float, budget: float) -> Found | None:
        """The best that is at hand or within the budget."""
        if not lam or self.obstacle is not None:
            return None
        if not self.spent and self.first_price(budget) > budget:
            return None
        if self._is_diagonal(math.inf if self._lumped else budget) and (
            found := self._lump(lam, budget)
        ):
            return found
        affordable = self._size or self.prices.trial(self.rank) <= budget
        if affordable and (sketched := self._sketch(lam, budget)):
            return sketched, Choice(str(sketched), _SKETCHED)
        return None if self._waits_for_a_sketch else self._lump(lam, budget)
