"""The opening of a small problem with L = I: conjugate gradients with nothing around them.

The run loop costs more than a small product does. Here M ≥ λI bounds the error, so two comparisons
decide, and an easy problem ends before any of that machinery is built.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgks_kernels.dense._vector import cg_direction, cg_step

from .._linalg.space import EPS
from .._objective import Objective
from .._plan import OPENING, Costs, Pace
from .._result import StopReason
from .._runtime.clock import timed
from .._types import Array
from .record import Rows
from .stopping import to_come
from .watchers import Watchers

_SAFE = 100.0  # A gradient this many times the rounding errors of its recurrence is real.
_LOOK = 4  # The iterations between two forecasts.
# After this many, a run that still needs that many is hard, and may want a preconditioner.
_TRIAL, _HARD = 32, 200


class Opening(NamedTuple):
    x: Array
    rows: Rows
    reason: StopReason | None  # None if the run is to go on.


@timed("products")
def opening(problem: Objective, lam: float, tol: float, pace: Pace, watchers: Watchers) -> Opening:
    """Iterate from zero until x is within the promise, or a factorization or more would pay."""
    rows, whole = list[tuple[float, ...]](), problem.space.empty()
    try:
        for x, row, converged in _steps(problem, lam, tol, pace):
            row = *row, lam, watchers.rre(x)
            whole[:], rows[len(rows) :] = x, [row]  # Python takes no signal between the two.
            stop = watchers.show(len(rows) - 1, x, row[0], row[2], OPENING.maxiter)
            if converged or stop:
                watchers.finished = converged
                return Opening(x, rows, StopReason.CONVERGED if converged else StopReason.CALLBACK)
    except KeyboardInterrupt:
        if not rows:
            raise
        return Opening(whole, rows, StopReason.INTERRUPTED)
    return Opening(whole, rows, None)


def _steps(
    problem: Objective, lam: float, tol: float, pace: Pace
) -> Iterator[tuple[Array, tuple[float, ...], bool]]:
    """Each x, with its objective, residual, change and gradient, and whether it has converged."""
    A, space, costs = problem.A, problem.space, Costs(problem)
    turn, step, sums = space.function(cg_direction), space.function(cg_step), np.empty(3)
    (x, p, Mp), r, Ap = np.zeros((3, space.size)), -problem.adjoint_data, A.range.empty()
    misfit, residual, pull = A.range.dot(problem.b, problem.b), -problem.b, problem.pull
    excess = [math.inf, math.inf]
    yield x, (misfit, misfit**0.5, 0.0, pull), False
    price, gradient, size, beta, gain = costs.cholesky + costs.grams, pull, 0.0, 0.0, 0.0
    for k in range(_TRIAL + _HARD):
        if k % _LOOK == 0:
            left = to_come(excess)
            if price <= costs.at_stake(k + 1, left, pace) or (k >= _TRIAL and left > _HARD):
                break
        turn(1 / gradient, r, beta / gradient, p, r, sums[:2])  # p = r + βp, scaled
        square, slope, _ = sums.tolist()
        curvature = A.fused(p, None, Ap, Mp) + lam * square
        space.combine(1, Mp, lam, p, Mp)
        if not 0 < curvature < math.inf:
            break
        alpha, before, gain = -slope / curvature, size, max(gain, curvature / square)
        step(alpha, p, Mp, x, r, sums)  # x += αp and r += αMp
        x_square, r_square, along = sums.tolist()
        size, gradient, beta = x_square**0.5, r_square**0.5, -along / curvature
        distance = A.range.combine(1, residual, alpha, Ap, residual)
        change = abs(alpha) * square**0.5 / (before or size or 1.0)
        goal = min(tol * pull, tol**0.5 * lam * size)
        shown = goal > _SAFE * (k + 1) * EPS * (gain * size + pull)  # By the recurrence.
        near = shown and gradient <= goal and (change < tol or gradient <= tol * lam * size)
        yield x, (distance**2 + lam * x_square, distance, change, gradient), near
        if not shown:
            break
        excess.append(min(excess[-1], gradient / goal))
