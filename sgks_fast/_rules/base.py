"""What the rules for λ share."""

import math
from collections.abc import Iterator

from .._methods.iterate import Iterate, Rule
from .._methods.point import Point
from .._methods.settings import Settings
from .._methods.split_point import SplitPoint
from .._noise.spectrum import against_coloured_noise
from .._objective import Objective
from .._operators import Ramp
from .._plan import Choice
from .._types import Array

STEP = 3.0  # The factor by which a rule moves λ while it looks for the right decade.
# How far from its first guess it may go: second differences of 100,000 points need it.
RANGE = 1e20
_NEGLIGIBLE = 0.01  # Of the λ at which both terms weigh the same.


class Moot(Rule):
    """Stands in for a rule that has nothing to decide."""

    choice = Choice("none", "x is the same for every λ")


def _ratio(problem: Objective, v: Array) -> float:
    """The λ at which both terms weigh the same for v."""
    fit, penalty = (
        B.range.norm(B @ v) ** 2 * term.typical_weight
        for B, term in zip((problem.A, problem.L), (problem.fit, problem.penalty), strict=True)
    )
    return fit / penalty if fit and penalty else 0.0


def balanced_lam(settings: Settings) -> float:
    """About ‖A‖²/‖L‖² in the Frobenius norm, above which the penalty damps most modes."""
    return _ratio(settings.problem, settings.problem.space.random(settings.rng)) or 1.0


def large_lam(settings: Settings) -> float:
    """Halfway, in log λ, from there to where the penalty damps even the data's main mode."""
    problem, balanced = settings.problem, balanced_lam(settings)
    main = _ratio(problem, problem.background_gradient())
    return math.sqrt(balanced * max(main, balanced))


def least_lam(settings: Settings) -> float:
    """What "auto" does not go below, whatever its score."""
    if isinstance(settings.problem.A.structure, Ramp):  # Less would damp no frequency of a beam.
        return _NEGLIGIBLE * balanced_lam(settings)
    return against_coloured_noise(settings.problem)


def independent_of_lam(point: Point) -> bool:
    """Whether the background explains all of the data that A can, or the bounds hold x at zero."""
    problem = point.problem
    rest = problem.space.norm(problem.background_gradient())
    held = point.gradient_norm == point.x_norm == 0
    return held or rest <= 1e3 * problem.A.precision * problem.pull


def relative_gradient(iterate: Iterate, point: SplitPoint) -> float:
    """‖r‖/‖λLᵀLx‖: about the relative change of λ that the gradient could conceal."""
    if iterate.gradient_norm <= 100 * iterate.rounding():
        return 0.0
    term = iterate.lam * point.space.norm(point.penalty_gradient)
    return iterate.gradient_norm / term if term else math.inf


def until(accuracy: float, iterates: Iterator[Iterate], point: SplitPoint) -> Iterator[Iterate]:
    """The iterates up to the first whose relative gradient is that small."""
    for iterate in iterates:
        done = relative_gradient(iterate, point) <= accuracy
        yield iterate
        if done:
            return
