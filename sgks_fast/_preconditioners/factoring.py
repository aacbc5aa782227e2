"""The factorizations of M = AᵀA + λLᵀL: which kind is the cheapest, and their rungs."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._operators import Operator
from .._runtime import threads
from .._runtime.clock import timed
from .._types import Array
from .augmented import Augmented
from .cholesky import NEAR, Cholesky
from .costs import CERTAINTY, Costs
from .diagonal import HELD, Diagonal
from .grams import Grams, Limits
from .gsvd import GSVD, lighter_weight
from .inverse import Inverse
from .model import Model, Rung, held
from .parts import SOON, Parts


class Factoring:
    """What one run has found out. A `Solver` reuses its factors, but plans as if it had none."""

    def __init__(self, model: Model) -> None:
        self._problem, self._cache, self._costs = model.problem, model.problem.cache, model.costs
        self.made: set[str] = set()
        self._lost = -1.0  # The λ of the last Cholesky factor, if it had lost its digits.
        self._surveyed = False  # Whether the band is known.
        self._ordered = False  # Whether the size of a sparse factor is known.

    @cached_property
    def _grams(self) -> Grams:
        problem, costs = self._problem, self._costs
        limits = Limits(costs.most_entries, costs.room / 12, Costs.prefers_sparse)
        if problem.limits or not problem.quadratic:
            return Grams(*problem.fullest_hessian(), limits)
        return self._cache.get("grams", lambda: Grams(problem.A, problem.L, limits))

    def cheapest(self, budget: float) -> tuple[float, str]:
        """The cost of the cheapest Cholesky factor, and its kind.

        M's structure is looked at only if the budget allows it.
        """
        costs, known = self._costs, self._surveyed
        if self._problem.penalty.members * self._problem.L.shape[0] > costs.most_entries:
            return math.inf, "dense"  # Each group has a full block in the Hessian.
        prices = {"dense": costs.cholesky + (0 if "dense" in self.made else costs.grams)}
        if (known or costs.survey <= min(budget, prices["dense"])) and (band := self._grams.band):
            self._surveyed = True
            prices["banded"], grams = costs.banded(band[1]), self._grams
            self._ordered |= 2 * costs.ordering(grams.pattern.nnz) <= min(budget, *prices.values())
            if self._ordered and not grams.tangled:
                analysis = grams.analysis
                prices["sparse"] = costs.sparse_factor(analysis.entries, analysis.operations)
        return min((cost, kind) for kind, cost in prices.items())

    def cholesky(self, lam: float, budget: float) -> Cholesky:
        self.made.add(kind := self.cheapest(budget)[1])
        factor = self._cache.get("cholesky", lambda: self._grams.cholesky(lam, kind), (lam, kind))
        self._lost = -1.0 if factor.shortfall(lam) == 1 else lam
        return factor

    @timed("preconditioner")
    def of_hessian(
        self,
        hessian: tuple[Operator, Operator],
        lam: float,
        extra: Array,
        budget: float,
        for_digits: float = 0.0,
    ) -> Cholesky:
        """The factor of AᵀA + λLᵀL + diag(extra). An infinite entry takes its unknown out.

        If it loses its digits, a QR factor may cost `for_digits`.
        """
        self.made.add(kind := self.cheapest(budget)[1])
        factor = (grams := self._grams.reweighted(*hessian)).cholesky(lam, kind, extra)
        if factor.shortfall(lam) == 1:
            return factor
        if not 0 < self._costs.qr(int(np.isfinite(extra).sum())) <= for_digits:
            return factor
        return unsquared if (unsquared := grams.qr(lam, extra)).shortfall(lam) == 1 else factor

    def dense_grams(self) -> list[Any]:
        """AᵀA; and LᵀL, as a number if it is a multiple of the identity."""
        return self._grams.dense()

    def has_lost_digits(self, lam: float) -> bool:
        return self._lost / NEAR <= lam <= self._lost * NEAR

    def augmented_price(self, lam: float) -> float:
        sparse = lam and self.has_lost_digits(lam) and self.made & {"banded", "sparse"}
        if not (sparse and self._grams.band) or "gsvd" in self.made:
            return math.inf
        price = self._costs.augmented(self._grams.band[1])
        return price if price <= self._costs.gsvd else math.inf

    def augmented(self, lam: float) -> Augmented:
        fit, L = (self._grams.sparse or [None])[0], self._problem.L
        return self._cache.get("lu", lambda: Augmented(fit, L.tocsr(), lam), lam)


@timed("preconditioner")
def gsvd(model: Model, lam: float = math.inf, funds: float = math.inf) -> GSVD:
    """For about that λ; by default for a curve over all."""
    problem, diagonal, equal = model.problem, model.part(Diagonal), model.problem.constraints
    model.part(Factoring).made.add("gsvd")
    mu = lighter_weight(diagonal.fit, diagonal.penalty, lam) if lam < math.inf else None

    def make() -> GSVD:
        with threads.scipy_alone(problem.space.size**3):
            return GSVD(problem.A, problem.L, model.costs.room, equal, mu)

    name = "gsvd" if mu is None else "lighter gsvd"
    return problem.cache.get(name, make, (equal and equal.key, mu))


def _gsvd_price(model: Model, lam: float, funds: float) -> float:
    if "gsvd" in (factoring := model.part(Factoring)).made:
        return 0.0
    return model.costs.gsvd if factoring.has_lost_digits(lam) else math.inf


def _cholesky_price(model: Model, lam: float, funds: float) -> float:
    """A point's weights soon change, so its factor only takes the place of a sparse part."""
    most, parts = math.inf, model.part(Parts)
    if model.point:
        most = SOON * parts.lumped if parts.obstacle is None else 0.0
    price, kind = model.part(Factoring).cheapest(min(funds, most))
    price += model.costs.reweighting(dense=kind == "dense")
    return price if price <= most else math.inf


def _cholesky(model: Model, lam: float, funds: float) -> Inverse | None:
    """One that has lost its digits would move x in a null space of M, if that may have one."""
    factoring, problem = model.part(Factoring), model.problem
    if model.point:
        problem, extra = (
            model.point.majorant(),
            HELD * held(model.point) * model.part(Diagonal).at(lam),
        )
        factor = factoring.of_hessian((problem.A, problem.L), lam, extra, 0.0)
    else:
        factor = factoring.cholesky(lam, funds)
    return factor if factor.shortfall(lam) == 1 or problem.definite(lam) else None


def _augmented_price(model: Model, lam: float, funds: float) -> float:
    """No iteration would find the digits that Cholesky's method has lost, so it need not wait."""
    price = model.part(Factoring).augmented_price(lam)
    return 0.0 if price <= CERTAINTY and model.problem.definite(lam) else price


def _augmented(model: Model, lam: float, funds: float) -> Inverse | None:
    factor = model.part(Factoring).augmented(lam)
    return factor if factor.shortfall(lam) == 1 else None


CHOLESKY = Rung(_cholesky_price, _cholesky, NEAR, follows=True, exact=True)
DECOMPOSITION = Rung(_gsvd_price, gsvd, NEAR, exact=True)
AUGMENTED = Rung(_augmented_price, _augmented, NEAR, exact=True)
