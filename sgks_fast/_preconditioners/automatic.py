"""`preconditioner="auto"`: start with what is cheap, and buy better once the run has earned it.

A factorization is made when the iterations so far have cost about as much as it will. An easy
problem thus never pays for one, and a hard one pays at most about twice.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._input.problem import Tikhonov
from .._operators.base import COLUMN_PROBES
from .._runtime.clock import timed
from .base import Inverse, Preconditioner
from .normal import Normal
from .spectral import Spectral

# What may be spent on factorizations, over the cost of the iterations: long runs tend to go on.
_ALLOWANCE = 1.5
# A measurement of A waits until it adds only this share to the run's products.
_SHARE = 1 / 8
# Columns are in different units if M's diagonal varies more than this. On tomography it varies up
# to a few hundred times, and scaling by it does harm.
_SPREAD = 1e3
# A factorization still serves at this many times its λ.
_STALE = 30.0
# The majorant changes in every iteration, so only a factorization as cheap as this many pays.
_CHEAP_ITERATIONS = 50


def _rounded(lam: float) -> float:
    """To a power of two, so that a decision is kept for a λ that only wavers."""
    return float(2.0 ** np.round(np.log2(lam))) if lam else 0.0


class Automatic(Preconditioner):
    """For a quadratic objective, at any λ."""

    def __init__(self, problem: Tikhonov, normal: Normal) -> None:
        super().__init__(problem.space, normal)
        self._problem, self._iterations = problem, 0
        self._factor: tuple[float, Inverse] | None = None
        self._scaled, self._paying = dict[float, bool](), dict[float, bool]()

    @timed("preconditioner")
    def prepare(self, lam: float) -> None:
        self._iterations += 1
        found = self._factorization(lam)
        if found is not None:
            self._factor = lam, found
        if self._factor and self._factor[0] / _STALE <= lam <= self._factor[0] * _STALE:
            self.inverse = self._factor[1]
        elif self._badly_scaled(lam):
            self.inverse = self.normal.diagonal
        else:
            spectral = self._spectral if self._wants_spectral(lam) else None
            self.inverse = spectral if spectral and self._pays(spectral, _rounded(lam)) else None
            return
        self._problem.products.make_exact()  # These problems need all of their digits.

    def _factorization(self, lam: float) -> Inverse | None:
        earned = _ALLOWANCE * self._iterations * self.normal.iteration_cost
        return self.normal.factorization(lam, earned - self.normal.spent)

    def _badly_scaled(self, lam: float) -> bool:
        passes = 1 if self._problem.A.has_entries else COLUMN_PROBES / 2
        if passes > _SHARE * self._iterations:
            return False
        lam = _rounded(lam)
        if lam not in self._scaled:
            diagonal = self.normal.diagonal.at(lam)
            self._scaled[lam] = np.max(diagonal) > _SPREAD * np.min(diagonal) and (
                self.normal.definite(lam) or self.normal.diagonal.finds_unique_minimiser(lam)
            )
        return self._scaled[lam]

    def _pays(self, spectral: Spectral, lam: float) -> bool:
        if lam not in self._paying:
            self._paying[lam] = spectral.pays(lam)
        return self._paying[lam]

    def _wants_spectral(self, lam: float) -> bool:
        return self._problem.quadratic and self.normal.definite(lam) and not self.normal.small

    @cached_property
    def _spectral(self) -> Spectral | None:
        known = self._problem.null_space.differences
        if known is None or not (known.order or self._problem.A.blur):
            return None
        return Spectral(self._problem, known, lambda: self.normal.diagonal)


class Reweighting(Automatic):
    """For ℓp–ℓq: factorizes the current majorant again and again, where that is cheap."""

    def __init__(self, problem: Tikhonov, majorant: Callable[[], Tikhonov]) -> None:
        super().__init__(problem, Normal(problem))
        self._majorant, self._since = majorant, 0

    def _factorization(self, lam: float) -> Inverse | None:
        self._since += 1
        budget = min(_ALLOWANCE * self._since, _CHEAP_ITERATIONS) * self.normal.iteration_cost
        if self.normal.cholesky_cost(budget) > budget:
            return None
        self._since = 0
        return Normal(self._majorant()).factorization(lam, _CHEAP_ITERATIONS * budget)
