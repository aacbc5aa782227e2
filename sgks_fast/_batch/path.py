"""Many λ with one b: all from one reduction if that is affordable, and else each from the last."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._call import Call
from .._input.system import System
from .._linalg.space import EPS
from .._methods.block import products
from .._methods.small import Small
from .._objective import Objective
from .._plan import Account, Choice, batches
from .._preconditioners.pencil import Pencil
from .._result import Result
from .._runtime import threads
from .._runtime.clock import Clock
from .._runtime.team import Team
from .._types import Array
from .many import keep, shares_a_run
from .results import Results, add_one, collecting
from .routes import AS_GOOD, ByActiveSets, Found, checked, lengths

_METHOD = Choice("a reduction of AᵀA and LᵀL to a tridiagonal matrix", "it serves every λ")
_DIGITS = 1e-8  # The share of the misfit that rounding may change.
_RESOLVED = 0.3  # With a larger relative error, a solve could not even measure that of x.


def _unchecked(problem: Objective, pencil: Pencil, lams: Array) -> Found:
    """With no pass over A. The error is infinite where the misfit would have few digits."""
    X, pull = pencil.solve_each(lams, problem.adjoint_data[None]), problem.adjoint_data
    (slopes, pulls), gradients, total = (
        products(problem.L, X),
        X @ pencil.fit - pull,
        problem.A.range.norm(problem.b) ** 2,
    )
    misfits, rounding = total + np.einsum("ij,ij->i", X, gradients - pull), pencil.rounding(lams)
    objective = misfits + lams * lengths(slopes) ** 2 + problem.offset(lams)
    values = [objective, np.sqrt(np.abs(misfits)), lengths(gradients + lams[:, None] * pulls)]
    sizes = lengths(X) + total**0.5 / np.sqrt(pencil.fit.diagonal().max() or np.inf)
    lost = EPS * pencil.fit.trace() * sizes**2 > _DIGITS * misfits
    return Found(X, np.where(lost, np.inf, rounding * sizes), np.transpose(values))


def _at_once(results: Results, call: Call, system: System, b: Any, lams: Array) -> None:
    with Clock() as clock:
        problem, terms = replace(call, maxiter=0).problem(system, b, list(lams), Team(), units=None)
        settings, seconds = call.settings(problem, list(lams), Account()), dict[str, float]()
        if batches.by_active_sets(settings.preconditioner, lams.size):
            route = ByActiveSets(problem, settings.preconditioner.model.part(Small))
            found = route.solve(np.tile(problem.b, (lams.size, 1)), lams)
            terms |= {"plan": replace(settings.plan, method=route.choice), "timings": clock.take()}
            keep(
                results, results._left(), settings, (found, lams, np.zeros(lams.size, int)), **terms
            )
        if not (pencil := batches.pencil(settings.preconditioner, lams)):
            return
        shared = {"plan": replace(settings.plan, columns=0, method=_METHOD), "timings": seconds}
        rounding = pencil.rounding(lams)
        if (places := np.flatnonzero(rounding < AS_GOOD)).size:
            found = _unchecked(problem, pencil, lams[places])
            keep(results, places, settings, (found, lams[places], 0 * places), **shared)
        if (places := results._left()[rounding[results._left()] < _RESOLVED]).size:
            solve = partial(pencil.solve_each, lams[places])
            found = checked(problem, solve, problem.b[None], lams[places])
            keep(results, places, settings, (found, lams[places], 0 * places), **shared)
        seconds.update({name: t / lams.size for name, t in clock.take().items()})


def solve_path(
    call: Call, system: System, b: Any, lams: Array, path: Callable[..., Iterator[Result]]
) -> Results:
    """`path` solves for falling values, from the best conditioned to the worst."""
    with collecting(lams.size) as results, threads.scope():
        checked_call = call.checked(system.L)
        plain = call.maxiter is None and call.tol
        if plain and shares_a_run(checked_call, system) and lams.size >= batches.FEWEST_LAMS:
            _at_once(results, checked_call, system, b, lams)
        falling = np.unique(lams[results._left()])[::-1].tolist()
        if falling or not lams.size:
            each = path(call, system, b, falling)
            for lam in falling:
                add_one(results, np.flatnonzero(lams == lam), next, each)
            next(each, None)  # It checks the problem even for no λ, and stops its clock.
    return results
