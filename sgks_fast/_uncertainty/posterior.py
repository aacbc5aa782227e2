"""The Gaussian posterior of x, for the prior that L and λ state."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._call import Call, read_lambda
from .._input.system import System
from .._linalg.panels import WIDTH
from .._nonlinear import GaussNewton, Nonlinear
from .._objective import Lp, Objective, read_bounds
from .._objective.bounds import sides_of
from .._operators.base import join, split
from .._plan import Account, preconditioner, sharing
from .._result import Result
from .._rules.curve import measurements
from .._runtime import memory, threads
from .._runtime.clock import Clock
from .._runtime.interrupts import carrying, hand_back
from .._runtime.team import Team
from .._types import Array
from .._warn import warn
from . import estimates
from .inverse import Inverse

_EXACT = 1e-6  # The tol of a solve whose result is returned as it is: 0.1%, and mostly better.
_LEAST_LEFT = 0.5  # With fewer degrees of freedom left, the residual shows no noise.


class Posterior:
    """How sure a solution is. `Solver.posterior` makes one.

    result: the `Result`. Its x is the mean, and the covariance is noise²·(AᵀA + lam·LᵀL)⁻¹.
    noise: the standard deviation of a weighted datum.
    linearized: whether A is the Jacobian of a `Nonlinear` model at that x.
    """

    def __init__(
        self,
        result: Result,
        inverse: Inverse,
        noise: float | None,
        linearized: bool,
        lock: AbstractContextManager[Any],
    ) -> None:
        self.result, self.linearized, self._inverse, self._lock = result, linearized, inverse, lock
        self._problem, self._given = inverse.problem, noise
        self._parts = 1 + self._problem.A.is_complex  # Of a datum, which share its variance.

    def __repr__(self) -> str:
        where = ", linearized at the solution" * self.linearized
        return f"Posterior(lam={self.result.lam:.6g}{where})"

    @contextmanager
    def _solving(self) -> Iterator[Inverse]:
        with carrying(Result, lambda: self.result), self._lock, threads.scope():
            yield self._inverse

    @cached_property
    def dof(self) -> float:
        """The degrees of freedom: the trace of the matrix that takes b to Ax."""
        with self._solving() as inverse:
            return estimates.trace(inverse) / self._parts

    @cached_property
    def noise(self) -> float:
        """As given, or else ‖Ax − b‖ over the root of the degrees of freedom that are left."""
        if self._given is not None:
            return self._given
        with self._solving() as inverse:
            left = measurements(self._problem) - estimates.rough_trace(inverse, WIDTH)
        if left < _LEAST_LEFT:
            raise ValueError(
                "x meets all of the data at this lam, so the residual says nothing of the noise: "
                "give it, as in posterior(b, lam, noise=0.1)"
            )
        return float(self.result.history.residual_norm[-1] * (self._parts / left) ** 0.5)

    @property
    def _scale(self) -> float:
        return float(self.noise / self._parts**0.5)

    def _outside(self, rows: Array) -> Array:
        rows = self._problem.unscaled(rows)
        return join(rows) if self._problem.is_complex else rows

    def samples(self, count: int, rng: Any = 0) -> Array:
        """That many draws of x, as the rows of an array."""
        count, rng = checks.integer(count, "count", 0), checks.generator(rng)
        size = 16 * count * self._problem.space.size
        memory.require(size, f"{count:,} samples", "draw them a few at a time, with one generator")
        with self._solving() as inverse:
            scale, pieces = self._scale, [np.empty((0, self.result.x.size))]
            try:
                for draws in inverse.draws(count, rng, estimates.TOL):
                    pieces.append(self.result.x + scale * self._outside(draws))
            except BaseException as error:
                hand_back(error, samples=np.vstack(pieces))
                raise
        return np.vstack(pieces)

    @cached_property
    def _variances(self) -> Array:
        with self._solving() as inverse:
            values = self._problem.unscaled(np.sqrt(estimates.variances(inverse))) ** 2
        return np.asarray(values.reshape(1 + self._problem.is_complex, -1).sum(0))

    def _rows(self, of: Any) -> Any:
        n = self.result.x.size
        if hasattr(of, "tocsr") or sp.issparse(of):
            rows = sp.csr_array(of.tocsr().reshape(1, -1) if len(of.shape) == 1 else of.tocsr())
            checks.finite(checks.numeric(rows.data, "of"), "of")
        else:
            rows = checks.finite(checks.numeric(of, "of"), "of")
            rows = rows.reshape(1, n) if rows.size == n else rows
        if rows.ndim != 2 or rows.shape[1] != n:
            raise ValueError(f"of has shape {rows.shape}, but x has {n} entries")
        if np.iscomplexobj(rows) and not self._problem.is_complex:
            raise ValueError("of is complex, but x is real")
        return rows

    def std(self, of: Any = None) -> Array:
        """The standard deviation of each unknown; or of each row of the matrix `of` times x.

        The first is exact for a small problem, and otherwise good to a few percent. The second
        takes a solve for each row, and is exact.
        """
        if of is None:
            return np.asarray(self._scale * np.sqrt(self._variances))
        rows, is_complex = self._rows(of), self._problem.is_complex

        def loads(first: int, end: int) -> Array:
            some = rows[first:end].toarray() if sp.issparse(rows) else rows[first:end]
            some = split(some.conj()) if is_complex else np.array(some, float, order="C")
            return self._problem.unscaled(some)

        with self._solving() as inverse:
            forms = estimates.quadratic_forms(inverse, rows.shape[0], loads, _EXACT)
        return np.asarray(self._scale * np.sqrt((1 + is_complex) * forms))

    def resolution(self, index: int) -> Array:
        """What the solve makes of a spike of 1 at that entry of the flat x."""
        n = self.result.x.size
        if checks.integer(index, "index", -n) >= n:
            raise ValueError(f"index is {index}, but x has {n} entries")
        with self._solving() as inverse:
            spike, units = np.eye(1, self._problem.space.size, index % n), self._problem.units
            spike = spike if units is None else spike * units
            return self._outside(inverse.solve(inverse.images(spike)[1], _EXACT)[0])


def require_gaussian(fidelity: Any, penalty: Any, bounds: Any) -> None:
    """Of the caller's own arguments, before any work is done."""
    penalties = penalty if isinstance(penalty, list | tuple) else [penalty]
    for name, term in [("fidelity", fidelity), *(("penalty", each) for each in penalties)]:
        if term is not None and not (isinstance(term, Lp) and term.p == 2):
            raise ValueError(
                f"the posterior needs quadratic terms: with {name}={term!r} it is not Gaussian, "
                "and no covariance describes it"
            )
    sizes = [np.size(side) for side in sides_of(bounds)]
    if read_bounds(bounds, max(sizes)).active:
        raise ValueError(
            "the posterior cannot be used with bounds, which cut it off: it is then not Gaussian, "
            "and x is not its mean. Leave them out, or solve for log x with a Nonlinear model"
        )


