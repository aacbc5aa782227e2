"""The minimiser of a quadratic objective within bounds, where M can be factorized.

Projected steps crawl when M is ill-conditioned, as for an inverse Laplace transform. An interior
point method (Mehrotra 1992) finds the bounds that are met in a few tens of factorizations however
ill-conditioned it is, and active-set steps (Lawson and Hanson 1974) make that exact.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._linalg.space import EPS
from .._objective import Objective
from .._types import Array
from .cholesky import Cholesky
from .normal import Normal

FACTORS = 25  # What a solution from nothing is expected to take.
ACTIVE_STEPS = 40  # And one by active-set steps, whose factors leave out what is at a bound.
_WARM_STEPS, _INTERIOR_STEPS, _LAST_STEPS = 8, 60, 200
_TO_BOUNDARY = 0.995  # Of the way, for an interior step.
_SIGNS = np.array([[1.0], [-1.0]])  # Row 0 is for the lower bounds, and row 1 for the upper.


class Solution(NamedTuple):
    x: Array
    factor: Cholesky  # Of M, without the unknowns that are at a bound.
    exact: bool  # Whether x is shown to be the minimiser.
    factorizations: int


class Constrained:
    """One solution, from a feasible x. `budget` chooses between a dense and a banded factor."""

    def __init__(self, problem: Objective, normal: Normal, lam: float, budget: float) -> None:
        self._problem, self._normal, self._lam, self._budget = problem, normal, lam, budget
        box = problem.bounds.lower, problem.bounds.upper
        self._bounds = np.broadcast_to(box, (2, problem.space.size))
        self._count = 0

    def _factorize(self, extra: Array) -> Cholesky:
        self._count += 1
        return self._normal.shifted(self._lam, extra, self._budget)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        problem, gradient = self._problem, np.empty(x.size)
        misfit = problem.A.fused(x, problem.b, None, gradient)
        return misfit + self._lam * problem.L.add_normal(self._lam, x, gradient), gradient

    def _met(self, x: Array, gradient: Array) -> Array:
        """Which unknowns are pushed against a bound."""
        return np.asarray(((x == self._bounds) & (_SIGNS * gradient >= 0)).any(0))

    def _active_set(self, x: Array, held: Array, steps: int) -> tuple[Solution, bool]:
        """Newton steps as far as the first bound. Also says whether they came to an end."""
        x, (least, gradient), first = x.copy(), self._evaluate(x), True
        for _ in range(steps):
            factor = self._factorize(np.where(held, np.inf, 0.0))
            for _ in range(2):  # The second step mends the rounding of the first.
                step = -factor.solve(self._lam, gradient)
                ahead = np.where(step < 0, *self._bounds)
                room = np.divide(ahead - x, step, out=np.full(x.size, np.inf), where=step != 0)
                t = min(room.min(), 1.0)
                x = np.clip(np.where(room <= t, ahead, x + t * step), *self._bounds)
                value, gradient = self._evaluate(x)
                if t < 1:
                    held = held | (room <= t)
                    break
            else:
                wrong = held & ~self._met(x, gradient)
                if not wrong.any() or not (first or value < least * (1 - 8 * EPS)):
                    return Solution(x, factor, factor.exact_at(self._lam), self._count), True
                held, least, first = held & ~wrong, value, False
        return Solution(x, factor, False, self._count), False

    def _interior(self, x: Array) -> tuple[Array, Array]:
        """A point near the minimiser, and which unknowns are at a bound there."""
        (lower, upper), roots = self._bounds, np.sqrt(self._normal.diagonal.at(self._lam))
        fixed = lower == upper
        finite = np.isfinite(self._bounds) & ~fixed
        size = max(np.sqrt(self._evaluate(x)[0] / x.size), np.mean(np.abs(x) * roots))
        margin = np.minimum(size / roots, (upper - lower) / 3)
        x = np.clip(x, lower + margin, upper - margin)
        slack = np.where(finite, np.maximum(_SIGNS * (x - self._bounds), margin), 1.0)
        (value, gradient), falling = self._evaluate(x), np.zeros(finite.shape, bool)
        dual = finite * (size * np.mean(np.abs(gradient) / roots) + size**2) / slack
        floor = EPS * value
        for _ in range(_INTERIOR_STEPS):
            gap = float(np.sum(slack * dual))
            if gap <= EPS * max(value, floor):
                break
            factor = self._factorize(np.where(fixed, np.inf, (dual / slack).sum(0)))
            target = np.zeros(slack.shape)
            for _ in range(2):  # A predictor, and its corrector.
                step = factor.solve(self._lam, (_SIGNS * target / slack).sum(0) - gradient)
                ds = finite * _SIGNS * step
                dz = (target - dual * ds) / slack - dual
                shares = ds / slack, dz / np.where(finite, dual, 1.0)
                t = _TO_BOUNDARY / max(-np.min(shares), _TO_BOUNDARY)
                left = np.sum((slack + t * ds) * (dual + t * dz)) / gap
                target = finite * (left**3 * gap / finite.sum() - ds * dz)
            x, slack, dual = x + t * step, slack + t * ds, dual + t * dz
            (value, gradient), falling = self._evaluate(x), finite & (shares[0] < shares[1])
        falling &= np.where(finite, slack, np.inf) <= np.where(finite, slack, np.inf)[::-1]
        x = np.select(list(falling), [lower, upper], np.clip(x, lower, upper))
        return x, falling.any(0) | fixed

    def solve(self, x: Array) -> Solution:
        """Its x is no worse than the one given."""
        before, gradient = self._evaluate(x)
        held, price = self._met(x, gradient), partial(self._normal.series_cost, budget=self._budget)
        cheaper = price(FACTORS) / price(1, free=int(np.sum(~held))) / 2
        solution, ended = self._active_set(x, held, max(_WARM_STEPS, int(cheaper)))
        if not ended:
            steps = int(np.clip(self._budget / price(1), _WARM_STEPS, _LAST_STEPS))
            other = self._active_set(*self._interior(solution.x), steps)[0]
            better = self._evaluate(other.x)[0] <= self._evaluate(solution.x)[0] * (1 + 1e3 * EPS)
            solution = other if better else solution._replace(factorizations=self._count)
        worse = not solution.exact and self._evaluate(solution.x)[0] > before
        return solution._replace(x=x.copy()) if worse else solution
