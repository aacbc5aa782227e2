"""Which factorization of M = AᵀA + λLᵀL to make, within a budget."""

import math
from functools import cached_property

import numpy as np

from .._objective import Objective
from .._operators import Operator
from .._preconditioners.augmented import Augmented
from .._preconditioners.cholesky import Cholesky
from .._preconditioners.diagonal import Diagonal
from .._preconditioners.grams import Grams, Limits
from .._preconditioners.gsvd import GSVD, lighter_weight
from .._runtime.clock import timed
from .._types import Array
from .costs import CERTAINTY, Costs

Factor = Cholesky | Augmented | GSVD
NEWTON_STEPS = 25  # The factors that a direct solution from nothing is expected to take.
_PRODUCTS = 4  # The iterations that the work around each of those is worth.


class Factoring:
    """What one run has paid for. A `Solver` reuses its factors, but plans as if it had none."""

    def __init__(self, problem: Objective, costs: Costs) -> None:
        self._problem, self._cache, self._costs, self.spent = problem, problem.cache, costs, 0.0
        self.cholesky: Cholesky | None = None
        self._augmented: Augmented | None = None
        self._made: set[str] = set()
        self._surveyed = False  # Whether the band is known.
        self._ordered = False  # Whether the size of a sparse factor is known.

    @cached_property
    def _grams(self) -> Grams:
        problem, costs = self._problem, self._costs
        limits = Limits(costs.most_entries, costs.room / 12, Costs.prefers_sparse)
        if not problem.quadratic:
            return Grams(*problem.fullest_hessian(), limits)
        return self._cache.get("grams", lambda: Grams(problem.A, problem.L, limits))

    @timed("preconditioner")
    def gsvd(self, lam: float = math.inf) -> GSVD:
        """For about that λ; by default for a curve over all."""
        self._made.add("gsvd")
        A, L, room, equal = (
            self._problem.A,
            self._problem.L,
            self._costs.room,
            self._problem.constraints,
        )
        diagonal = Diagonal(self._problem)
        mu = lighter_weight(diagonal.fit, diagonal.penalty, lam) if lam < math.inf else None
        name = "gsvd" if mu is None else "lighter gsvd"
        return self._cache.get(name, lambda: GSVD(A, L, room, equal, mu), (equal and equal.key, mu))

    @property
    def has_any(self) -> bool:
        return bool(self._made)

    @property
    def _is_sparse(self) -> bool:
        return bool(self._made & {"banded", "sparse"})

    def _cheapest(self, budget: float) -> tuple[float, str]:
        """The cost of the cheapest Cholesky factor, and its kind.

        M's structure is looked at only if the budget allows it.
        """
        costs, known = self._costs, self._surveyed
        prices = {"dense": costs.cholesky + (0 if "dense" in self._made else costs.grams)}
        if (known or costs.survey <= min(budget, prices["dense"])) and (band := self._grams.band):
            self._surveyed = True
            prices["banded"], grams = costs.banded(band[1]), self._grams
            self._ordered |= 2 * costs.ordering(grams.pattern.nnz) <= min(budget, *prices.values())
            if self._ordered:
                analysis = grams.analysis
                prices["sparse"] = costs.sparse_factor(analysis.entries, analysis.operations)
        return min((cost, kind) for kind, cost in prices.items())

    def _unsquared(self, lam: float, at: float, budget: float) -> Augmented | None:
        """For a sparse M whose Cholesky factor, at that λ, has lost its digits."""
        problem, grams = self._problem, self._grams
        if self._augmented is None or self._augmented.lam != at:
            if not (lam and self._is_sparse and grams.band and grams.sparse):
                return None
            if (cost := self._costs.augmented(grams.band[1])) > min(budget, self._costs.gsvd):
                return None
            fit, self._augmented = grams.sparse[0], None
            self._augmented = self._cache.get(
                "lu", lambda: Augmented(fit, problem.L.tocsr(), at), at
            )
            self.spent += cost
        return self._augmented if self._augmented.exact_at(lam) else None

    @timed("preconditioner")
    def within(self, lam: float, budget: float) -> Factor | None:
        """The best factorization at about this λ that is at hand, or costs at most `budget`.

        A Cholesky factor of a nearly singular M is returned only if M is known to be definite: it
        would otherwise add to the part of x in the null space.
        """
        if "gsvd" in self._made:
            return self.gsvd(lam)
        if self.cholesky is None or not self.cholesky.near(lam):
            cost, kind = self._cheapest(budget)
            if cost > budget:
                return None
            self.cholesky, self.spent = None, self.spent + cost  # Free its memory first.
            self._made.add(kind)
            key = lam, kind
            self.cholesky = self._cache.get("cholesky", lambda: self._grams.cholesky(*key), key)
        if self.cholesky.exact_at(lam):
            return self.cholesky
        needed = CERTAINTY * self._problem.definite(lam)  # No iteration would find those digits.
        if unsquared := self._unsquared(lam, self.cholesky.lam, max(budget, needed)):
            return unsquared
        if self._costs.gsvd <= budget:
            return self.gsvd(lam)
        return self.cholesky if self._problem.definite(lam) else None

    def price(self, budget: float) -> float:
        """Of one more factor from `of_hessian`."""
        cost, kind = self._cheapest(budget)
        return cost + self._costs.reweighting(dense=kind == "dense")

    def series_cost(self, count: int, budget: float, free: int | None = None) -> float:
        """Of that many Newton steps, with what they share. Few unknowns may be left `free`."""
        (cost, kind), costs = self._cheapest(budget / count), self._costs
        shared = costs.grams if kind == "dense" and kind not in self._made else 0.0
        if cost == math.inf:
            return cost
        each = cost - shared if kind != "dense" or free is None else costs.dense_factor(free)
        each += (
            costs.reweighting(dense=kind == "dense")
            + (_PRODUCTS + costs.constraints) * costs.iteration
        )
        return shared + count * each

    @timed("preconditioner")
    def of_hessian(
        self, hessian: tuple[Operator, Operator], lam: float, extra: Array | None, budget: float
    ) -> Cholesky:
        """The factor of AᵀA + λLᵀL + diag(extra). An infinite entry takes its unknown out."""
        self._made.add(kind := self._cheapest(budget)[1])
        factor = (grams := self._grams.reweighted(*hessian)).cholesky(lam, kind, extra)
        extra = np.zeros(self._problem.space.size) if extra is None else extra
        free = int(np.isfinite(extra).sum())
        affordable = NEWTON_STEPS * self._costs.qr(free) <= max(budget, CERTAINTY)
        if factor.exact_at(lam) or not (free and affordable):
            return factor
        return unsquared if (unsquared := grams.qr(lam, extra)).exact_at(lam) else factor
