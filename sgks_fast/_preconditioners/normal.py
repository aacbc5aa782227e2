"""The factorizations of M = AᵀA + λLᵀL that a run has paid for."""

import math
from functools import cached_property

from .._objective import Objective
from .._plan import Choice, Costs
from .._runtime.clock import timed
from .._types import Array
from .approximation import Approximation, Found
from .augmented import Augmented
from .cholesky import Cholesky
from .diagonal import Diagonal
from .grams import Grams
from .gsvd import GSVD
from .holes import Holes
from .margins import Margins
from .spectral import Spectral

Factor = Cholesky | Augmented | GSVD
_PRODUCTS = 4  # The iterations that the work around a factor within bounds is worth.
_SOON = 4  # An exact factor is worth this many sparse parts.


class Normal:
    """Factorizes M when a budget allows it. The price is the same if a call before has."""

    def __init__(self, problem: Objective) -> None:
        self._problem, self._cache = problem, problem.cache
        self.costs, self.spent = Costs(problem), 0.0
        most = self.costs.most_entries, self.costs.room
        self._grams = self._cache.get("grams", lambda: Grams(problem.A, problem.L, *most))
        self._cholesky: Cholesky | None = None
        self._augmented: Augmented | None = None
        self._made: set[str] = set()
        self._ordered = False  # Whether the size of a sparse factor is known.
        self.waited = 0.0  # Iterations within bounds since a solution, of a run and of its probes.

    @cached_property
    def diagonal(self) -> Diagonal:
        return Diagonal(self._problem)

    @cached_property
    def approximation(self) -> Approximation:
        return Approximation(self._problem, self.costs)

    def approximate(self, lam: float, budget: float) -> Found | None:
        """A sparse part and a sketch; but not where M itself has a factor that is as cheap."""
        if self._cholesky and self._cholesky.cost and self._cholesky.exact_at(self._cholesky.lam):
            return None
        return self.approximation.at(lam, budget)

    def worth(self, budget: float) -> float:
        """The budget for an exact factor: more, once it would buy a sparse part instead."""
        if self.approximation.obstacle is not None or self._cholesky is not None:
            return budget
        price = self.approximation.prices.part
        return max(budget, _SOON * price) if price <= budget else budget

    def best(self, lam: float, budget: float) -> Found | None:
        """For a model that is built once: such a factor, or else the approximation."""
        price = self.approximation.prices.part
        if factor := self.factorization(lam, _SOON * price):
            self.spent += price  # For its structure.
            return factor, Choice(str(factor), "it costs little more than a sparse part")
        return self.approximation.at(lam, max(budget, price))

    @cached_property
    def spectral(self) -> Spectral | None:
        """If x lies on a known grid."""
        known = self._problem.null_space.differences
        if known is None or not (known.order or self._problem.A.structure):
            return None
        return Spectral(self._problem, known, self.costs.transforms)

    @cached_property
    def margins(self) -> Margins | None:
        """If A is a blur whose border is unknown."""
        return Margins.of(self._problem, self.costs.room)

    @cached_property
    def holes(self) -> Holes | None:
        """If L takes differences on a known grid."""
        known = self._problem.null_space.differences
        return Holes(self._problem, known) if known and known.order else None

    def definite(self, lam: float) -> bool:
        """Whether M is known to have no null space."""
        return lam > 0 and self._problem.null_space.complete

    @cached_property
    @timed("preconditioner")
    def gsvd(self) -> GSVD:
        self._made.add("gsvd")
        A, L, room = self._problem.A, self._problem.L, self.costs.room
        return self._cache.get("gsvd", lambda: GSVD(A, L, room))

    def _cheapest(self, budget: float) -> tuple[float, str]:
        """The cost of the cheapest Cholesky factor, and its kind."""
        costs, grams = self.costs, self._grams
        prices = {"dense": costs.cholesky + (0 if "dense" in self._made else costs.grams)}
        if (
            self._is_sparse
            or self._ordered
            or (costs.survey <= min(budget, prices["dense"]) and grams.band)
        ):
            prices["banded"] = costs.banded(grams.band[1])  # type: ignore[index]
            self._ordered |= 2 * costs.ordering(grams.pattern.nnz) <= min(budget, *prices.values())
            if self._ordered:
                prices["sparse"] = costs.sparse_factor(
                    grams.analysis.entries, grams.analysis.operations
                )
        return min((cost, kind) for kind, cost in prices.items())

    @property
    def _is_sparse(self) -> bool:
        return bool(self._made & {"banded", "sparse"})

    def cholesky_cost(self, budget: float) -> float:
        """Of a factor made from nothing. M's structure is looked at only if `budget` allows it."""
        cost, kind = self._cheapest(budget)
        return cost if kind == "dense" else cost + self.costs.survey

    def series_cost(self, count: int, budget: float, free: int | None = None) -> float:
        """Of that many factors from `shifted`, with what they share. Few may be left `free`."""
        cost, kind = self._cheapest(budget / count)
        shared = self.costs.grams if kind == "dense" and kind not in self._made else 0.0
        if cost == math.inf:
            return cost
        each = cost - shared if kind != "dense" or free is None else self.costs.dense_factor(free)
        return shared + count * (each + _PRODUCTS * self.costs.iteration)

    @timed("preconditioner")
    def shifted(self, lam: float, extra: Array, budget: float) -> Cholesky:
        """The factor of M + diag(extra). An infinite entry takes its unknown out."""
        self._made.add(kind := self._cheapest(budget)[1])
        return self._grams.cholesky(lam, kind, extra)

    def _unsquared(self, lam: float, budget: float) -> Augmented | None:
        """For a sparse M whose Cholesky factor has lost its digits."""
        problem, grams = self._problem, self._grams
        if self._augmented is None or self._augmented.lam != self._cholesky.lam:  # type: ignore[union-attr]
            if not (lam and self._is_sparse and grams.band and grams.sparse):
                return None
            if (cost := self.costs.augmented(grams.band[1])) > min(budget, self.costs.gsvd):
                return None
            fit, at, self._augmented = grams.sparse[0], self._cholesky.lam, None  # type: ignore[union-attr]
            self._augmented = self._cache.get(
                "lu", lambda: Augmented(fit, problem.L.tocsr(), at), at
            )
            self.spent += cost
        return self._augmented if self._augmented.exact_at(lam) else None

    @timed("preconditioner")
    def factorization(self, lam: float, budget: float) -> Factor | None:
        """The best factorization at about this λ that is at hand, or costs at most `budget`.

        A Cholesky factor of a nearly singular M is returned only if M is known to be definite: it
        would otherwise add to the part of x in the null space.
        """
        if "gsvd" in self._made:
            return self.gsvd
        if self._cholesky is None or not self._cholesky.near(lam):
            cost, kind = self._cheapest(budget)
            if cost > budget:
                return None
            self._cholesky, self.spent = None, self.spent + cost  # Free its memory first.
            self._made.add(kind)
            key = lam, kind
            self._cholesky = self._cache.get("cholesky", lambda: self._grams.cholesky(*key), key)
        if self._cholesky.exact_at(lam):
            return self._cholesky
        if unsquared := self._unsquared(lam, budget):
            return unsquared
        if self.costs.gsvd <= budget:
            return self.gsvd
        return self._cholesky if self.definite(lam) else None
