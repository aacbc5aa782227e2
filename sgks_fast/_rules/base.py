"""What the rules for λ share."""

import math
from collections.abc import Iterator

from .._input.problem import Tikhonov
from .._linalg.space import Space
from .._methods.iterate import Iterate
from .._methods.settings import Settings
from .._types import Array

STEP = 3.0  # The factor by which a rule moves λ while it looks for the right decade.
RANGE = (
    1e20  # How far from its first guess it may go: second differences of 100,000 points need it.
)


def _ratio(problem: Tikhonov, v: Array) -> float:
    """The λ at which both terms weigh the same for v. ℓp terms weigh about (10·eps)^(p − 2)."""
    fit, penalty = (
        B.range.norm(B @ v) ** 2 * (10 * term.eps or 1.0) ** (term.p - 2)
        for B, term in zip((problem.A, problem.L), problem.terms, strict=True)
    )
    return fit / penalty if fit and penalty else 0.0


def balanced_lam(settings: Settings) -> float:
    """About ‖A‖²/‖L‖² in the Frobenius norm, above which the penalty damps most modes."""
    return _ratio(settings.problem, settings.problem.space.random(settings.rng)) or 1.0


def large_lam(settings: Settings) -> float:
    """Halfway, in log λ, from there to where the penalty damps even the data's main mode."""
    problem, balanced = settings.problem, balanced_lam(settings)
    main = _ratio(problem, problem.fit_gradient(problem.background[1]))
    return math.sqrt(balanced * max(main, balanced))


def independent_of_lam(problem: Tikhonov) -> bool:
    """Whether the background explains all of the data that A can, so that x is the background."""
    space, precision = problem.space, 1e3 * problem.A.precision
    rest = space.norm(problem.fit_gradient(problem.background[1]))
    return rest <= precision * space.norm(problem.fit_gradient(problem.b))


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
