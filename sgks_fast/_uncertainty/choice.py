"""Solves, and chooses how the posterior is described."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._call import Call, read_lambda
from .._input.system import System
from .._nonlinear import GaussNewton, Nonlinear
from .._objective import Objective, read_bounds
from .._result import Result
from .._runtime import threads
from .._runtime.clock import Clock
from .._runtime.interrupts import carrying
from .._runtime.team import Team
from .._warn import warn
from .estimates import EXPECTED
from .gaussian import Gaussian
from .perturbed import Solves
from .posterior import Posterior
from .sampled import Sampled

_OUT_OF_REACH = 4.0  # A bound that is this many standard deviations away cuts off nothing.


def _solved(call: Call, system: System, b: Any, lam: Any) -> tuple[Result, GaussNewton | None]:
    if not isinstance(system.given, Nonlinear):
        return call.solve(system, b, lam), None
    with carrying(Result), threads.scope(), Clock() as clock:
        method = GaussNewton(call, system, b, clock)
        return method.solve(read_lambda(lam)), method


def _if_unbounded(result: Result, problem: Objective, *more: Any) -> Gaussian | None:
    """For a few unknowns whose bounds are too far away to matter."""
    bounds, y = problem.bounds, problem.unknowns(result.x)
    if not problem.quadratic or problem.limits or not bounds.free(y) == y.size <= EXPECTED:
        return None
    with suppress(ValueError):  # Only the bounds may make the variance finite.
        free = Gaussian(result, replace(problem, bounds=read_bounds(None, y.size)), *more)
        room = problem.unscaled(np.minimum(y - bounds.lower, bounds.upper - y))
        if (room > _OUT_OF_REACH * free.std()).all():
            return free
    return None


def posterior(
    call: Call, system: System, b: Any, lam: Any, noise: Any, lock: AbstractContextManager[Any]
) -> Posterior:
    noise = None if noise is None else checks.real(noise, "noise", positive=True)
    call = call.checked(system.L)
    if call.comm is not None:
        raise ValueError("the posterior cannot be used with comm")
    result, method = _solved(call, system, b, lam)

    @contextmanager
    def guard() -> Iterator[None]:
        with carrying(Result, lambda: result), lock, threads.scope():
            if method:
                method.recall()
            yield

    with guard():
        if not result.converged:
            warn(f"The solution of the posterior has not converged. {result.stop_reason.message}")
        again = replace(call, maxiter=None, penalty=result.penalty, fidelity=result.fidelity)
        problem = (
            method.linear.problem if method else again.problem(system, b, result.lam, Team())[0]
        )
        if problem.linear:
            return Gaussian(result, problem, noise, guard)
        if free := _if_unbounded(result, problem, noise, guard):
            return free
        solve = partial(_solved, system=system, b=b, lam=result.lam)
        solves = Solves(call, lambda each: solve(each)[0], problem, result)
        return Sampled(result, problem, noise, guard, solves)
