"""Newton's method on the unknowns that no bound holds (Lawson and Hanson 1974; Bertsekas 1982)."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.space import EPS
from .._objective import Evaluation
from .._preconditioners import Inverse
from .._types import Array
from .newton import Hessians
from .terms_point import HALVINGS, RISE

_PROJECTED = 1.0, 0.25, 0.06  # Shares of a step that are tried even if bounds cut them.


class Solution(NamedTuple):
    x: Array
    value: float
    factor: Inverse | None  # Of the free unknowns' Hessian, unless `step` allows for rounding.
    step: float  # The length of the next Newton step; infinite if the steps came to no end.
    exact: bool = False  # Whether they did, and the last was solved for exactly.
    forces: list[Array] | None = None  # The multipliers of any terms with a kink.


def _search(newton: Hessians, here: Evaluation, step: Array) -> tuple[Evaluation, Array]:
    """A point along the step that is no worse, and which unknowns have met a bound on the way."""
    x, ahead = here.x, np.where(step < 0, *newton.bounds)
    room = np.divide(ahead - x, step, out=np.full(x.size, np.inf), where=step != 0)
    first = min(room.min(), 1.0)
    cut = [] if newton.problem.constraints else [t for t in _PROJECTED if t > first]
    for t in cut + [first / 2**k for k in range(HALVINGS)]:
        there = newton.at(np.clip(np.where(room <= t, ahead, x + t * step), *newton.bounds))
        if t > first:
            if there.value < here.value:
                return there, room <= t
        elif (
            newton.problem.quadratic
            or there.value <= RISE * here.value
            or (newton.problem.convex and there.gradient @ step <= 0)
        ):
            return there, room <= t
    return here, room <= 0


def active_set(newton: Hessians, here: Evaluation, held: Array, steps: int, tol: float) -> Solution:
    """Hold an unknown once it meets a bound, and let it go if its multiplier has the wrong sign.

    It ends where no multiplier has, and two steps in a row are below tol or gain nothing.
    """
    problem, lam, least, calm = newton.problem, newton.lam, math.inf, False
    for _ in range(steps):
        factor, before = newton.factor(here, np.where(held, np.inf, 0.0)), here.value
        step = -factor.solve(lam, here.gradient)
        exact = factor.shortfall(lam) < math.inf
        if not (problem.quadratic or problem.constraints):
            # An unknown with a slope and no curvature, as under zero counts, goes to its bound.
            room = np.where(here.gradient > 0, *newton.bounds) - here.x
            step = np.where(
                (step == 0) & (here.gradient != 0) & ~held & np.isfinite(room), room, step
            )
        newton.follow(here, step)
        (here, met), length = _search(newton, here, step), float(np.linalg.norm(step))
        small = length <= tol * problem.size(here.x, step)[1]
        # Near the pole of a logarithm, steps are short only because the curvature is large.
        small &= problem.quadratic or before - here.value <= tol * abs(here.value)
        if met.any() and not small:
            held, calm = held | met, False
            continue
        # The second step mends the rounding of the first. The multipliers are those beyond it,
        # since the last digit of x can decide their sign.
        step = -factor.solve(lam, here.gradient)
        multipliers = problem.reduced(here.x, here.gradient + newton.times(step))
        wrong = held & ~problem.bounds.held(here.x, multipliers)
        if problem.quadratic:
            here, length, settled = _search(newton, here, step)[0], 0.0, True
        else:
            settled, calm = calm, small or before <= RISE * here.value
            settled &= calm
        if settled and not (wrong.any() and here.value < least - 8 * EPS * abs(here.value)):
            return Solution(here.x, here.value, factor, float(length + np.linalg.norm(step)), exact)
        if wrong.any():
            held, least, calm = held & ~wrong, here.value, False
    return Solution(here.x, here.value, factor, math.inf)
