"""`preconditioner="auto"`: start with what is cheap, and buy better once the run has earned it.

A factorization is made when the iterations so far have cost about as much as it will. An easy
problem thus never pays for one, and a hard one pays at most about twice.
"""

from typing import Protocol

import numpy as np

from .._input.problem import Tikhonov
from .._operators.base import COLUMN_PROBES
from .._runtime.clock import timed
from .._types import Array
from .base import Inverse, Preconditioner
from .normal import Normal

# What may be spent on factorizations, over the cost of the iterations: long runs tend to go on.
ALLOWANCE = 1.5
# A measurement of A waits until it adds only this share to the run's products.
_SHARE = 1 / 8
# Columns are in different units if M's diagonal varies more than this. On tomography it varies up
# to a few hundred times, and scaling by it does harm.
_SPREAD = 1e3
# A factorization still serves at this many times its λ.
_STALE = 30.0
# The majorant changes in every iteration, so only a factorization as cheap as this many pays.
_CHEAP_ITERATIONS = 50
# An ℓp penalty curves less than its majorant; this share of the mean weight serves best.
_CURVATURE = 0.3


def _rounded(lam: float) -> float:
    """To a power of two, so that a decision is kept for a λ that only wavers."""
    return float(2.0 ** np.round(np.log2(lam))) if lam else 0.0


class Automatic(Preconditioner):
    """For a quadratic objective, at any λ."""

    def __init__(self, problem: Tikhonov, normal: Normal) -> None:
        super().__init__(problem.space, normal)
        self._problem, self._iterations = problem, 0
        self._factor: tuple[float, Inverse] | None = None
        self._scaled = dict[float, bool]()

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
            self.inverse = self._spectral_at(self._spectral_lam(lam))
            return
        self._problem.products.make_exact()  # These problems need all of their digits.

    def _factorization(self, lam: float) -> Inverse | None:
        earned = ALLOWANCE * self._iterations * self.normal.iteration_cost
        return self.normal.factorization(lam, earned - self.normal.spent)

    def _badly_scaled(self, lam: float) -> bool:
        passes = 1 if self._problem.A.has_entries else COLUMN_PROBES / 2
        if passes > _SHARE * self._iterations:
            return False
        lam = _rounded(lam)
        if lam not in self._scaled:
            least, largest = self.space.extremes(self.normal.diagonal.at(lam))
            self._scaled[lam] = largest > _SPREAD * least and (
                self.normal.definite(lam) or self.normal.diagonal.finds_unique_minimiser(lam)
            )
        return self._scaled[lam]

    def _spectral_lam(self, lam: float) -> float:
        return lam

    def _spectral_at(self, lam: float) -> Inverse | None:
        if not self.normal.definite(lam) or self.normal.small:
            return None
        spectral = self.normal.spectral
        return spectral.at(lam) if spectral and spectral.pays(_rounded(lam)) else None


class Majorant(Protocol):
    """The quadratic model of an ℓp–ℓq objective at the current x."""

    x: Array
    gradient: Array

    def majorant(self) -> Tikhonov: ...

    def mean_weight(self) -> float:
        """Of the penalty's rows."""


class Reweighting(Automatic):
    """For ℓp–ℓq. It factorizes the current majorant again and again where that is cheap."""

    def __init__(self, problem: Tikhonov, normal: Normal, model: Majorant) -> None:
        super().__init__(problem, normal)
        self._model, self._since = model, 0

    def _factorization(self, lam: float) -> Inverse | None:
        self._since += 1
        budget = min(ALLOWANCE * self._since, _CHEAP_ITERATIONS) * self.normal.iteration_cost
        if self.normal.cholesky_cost(budget) > budget:
            return None
        self._since = 0
        return Normal(self._model.majorant()).factorization(lam, _CHEAP_ITERATIONS * budget)

    def _spectral_lam(self, lam: float) -> float:
        if self._problem.terms[0].p != 2:  # The data's weights make A uneven.
            return 0.0
        return _rounded(_CURVATURE * lam * self._model.mean_weight())
