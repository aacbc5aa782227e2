"""When a problem with bounds or other terms buys Newton's method, and what inverts its Hessians."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._preconditioners import Inverse
from .._preconditioners.constrained import Bordered, constrained
from .._preconditioners.costs import CERTAINTY, CHEAP, PRECAUTION
from .._preconditioners.diagonal import Diagonal, tied
from .._preconditioners.factoring import Factoring
from .._preconditioners.iterated import Iterated
from .._preconditioners.saddle import Saddle
from .._types import Array
from .plan import Choice
from .preconditioning import Preconditioner

CHOICE = Choice(
    "the Hessian, in Newton's method",
    "solving with it costs less than the iterations that it saves",
)
_STEPS = 25  # The factors that a solution from nothing is expected to take.
_INTERIOR_STEPS = 16  # The same for the interior point method alone, which terms with a kink take.
_ACTIVE_STEPS = 40  # Active-set steps take more, but they leave out what is at a bound.
_NEAR = 6  # The factors that it takes from near the minimiser.
_WARM = 8  # Active-set steps are tried this often at least, before an interior point method is.
_MOST = 200  # And no more than this many follow it.
_PRODUCTS = 4  # The iterations that the work around each factor is worth.
_INNER = 20  # The iterations of a step by conjugate gradients, where a factor would cost more.
_STIFFER = 1.5  # What their preconditioner costs, beside one for the majorant.
_KINKED = 300  # The iterations that multipliers take on all but easy problems.
_CLOSE = 2.0  # A change of λ by less than this factor is small.
_PATIENT = 1.1  # The prices are looked at again once the funds have grown by this factor.


def direct_work(preconditioner: Preconditioner) -> float:
    """What the expensive solutions by Newton's method have cost, in iterations."""
    paid = sum(preconditioner.account.paid.get("expensive newton", ()))
    return paid / preconditioner.model.costs.iteration


class Newton:
    """For one point."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self._model, self._account = preconditioner.model, preconditioner.account
        self._usual = _INTERIOR_STEPS if self._model.problem.kinked else _STEPS
        self._expected, self._solved_at, self._looked_at = self._usual, -1.0, (-1.0, 0.0)

    def _by_factors(self, count: int, funds: float, free: int | None = None) -> float:
        """The price of that many steps, with what they share. Few unknowns may be left `free`."""
        factoring, costs = self._model.part(Factoring), self._model.costs
        price, kind = factoring.cheapest(funds / count)
        if price == math.inf:
            return price
        shared = costs.grams if kind == "dense" and kind not in factoring.made else 0.0
        each = price - shared if kind != "dense" or free is None else costs.dense_factor(free)
        around = (_PRODUCTS + costs.constraints) * costs.iteration
        return shared + count * (each + costs.reweighting(kind == "dense") + around)

    def _by_iterating(self, count: int) -> float:
        """The same by conjugate gradients, with the sparse part that the run has shown to serve."""
        held, costs = self._account.held, self._model.costs
        if not (held and held.inverse.inverts_penalty):
            return math.inf
        inner = _INNER * (1 + costs.constraints) * (costs.iteration + held.inverse.cost)
        return count * (_STIFFER * held.price + inner)

    def _by_saddle(self, count: int) -> float:
        saddle = self._model.part(Saddle.of)
        around = (_PRODUCTS + self._model.costs.constraints) * self._model.costs.iteration
        return count * (saddle.price + around) if saddle else math.inf

    def _price(self, count: int, funds: float, free: int | None = None) -> float:
        if (price := self._by_saddle(count)) < math.inf:
            return price
        return min(self._by_factors(count, funds, free), self._by_iterating(count))

    def invert(self, roots: Sequence[Any], lam: float, extra: Array, funds: float) -> Inverse:
        """The Hessian with those roots, plus diag(extra). An infinite entry fixes its unknown."""
        model, held, free = self._model, self._account.held, np.isfinite(extra)
        problem = model.problem
        inverse: Inverse
        if saddle := model.part(Saddle.of):
            inverse = saddle.factorized(roots, lam, extra)
        elif (
            lam
            and held
            and self._by_iterating(_STEPS) < self._by_factors(_STEPS, funds, int(free.sum()))
        ):
            hessian = problem.hessian(roots)
            stiff = tied(model, problem.with_hessian(*hessian), lam, ~free, extra)
            rough = held.rung.build(stiff, lam, _STIFFER * max(funds / _STEPS, 2 * held.price))
            inverse = Iterated(hessian, extra, rough or model.part(Diagonal))
        else:
            factoring, for_digits = model.part(Factoring), max(funds, CERTAINTY) / _STEPS
            inverse = factoring.of_hessian(problem.hessian(roots), lam, extra, funds, for_digits)
        for limit, root in zip(problem.limits, roots[2:], strict=True):
            if limit.bordering:
                inverse = Bordered(inverse, lam**0.5 * root[:, None] * limit.C.toarray(), lam)
        return constrained(model, inverse, lam, extra == 0) if problem.constraints else inverse

    def due(self, lam: float, x: Array) -> float:
        """The funds for a solution, if they cover its price; or else 0."""
        account, bounds = self._account, self._model.problem.bounds
        funds = account.funds("newton")
        if lam == self._looked_at[0] and funds <= self._looked_at[1] * _PATIENT:
            return 0.0
        self._looked_at = lam, funds
        if lam != self._solved_at:  # What one λ has earned, the next need not earn again.
            plainly_hard = _KINKED * self._model.costs.iteration * self._model.problem.kinked
            if self._model.part(Saddle.of):  # Multipliers would have to cross the whole curve.
                plainly_hard = self._by_saddle(self._usual)
            # An interior point method starts afresh, where multipliers follow a small change.
            follows = (
                self._model.problem.kinked and 1 / _CLOSE < lam / (self._solved_at or -1) < _CLOSE
            )
            earned = () if follows else account.paid.get("newton", ())
            funds = max(funds, CHEAP, plainly_hard, *earned)
            self._expected = min(self._expected, self._usual)
        if funds and self._price(self._expected, funds) <= funds:
            return funds
        active_set = bounds.active and not self._model.problem.kinked
        if not (funds and active_set) or self._price(_ACTIVE_STEPS, funds, 0) > funds:
            return 0.0
        steps = max(_ACTIVE_STEPS, self._expected)
        return funds * (self._price(steps, funds, bounds.free(x)) <= funds)

    def affords_a_check(self, funds: float) -> bool:
        return (
            funds > 0
            and self._price(self._usual if self._model.problem.kinked else _NEAR, funds) <= funds
        )

    def warm_steps(self, funds: float, free: int) -> int:
        """The active-set steps to try first: for half the price of an interior point method."""
        return max(_WARM, int(self._price(_STEPS, funds) / self._price(1, funds, free) / 2))

    def last_steps(self, funds: float) -> int:
        """Those that may follow it, or that a problem without bounds may take."""
        return int(min(max(funds / self._price(1, funds), 2 * _STEPS), _MOST))

    def solved(self, lam: float, factors: int, funds: float) -> None:
        self._solved_at, self._looked_at = lam, (lam, 0.0)
        self._expected = self._usual if self._model.problem.kinked else factors
        self._account.pay("newton", funds)
        if PRECAUTION < (price := self._price(factors, funds)) < math.inf:
            self._account.pay("expensive newton", price)
