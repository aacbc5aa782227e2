"""What the rules for λ share."""

import math
from collections.abc import Iterator

import numpy as np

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
STILL = 1e-3  # An x that moves by a smaller share for a factor of e in λ has reached its limit.
_ROUNDINGS = 1e3  # A number is zero if it is within this many rounding errors of it.
_HEAVY, _MOST_ROWS = 1e3, 0.9  # A row is heavy at this many times what that share of rows is below.
_NEGLIGIBLE = 0.01  # Of the λ at which both terms weigh the same.


class Moot(Rule):
    """Stands in for a rule that has nothing to decide."""

    choice = Choice("none", "x is the same for every λ")


def _ratio(problem: Objective, v: Array) -> float:
    """The λ at which both terms weigh the same for v. A few heavy rows count as usual ones."""
    image, sizes = problem.A @ v, problem.A.range
    sample = np.abs(sizes.sample(image))
    if sample.any():
        usual = np.quantile(sample[sample > 0], _MOST_ROWS, method="lower")
        image[np.abs(image) > _HEAVY * usual] = usual
    fit = sizes.dot(image, image) * problem.fit.typical_weight
    penalty = problem.L.range.norm(problem.L @ v) ** 2 * problem.penalty.typical_weight
    return fit / penalty if fit and penalty else 0.0


def balanced(problem: Objective, rng: np.random.Generator) -> float:
    """About ‖A‖²/‖L‖² in the Frobenius norm, above which the penalty damps most modes."""
    return _ratio(problem, problem.space.random(rng)) or 1.0


def balanced_lam(settings: Settings) -> float:
    return balanced(settings.problem, settings.rng)


def large_lam(settings: Settings) -> float:
    """Halfway, in log λ, from there to where the penalty damps even the data's main mode."""
    problem = settings.problem
    if problem.kinked and (separable := problem.separable):  # From the least at which x is zero.
        pulls = np.abs(problem.background_gradient()) / np.where(separable.w, separable.w, np.inf)
        return float(pulls.max()) / STEP or 1.0
    even, main = balanced_lam(settings), _ratio(problem, problem.background_gradient())
    return math.sqrt(even * max(main, even))


def least_lam(settings: Settings) -> float:
    """What "auto" does not go below, whatever its score."""
    if isinstance(settings.problem.A.structure, Ramp):  # Less would damp no frequency of a beam.
        return _NEGLIGIBLE * balanced_lam(settings)
    return against_coloured_noise(settings.problem)


def independent_of_lam(point: Point) -> bool:
    """Whether the background explains all of the data that A can, or the bounds hold x at zero."""
    problem, rounding = point.problem, _ROUNDINGS * point.problem.A.precision
    if any(limit.violation(limit.C @ problem.background[0]) for limit in problem.limits):
        return False
    if point.gradient_norm == point.x_norm == 0 or not problem.freedom:
        return True
    if equal := problem.constraints:
        gap = equal.times(problem.background[0]) - equal.target
        if np.linalg.norm(gap) > rounding * np.linalg.norm(equal.target):
            return False
    data, rest = map(problem.A.range.norm, (problem.b, problem.background[1]))
    gradient = problem.space.norm(problem.background_gradient())
    return rest <= rounding * data or gradient <= rounding * problem.pull * rest / data


class CatchingUp:
    """Says when the iterates at one λ have caught up with it, to a relative accuracy in λ."""

    def __init__(self, point: SplitPoint) -> None:
        self._point, self._travelled = point, -1.0

    def __call__(self, iterate: Iterate, accuracy: float) -> bool:
        """‖r‖/‖λLᵀLx‖ is about the change of λ that the gradient could conceal.

        Under a huge λ or a heavy row, r is all rounding error long before x has settled. Then the
        steps tell.
        """
        point, step, first = self._point, iterate.change * iterate.x_norm, self._travelled < 0
        self._travelled = 0.0 if first else self._travelled + step
        pull, equal = point.penalty_gradient, point.problem.constraints
        pull = equal.project(pull.copy()) if equal else pull
        if point.lag(iterate.gradient_norm) <= accuracy * iterate.lam * point.space.norm(pull):
            return True
        rounded = iterate.gradient_norm <= _ROUNDINGS / 10 * iterate.rounding()
        return rounded and not first and step <= accuracy * self._travelled


def until(accuracy: float, iterates: Iterator[Iterate], point: SplitPoint) -> Iterator[Iterate]:
    """The iterates up to the first that has caught up."""
    caught_up = CatchingUp(point)
    for iterate in iterates:
        done = caught_up(iterate, accuracy)
        yield iterate
        if done:
            return
