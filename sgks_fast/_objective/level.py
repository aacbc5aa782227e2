"""A change of unknowns that makes a large constant in x decide nothing.

L does not see it, so it can join the reference. What is left of x then has all of the digits, and
every tolerance is a share of that.
"""

from dataclasses import replace

import numpy as np

from .._input.problem import adjoint
from .._linalg.space import EPS
from .._types import Array
from .objective import Objective

_DOMINANT = 30.0  # A level is taken off if it is this many times the rest of x.
_TYPICAL = 0.8  # The quantile of the data that stands for all, so that outliers do not.
_ROUNDINGS = 1e3  # What is left is nothing if it is within this many rounding errors.


def _dominates(problem: Objective, level: Array, rest: Array) -> bool:
    """`rest` is b less the level's share."""
    data = problem.A.range
    typical = np.quantile(np.abs(data.sample(rest)), _TYPICAL) * data.dimension**0.5
    if problem.space.norm(level) * problem.null_space.gain <= _DOMINANT * (
        typical or data.norm(rest)
    ):
        return False
    rounding = _ROUNDINGS * problem.A.precision * problem.space.norm(problem.adjoint_data)
    return problem.space.norm(adjoint(problem.A, rest)) > rounding


def _around(problem: Objective, level: Array, rest: Array, x0: Array | None) -> Objective:
    reference = problem.unscaled(level) + (0.0 if problem.reference is None else problem.reference)
    return replace(
        problem.with_data(rest),
        reference=reference,
        x0=x0,
        bounds=problem.bounds.of(reference, problem.units),
        constraints=problem.constraints and problem.constraints.shifted(level),
        limits=tuple(limit.shifted(level) for limit in problem.limits),
    )


def without_background(problem: Objective, keeps_start: bool) -> Objective:
    """The level is the best fit in L's null space. A run starts on it, unless it `keeps_start`."""
    if problem.null_space.is_zero or not _dominates(problem, *problem.background):
        return problem
    (level, rest), x0 = problem.background, problem.x0
    if keeps_start:
        return _around(problem, level, rest, -level if x0 is None else x0 - level)
    return _around(
        problem, level, rest, None if x0 is None else x0 - problem.null_space.part_of(x0)
    )


def without_datum(problem: Objective) -> Objective:
    """The level is one that A does not see either, and that the constraints fix."""
    if not ((equal := problem.constraints) and problem.null_space.hides):
        return problem
    hidden, level = problem.null_space.hidden, np.zeros(problem.space.size)
    images = np.transpose([equal.times(row) for row in hidden.rows])
    images[np.abs(images) < _ROUNDINGS * EPS] = 0.0
    hidden.add(np.linalg.lstsq(images, equal.target)[0], level)
    return _around(problem, level, problem.b, None if problem.x0 is None else problem.x0 - level)


def without_level_of(problem: Objective, x: Array) -> Objective:
    """The level is that of x. A tangent's best fit could be anywhere."""
    if problem.null_space.is_zero:
        return problem
    level = problem.null_space.part_of(x)
    rest = problem.b - problem.A @ level
    return _around(problem, level, rest, x - level) if _dominates(problem, level, rest) else problem
