"""The Gaussian posterior of x, for the prior that L and λ state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from .. import _checks as checks
from .._linalg.panels import WIDTH
from .._objective import Objective
from .._operators.base import join, split
from .._plan import Account, preconditioner, sharing
from .._result import Result
from .._types import Array
from . import estimates
from .inverse import Inverse
from .posterior import Guard, Posterior

_EXACT = 1e-6  # The tol of a solve whose result is returned as it is: 0.1%, and mostly better.


class Gaussian(Posterior):
    def __init__(
        self, result: Result, problem: Objective, noise: float | None, guard: Guard
    ) -> None:
        automatic = problem.preconditioner or ("auto" if problem.may_factorize else None)
        problem = replace(problem, preconditioner=automatic)
        solves = sharing(problem, result.lam, block=estimates.EXPECTED)
        self._inverse = Inverse(preconditioner(problem, Account(), solves), result.lam)
        super().__init__(result, problem, noise, guard)
        self.linearized = result.evaluations > 0

    def _trace(self, rough: bool) -> float:
        inverse = self._inverse
        return estimates.rough_trace(inverse, WIDTH) if rough else estimates.trace(inverse)

    def _misfit(self) -> float:
        return float(self.result.history.residual_norm[-1])

    def _outside(self, rows: Array) -> Array:
        rows = self._problem.unscaled(rows)
        return join(rows) if self._problem.is_complex else rows

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        for draws in self._inverse.draws(count, rng, estimates.TOL):
            yield self.result.x + self._scale * self._outside(draws)

    @cached_property
    def _variances(self) -> Array:
        with self._guard():
            values = self._problem.unscaled(np.sqrt(estimates.variances(self._inverse))) ** 2
        return np.asarray(values.reshape(1 + self._problem.is_complex, -1).sum(0))

    def _std(self, rows: Any) -> Array:
        if rows is None:
            return np.asarray(self._scale * np.sqrt(self._variances))
        is_complex = self._problem.is_complex

        def loads(first: int, end: int) -> Array:
            some = rows[first:end].toarray() if sp.issparse(rows) else rows[first:end]
            some = split(some.conj()) if is_complex else np.array(some, float, order="C")
            return self._problem.unscaled(some)

        with self._guard():
            forms = estimates.quadratic_forms(self._inverse, rows.shape[0], loads, _EXACT)
        return np.asarray(self._scale * np.sqrt((1 + is_complex) * forms))

    def _interval(self, tail: float) -> tuple[Array, Array]:
        reach = -ndtri(tail) * self.std() * ((1 + 1j) / 2**0.5 if self._problem.is_complex else 1)
        return self.result.x - reach, self.result.x + reach

    def _covariance(self) -> Array:
        problem, size = self._problem, self._problem.space.size
        with self._guard():
            pieces = self._inverse.in_pieces(size, lambda i, j: np.eye(j - i, size, i))
            rows = [self._inverse.solve(problem.unscaled(unit), _EXACT**2) for _, unit in pieces]
        matrix = self._outside(np.vstack(rows)).T
        if problem.is_complex:
            matrix = matrix[:, : size // 2] - 1j * matrix[:, size // 2 :]
        return np.asarray(self._scale**2 / 2 * (matrix + matrix.conj().T))

    def resolution(self, index: int) -> Array:
        n, inverse = self.result.x.size, self._inverse
        if checks.integer(index, "index", -n) >= n:
            raise ValueError(f"index is {index}, but x has {n} entries")
        with self._guard():
            spike, units = np.eye(1, self._problem.space.size, index % n), self._problem.units
            spike = spike if units is None else spike * units
            return self._outside(inverse.solve(inverse.images(spike)[1], _EXACT)[0])
