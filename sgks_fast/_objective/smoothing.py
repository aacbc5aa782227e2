"""The default eps of an ℓp term, which follows the size of what it smooths."""

import math

import numpy as np

from .._input.problem import Input
from .._types import Array

# The default eps, as a share of the typical size of what it smooths.
_SHARE = 0.01
# A datum is typical at this quantile, so up to a fifth may be outliers; they are cut to 3 times it.
_TYPICAL, _OUTLIER = 0.8, 3.0
# A datum that the background explains to this many digits says nothing of the data's size.
_EXPLAINED = 1e-9
# A fit's eps is too large at this many times the typical residual, and is then put as far below it.
_ABOVE, _ROUNDS = 2.0, 6
# The fit over the penalty is about the share of the data's freedom that x leaves unused. Below the
# square of this, x meets the data.
_MET = 0.1


def without_outliers(vector: Array, sizes: Array) -> tuple[Array, float]:
    """A clipped copy, and the typical size of an entry, from a sample of those sizes."""
    typical = float(np.quantile(sizes, _TYPICAL))
    return np.clip(vector, -_OUTLIER * typical, _OUTLIER * typical), typical


def _signal(problem: Input) -> tuple[Array, float]:
    """The data without its background and outliers, and the typical size of an entry."""
    rest = problem.null_space.robust_fit(problem.b)[1]
    data, sizes = (np.abs(problem.A.range.sample(v)) for v in (problem.b, rest))
    informative = sizes[(data > 0) & (sizes > _EXPLAINED * data)]
    if not informative.size:  # The sample has missed the signal, or there is none.
        return rest, problem.A.range.norm(problem.b) / math.sqrt(problem.A.range.dimension) or 1.0
    return without_outliers(rest, informative)


def typical_datum(problem: Input) -> float:
    return _signal(problem)[1]


def fit_eps(problem: Input) -> float:
    """The first. Nothing is known of the residual yet."""
    return _SHARE * typical_datum(problem)


def _can_meet_most(problem: Input) -> bool:
    return _TYPICAL * problem.A.range.dimension <= problem.space.dimension


def rounds(problem: Input) -> int:
    """How often eps may be lowered. A fit that can meet most data would lower it without end."""
    return 1 if _can_meet_most(problem) else _ROUNDS


def lower_eps(problem: Input, eps: float, x: Array, balanced: float) -> float | None:
    """One that follows the residual at x, if this one is so far above it that it resists little.

    At the `balanced` size of residual the fit would weigh as much as the penalty does. One far
    below that is no noise: x meets the data, and the residual would fall as fast as eps.
    """
    space = problem.A.range
    measured = space.sample(np.broadcast_to(problem.measured, space.size) * 1.0) > 0
    sizes = np.abs(space.sample(problem.A @ x - problem.b))[measured]
    typical = float(np.quantile(sizes, _TYPICAL)) if sizes.size else eps
    if _can_meet_most(problem) and typical < _MET * balanced:
        return None
    floor = _EXPLAINED * float(np.median(np.abs(space.sample(problem.data))))
    lower = max(typical / _ABOVE, floor)
    return lower if 0 < lower < eps / _ABOVE**2 else None


def penalty_eps(problem: Input, exact: bool = False) -> float:
    """From an entry of Lx across an edge that is as high as a rough solution's typical pixel."""
    known = problem.null_space.differences
    if exact and known and not known.order and problem.A.has_entries:  # A sparse x's largest entry.
        squares = problem.cache.get("columns of A", problem.A.column_squares)
        fits = np.abs(problem.adjoint_data) / np.where(squares > 0, squares, np.inf)
        return _SHARE * (problem.space.extremes(fits)[1] * known.weights[0] or 1.0)
    A, L, direction, (signal, datum) = problem.A, problem.L, problem.space.empty(), _signal(problem)
    informative = A.range.norm(signal) > _EXPLAINED * datum
    A.rmatvec(signal if informative else problem.b, direction)
    length, p = A.domain.norm(direction), L.range.dimension
    if not length or not p:
        return _SHARE
    pixel = length / A.range.norm(A @ (direction / length)) ** 2 / math.sqrt(A.domain.dimension)
    gain = L.range.norm(L @ A.domain.random(np.random.default_rng(0))) / math.sqrt(p)
    return _SHARE * (pixel * gain or 1.0)
