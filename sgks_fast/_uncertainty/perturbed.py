"""Solves with noise added to b and, under a squared penalty, to Lx (Bardsley and Hansen 2020)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._batch.routes import ByActiveSets, errors
from .._call import Call
from .._methods.small import Small
from .._objective import Objective
from .._plan import Account, batches, preconditioner
from .._result import Result
from .._types import Array


class Noise(NamedTuple):
    """Standard normal entries for b and for Lx, and the standard deviation that each stands for."""

    of_data: Array
    sigma: float
    of_prior: Array
    spread: float


@dataclass
class Perturbed(Call):
    noise: Any = None

    def problem(self, *arguments: Any, **more: Any) -> tuple[Objective, dict[str, Any]]:
        problem, terms = super().problem(*arguments, **more)
        of_data, sigma, of_prior, spread = self.noise
        fit, change = problem.fit.redrawn(of_data, sigma)
        problem = problem.centred(spread * of_prior) if spread else problem
        changes = {"fit": fit, "data": problem.data + change, "x0": problem.x0}
        return replace(problem.with_data(problem.b + change), **changes), terms  # type: ignore[arg-type]


class Solves:
    """`solve` runs a call for the caller's own A, L and b, at the λ of the result."""

    def __init__(
        self, call: Call, solve: Callable[[Call], Result], problem: Objective, result: Result
    ) -> None:
        own: dict[str, Any] = {"x0": result.x, "x_true": None, "callback": None, "maxiter": None}
        own |= {"progress": False, "keep_basis": False}
        own |= {"penalty": result.penalty, "fidelity": result.fidelity}
        self._call, self._solve = Perturbed(**vars(call) | own), solve
        self._problem, self._lam, self._route = problem, result.lam, None
        self.has_prior = problem.penalty.quadratic and result.lam > 0
        plan = preconditioner(problem, Account())
        if not result.evaluations and batches.by_active_sets(plan, 1_000):
            if self.has_prior:  # The penalty joins the fit, so that its rows have data too.
                roots = np.full(problem.L.shape[0], result.lam**0.5)
                problem = problem.damped(problem.L.weighted(roots), np.zeros(problem.space.size))
            self._route = ByActiveSets(problem, Small(preconditioner(problem, Account()).model))

    @property
    def at_once(self) -> bool:
        return self._route is not None

    def solve(self, noise: Noise, tol: float) -> tuple[Array, Array]:
        """For rows of noise: x and its relative error, for each."""
        of_data, sigma, of_prior, spread = noise
        X, error = [None] * len(of_data), np.full(len(of_data), np.inf)
        if route := self._route:
            changes = [sigma * of_data] + [spread * self._lam**0.5 * of_prior] * self.has_prior
            lams = np.full(len(X), 0.0 if self.has_prior else self._lam)
            found = route.solve(route.problem.b + np.hstack(changes), lams)
            X, error = self._problem.export(found.X), errors(self._problem, found)  # type: ignore[assignment]
        for k in np.flatnonzero(~(error <= tol**0.5)):
            own = Noise(of_data[k], sigma, of_prior[k], spread)
            result = self._solve(replace(self._call, noise=own, tol=tol))
            X[k], error[k] = result.x, result.error  # type: ignore[call-overload]
        return np.asarray(X), error