def _solved(call: Call, system: System, b: Any, lam: Any) -> tuple[Result, Objective]:
    if isinstance(system.given, Nonlinear):
        with carrying(Result), Clock() as clock:
            method = GaussNewton(call, system, b, clock)
            return method.solve(read_lambda(lam)), method.linear.problem
    result = call.solve(system, b, lam)
    with carrying(Result, lambda: result):
        return result, replace(call, maxiter=None).problem(system, b, result.lam, Team())[0]


def posterior(
    call: Call, system: System, b: Any, lam: Any, noise: Any, lock: AbstractContextManager[Any]
) -> Posterior:
    noise = None if noise is None else checks.real(noise, "noise", positive=True)
    call = call.checked(system.L)
    require_gaussian(call.fidelity, call.penalty, call.bounds)
    if call.comm is not None:
        raise ValueError("the posterior cannot be used with comm")
    with threads.scope():
        result, problem = _solved(call, system, b, lam)
    if not problem.linear:
        raise ValueError("the posterior cannot be used with inequalities")
    with carrying(Result, lambda: result), threads.scope():
        if not result.converged:
            warn(f"The mean of the posterior has not converged. {result.stop_reason.message}")
        automatic = problem.preconditioner or ("auto" if problem.may_factorize else None)
        problem = replace(problem, preconditioner=automatic)
        solves = sharing(problem, result.lam, block=estimates.EXPECTED)
        inverse = Inverse(preconditioner(problem, Account(), solves), result.lam)
    return Posterior(result, inverse, noise, isinstance(system.given, Nonlinear), lock)
