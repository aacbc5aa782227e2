"""Calls that solve one objective after another, each from the minimiser of the last."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._options import Discrepancy
from .._runtime.cache import Cache
from .._types import Array
from .objective import Objective
from .power import Lp
from .smoothing import lower_eps, penalty_eps, rounds, typical_datum

_MOST_REWEIGHTINGS = 50  # The pattern of zeros settles in about ten.
_GROSS = 100.0  # Times a typical datum. An ℓ1 fit does not see how far out an outlier is.
_SLACK = 0.02  # A stage may miss the discrepancy by this share of the last change in x.


@dataclass(frozen=True)
class _ForARule(Lp):
    """An ℓ1 fit with the default smoothing."""

    def __post_init__(self) -> None:
        pass

    _is_exact = False


class Refits:
    """The fits that a call goes through. `first` is the fidelity to start with.

    A default eps is lowered until it follows the residual. And an exact ℓ1 fit meets much of the
    data, which leaves a score no residual to judge by: λ is chosen for the smoothed fit instead.
    For that, gross outliers are cut down. At a small λ, x would take them up, and the errors of so
    large an x would drown the residual.
    """

    def __init__(self, given: Any, lam: Any) -> None:
        self._exact = isinstance(given, Lp) and given._is_exact and isinstance(lam, str) and given
        self.first = _ForARule(1) if self._exact else given
        smoothed = isinstance(given, Lp) and given.eps is None and given.p not in (1, 2)
        self._lowers, self._rounds = smoothed or bool(self._exact), 0

    def start(self, problem: Objective) -> Objective:
        """The first problem, given the one for `first`."""
        self._b = problem.b
        if not self._exact:
            return problem
        rest, most = problem.background[1], _GROSS * typical_datum(problem)
        cut = problem.with_data(problem.b - rest + np.clip(rest, -most, most))
        gross = problem.A.range.any(np.abs(rest) > most)
        return replace(cut, x0=problem.x0) if gross else problem

    def next(
        self, problem: Objective, fit: Any, x: Array, lam: float
    ) -> tuple[Objective, Lp] | None:
        """The problem from its minimiser x on, and its fidelity. An eps of 0 keeps that λ."""
        eps, self._rounds = None, self._rounds + 1
        if self._lowers and self._rounds <= rounds(problem):
            penalty = problem.penalty.value(problem.L @ x) - problem.penalty.least
            weight = problem.fit.largest_weight * problem.A.range.dimension
            eps = lower_eps(problem, fit.eps, x, (lam * max(penalty, 0.0) / weight) ** 0.5)
        if not (eps or self._exact):
            return None
        if not eps:
            self._exact = self._lowers = False
            problem = problem.with_data(self._b)
        return Lp(fit.p, eps)._as_fit(replace(problem, x0=x.copy()))


class Reweightings:
    """For a penalty with p < 1, the default eps and a diagonal L, under a discrepancy.

    At a fixed λ its local minima make the residual jump. So each stage meets the discrepancy with
    a weighted ℓ1 norm, which is convex (Candès, Wakin and Boyd 2008). With differences for L,
    that was measured to take several times as long as the plain search.
    """

    def __init__(self, given: Any, L: Any, lam: Any, tol: float) -> None:
        concave = isinstance(given, Lp) and given.p < 1 and given.eps is None
        diagonal = L is None or (sp.issparse(L) and L.nnz <= L.shape[0])
        self.active = concave and diagonal and isinstance(lam, Discrepancy)
        self.first, self._given, self._goal = Lp(1) if self.active else given, given, tol**0.5
        self.penalty: Any = None  # The one asked for, with its eps, once there has been a stage.
        self.slack = _SLACK * self.active  # For the discrepancy; 0 asks for the usual one.
        self._unweighted: Objective | None = None
        self._rounds, self.change, self.scale = 0, 0.0, 1.0  # λ is over the last, as it was meant.

    def next(self, problem: Objective, x: Array) -> Objective | None:
        """The problem with the weights at its minimiser x; None once that has stopped moving."""
        if not self.active:
            return None
        if self._unweighted is None:
            self._unweighted, self.change = problem, np.inf
            self.penalty = replace(self._given, eps=penalty_eps(problem))
        else:
            self.change = problem.space.norm(x - problem.x0) / (problem.size(x)[0] or 1.0)
        if (self.change <= self._goal and not self.slack) or self._rounds == _MOST_REWEIGHTINGS:
            return None
        rough = self.change > self._goal and self._rounds < _MOST_REWEIGHTINGS - 1
        self.slack = min(self.change, 1) * _SLACK * rough
        L, self._rounds = self._unweighted.L, self._rounds + 1
        term = self.penalty._term(L.range, self.penalty.eps, problem.penalty.members)
        weights = term.weights(L @ x) ** ((1 - self.penalty.p) / (2 - self.penalty.p))
        self.scale = L.range.norm(weights) / max(L.range.dimension, 1) ** 0.5 or 1.0
        return replace(problem, L=L.weighted(weights / self.scale), x0=x.copy(), cache=Cache())

    def objective(self, x: Array, lam: float) -> float:
        """With the penalty that was asked for."""
        problem = self.penalty._as_penalty(self._unweighted, None)[0]
        return float(problem.at(x, lam).value + problem.offset(lam))
