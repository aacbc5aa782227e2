"""A posterior that is not Gaussian, as the solves of perturbed problems describe it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._methods.error import aim
from .._objective import Lp, Objective
from .._result import Result
from .._rules.curve import measurements
from .._types import Array
from .estimates import TOL
from .perturbed import Noise, Solves
from .posterior import Guard, Posterior

_SAMPLES = 200  # They give a standard deviation to 5%.
_SAMPLES_IN_A_BATCH = 2000  # And these to 1.6%, where one kernel solves them all.
_IN_A_TAIL = 5  # The fewest samples beyond each end of an interval.
_ROUGH_PAIRS, _PAIRS = 4, 64  # The solves with opposite noise that estimate the degrees of freedom.
_NUDGE = 0.3  # Of the noise, for those solves: x should still follow b about linearly.
_RESOLVED = 0.1  # The error of a solve may be this share of the distance between samples.
_TOLS = TOL, 1e-6, 1e-8, 1e-11
_FAILED = 0.05  # The share of the solves that may end with a larger error.
_ENTRIES = 2**20  # Of the noise that a batch draws at a time.


class Sampled(Posterior):
    def __init__(
        self,
        result: Result,
        problem: Objective,
        noise: float | None,
        guard: Guard,
        solves: Solves,
    ) -> None:
        super().__init__(result, problem, noise, guard)
        self._solves, self._kept = solves, np.empty((0, result.x.size))
        self._y = problem.unknowns(result.x)
        self._residual = problem.A @ self._y - problem.b

    def _misfit(self) -> float:
        return float(self._problem.fit.noise(self._residual) ** 0.5)

    def _noise(self, count: int, rng: np.random.Generator, sigma: float, prior: bool) -> Noise:
        problem, fit, spread = self._problem, self.result.fidelity, 0.0
        if prior := prior and self._solves.has_prior:
            # The objective is the log of a density once it is divided by this variance.
            weight = math.hypot(sigma, fit.eps or 0.0) ** (fit.p - 2) if isinstance(fit, Lp) else 1
            spread = sigma * (weight / self.result.lam) ** 0.5
        drawn = rng.standard_normal((count, problem.b.size + prior * problem.L.shape[0]))
        of_data, of_prior = np.split(drawn, [problem.b.size], axis=1)
        if self._solves.has_prior and not prior:
            of_prior = np.zeros((count, problem.L.shape[0]))
        return Noise(of_data * problem.measured, sigma, of_prior, spread)

    def _resolving(self, sigma: float, prior: bool) -> tuple[float, float]:
        """The tol at which solves tell such samples apart, and the error that they may have."""
        noise = self._noise(2, np.random.default_rng(0), sigma, prior)
        size = self._problem.size(self._y)[0]
        for tol in _TOLS:
            X, error = self._solves.solve(noise, tol)
            apart = self._problem.space.norm(np.subtract(*map(self._problem.unknowns, X)))
            if (error.max() if self._solves.at_once else aim(tol)) * size <= _RESOLVED * apart:
                break
        return tol, max(_RESOLVED * apart / (size or 1.0), TOL**0.5)

    def _trace(self, rough: bool) -> float:
        """How Ax follows a little noise in b, on average (Ye 1998)."""
        problem = self._problem
        pairs = _ROUGH_PAIRS if rough and not self._solves.at_once else _PAIRS
        size = self._misfit() or TOL * problem.A.range.norm(problem.data)
        if not (sigma := _NUDGE * size / measurements(problem) ** 0.5):
            return 0.0
        (tol, _), rng, total = self._resolving(sigma, False), np.random.default_rng(0), 0.0
        for _ in range(pairs // (count := pairs if self._solves.at_once else 1)):
            noise = self._noise(count, rng, sigma, False)
            signs = np.sign(noise.of_data)
            ends = (self._solves.solve(noise._replace(of_data=e), tol)[0] for e in (signs, -signs))
            for e, up, down in zip(signs, *ends, strict=True):
                change = problem.A @ (problem.unknowns(up) - problem.unknowns(down))
                total += e @ problem.fit.in_units_of_noise(self._residual, change)
        return max(total / (2 * sigma * pairs), 0.0)

    @cached_property
    def _accuracy(self) -> tuple[float, float]:
        return self._resolving(self._scale, True)

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        (tol, allowed), failed = self._accuracy, 0
        width = max(_ENTRIES // self._problem.b.size * self._solves.at_once, 1)
        for first in range(0, count, width):
            noise = self._noise(min(width, count - first), rng, self._scale, True)
            X, error = self._solves.solve(noise, tol)
            if (failed := failed + int(np.sum(~(error <= allowed)))) > _FAILED * count:
                raise ValueError(
                    "the solves of perturbed problems do not converge, so the data and L may leave "
                    "x undetermined: raise lam, or add bounds"
                )
            yield X

    def _enough(self, count: int = 0) -> Array:
        count = max(count, _SAMPLES_IN_A_BATCH if self._solves.at_once else _SAMPLES)
        if (lacking := count - len(self._kept)) > 0:
            self._kept = np.vstack([self._kept, self.samples(lacking, rng=len(self._kept))])
        return self._kept[:count]

    def _std(self, rows: Any) -> Array:
        samples = self._enough().T
        return np.asarray(np.std(samples if rows is None else rows @ samples, axis=1, ddof=1))

    def _interval(self, tail: float) -> tuple[Array, Array]:
        samples = self._enough(round(_IN_A_TAIL / tail))
        # Weibull's rule makes a further sample fall outside with just that chance.
        ends = np.quantile(samples.view(float), [tail, 1 - tail], axis=0, method="weibull")
        low, high = np.ascontiguousarray(ends).view(samples.dtype)
        return low, high

    def _covariance(self) -> Array:
        return np.atleast_2d(np.cov(self._enough().T))
