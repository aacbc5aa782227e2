"""What the rules for λ share."""

import math
from collections.abc import Iterator

from .._linalg.space import Space
from .._methods.iterate import Iterate
from .._methods.settings import Settings

STEP = 3.0  # The factor by which a rule moves λ while it looks for the right decade.
RANGE = 1e12  # How far from its first guess it may go.


def first_guess(settings: Settings) -> float:
    """About ‖A‖²/‖L‖² in the Frobenius norm: the λ at which both terms weigh the same."""
    problem = settings.problem
    z = settings.rng.standard_normal(problem.space.size)
    fit, penalty = (B.range.norm(B @ z) ** 2 for B in (problem.A, problem.L))
    return fit / penalty if fit and penalty else 1.0


def relative_gradient(iterate: Iterate, space: Space) -> float:
    """‖r‖/‖λLᵀLx‖: about the relative change of λ that the gradient could conceal."""
    if iterate.gradient_norm <= 100 * iterate.rounding():
        return 0.0
    term = iterate.lam * space.norm(iterate.penalty_gradient())
    return iterate.gradient_norm / term if term else math.inf


def until(accuracy: float, iterates: Iterator[Iterate], space: Space) -> Iterator[Iterate]:
    """The iterates up to the first whose relative gradient is that small."""
    for iterate in iterates:
        done = relative_gradient(iterate, space) <= accuracy
        yield iterate
        if done:
            return
