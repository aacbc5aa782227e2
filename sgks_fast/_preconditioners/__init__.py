"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹."""

from .._objective import Objective
from .._plan import Pace
from .automatic import Automatic
from .base import Preconditioner
from .given import Given
from .normal import Normal

__all__ = ["Preconditioner", "build"]


def build(problem: Objective, pace: Pace) -> Preconditioner:
    """The preconditioner that the caller asked for, or that follows the plan's costs."""
    asked, normal = problem.preconditioner, Normal(problem)
    if isinstance(asked, str):
        return Automatic(problem, normal, pace)
    return Preconditioner(problem.space, normal, Given(asked) if asked else None)
