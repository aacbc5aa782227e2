"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹, and the choice between them."""

from .._input.problem import Tikhonov
from .base import Preconditioner
from .given import Given

__all__ = ["Preconditioner", "choose"]


def choose(problem: Tikhonov) -> Preconditioner:
    """The preconditioner for one run."""
    if problem.preconditioner is None:
        return Preconditioner(problem.space)
    return Given(problem.preconditioner)
