"""The opening of a small problem with L = I: conjugate gradients with nothing around them.

The run loop costs more than a small product does. Here M ≥ λI bounds the error, so one comparison
decides, and an easy problem ends before any of that machinery is built.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._linalg.conjugate import ConjugateGradients
from .._linalg.space import EPS
from .._objective import Objective
from .._plan import OPENING, Costs, Pace
from .._plan.costs import to_come
from .._result import StopReason
from .._runtime.clock import timed
from .._types import Array
from .error import UNKNOWN, Error, aim, by_strong_convexity
from .record import Rows
from .watchers import Watchers

_SAFE = (
    100.0  # The recurrence's gradient is within this many rounding errors a step of the true one.
)


class Opening(NamedTuple):
    x: Array
    rows: Rows
    error: Error
    reason: StopReason | None  # None if the run is to go on.


@timed("products")
def opening(problem: Objective, lam: float, tol: float, pace: Pace, watchers: Watchers) -> Opening:
    """Iterate from zero until x is within the promise, or the plan finds the problem hard."""
    rows, whole, error = list[tuple[float, ...]](), problem.space.empty(), UNKNOWN
    costs, excess, goal = Costs(problem), [math.inf], aim(tol)
    forecast = partial(to_come, excess)
    try:
        for x, row, bound in _steps(problem, lam):
            row = *row, lam, watchers.rre(x)
            whole[:], rows[len(rows) :], error = x, [row], bound  # Python takes no signal between.
            stop = watchers.show(len(rows) - 1, x, row[0], error, OPENING.maxiter)
            relative = error.relative
            if stop or (relative <= goal and costs.is_settled(row[2], relative, tol)):
                reason = StopReason.CONVERGED if error.within(tol**0.5) else StopReason.CALLBACK
                return Opening(x, rows, error, reason)
            excess.append(min(excess[-1], relative / goal))
            if costs.ends_the_opening(len(rows) - 1, forecast, pace):
                break
    except KeyboardInterrupt:
        if not rows:
            raise
        return Opening(whole, rows, error, StopReason.INTERRUPTED)
    return Opening(whole, rows, error, None)


def _steps(problem: Objective, lam: float) -> Iterator[tuple[Array, tuple[float, ...], Error]]:
    """Each x, with its objective, residual, change and gradient; and its error."""
    A, space, Ap, pull = problem.A, problem.space, problem.A.range.empty(), problem.pull
    cg = ConjugateGradients(space, np.zeros(space.size), -problem.adjoint_data, pull)
    misfit, residual, size, gain = A.range.dot(problem.b, problem.b), -problem.b, 0.0, 0.0

    def product(p: Array, out: Array) -> float:
        fit = A.fused(p, None, Ap, out)
        space.combine(1, out, lam, p, out)
        return fit + lam * cg.square

    yield cg.x, (misfit, misfit**0.5, 0.0, pull), UNKNOWN
    for k in itertools.count(1):
        cg.conjugate(cg.r)
        if not cg.multiply(product):
            return
        cg.advance()
        before, size, gain = size, cg.x_square**0.5, max(gain, cg.curvature / cg.square)
        distance = A.range.combine(1, residual, cg.alpha, Ap, residual)
        change = abs(cg.alpha) * cg.square**0.5 / (before or size or 1.0)
        rounding = _SAFE * k * EPS * (gain * size + pull)
        row = distance**2 + lam * cg.x_square, distance, change, cg.r_norm
        yield cg.x, row, by_strong_convexity(cg.r_norm + rounding, lam, size)
        if cg.r_norm <= rounding:
            return
