"""`preconditioner="auto"` within bounds."""

import numpy as np

from .._input.problem import Tikhonov
from .._types import Array
from .automatic import ALLOWANCE, Majorant, Reweighting
from .base import Inverse
from .constrained import FACTORS, Constrained
from .normal import TRIFLE, Normal

# Cosine modes model the unknowns that are free badly if more than this share is held. Dear
# transforms then cost more than they save.
_MOST_HELD = 0.1


class Bounded(Reweighting):
    """Solves the majorant within the bounds whenever the iterations have earned that.

    In between, the factor from that solution serves.
    """

    def __init__(self, problem: Tikhonov, normal: Normal, model: Majorant) -> None:
        super().__init__(problem, normal, model)
        self._target: Array | None = None
        self._expected, self._solved_at, self._crowded = FACTORS, -1.0, False

    def shortcut(self) -> Array | None:
        target, self._target = self._target, None
        return target

    def _factorization(self, lam: float) -> Inverse | None:
        self._since += 1
        normal, quadratic = self.normal, self._problem.quadratic
        budget = ALLOWANCE * self._since * normal.iteration_cost
        if lam != self._solved_at:  # What one λ has earned, the next need not earn again.
            budget = max(budget, TRIFLE * quadratic, normal.spent)
        if normal.series_cost(self._expected, budget) > budget:
            return None
        if not quadratic and normal.cholesky_cost(budget) > budget:
            return None
        model = self._model.majorant()
        solver = Constrained(model, normal if quadratic else Normal(model), lam, budget)
        solution = solver.solve(self._model.x)
        self._target, self._since, self._solved_at = solution.x, 0, lam
        self._expected, normal.spent = solution.factorizations, max(normal.spent, budget)
        return solution.factor

    def _spectral_lam(self, lam: float) -> float:
        return lam if self._problem.quadratic else super()._spectral_lam(lam)

    def _spectral_at(self, lam: float) -> Inverse | None:
        inverse, spectral = super()._spectral_at(lam), self.normal.spectral
        if inverse is None or (spectral and spectral.cheap):
            return inverse
        held = np.mean(self.space.sample(self._model.gradient) == 0)
        self._crowded = held > _MOST_HELD / (1 + self._crowded)  # So that it does not waver.
        return None if self._crowded else inverse
