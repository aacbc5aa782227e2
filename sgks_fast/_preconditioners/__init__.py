"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹, and the choice between them."""

from .._input.problem import Tikhonov
from .automatic import Automatic, Majorant, Reweighting
from .base import Preconditioner
from .given import Given
from .normal import Normal

__all__ = ["Preconditioner", "choose"]


def choose(problem: Tikhonov, majorant: Majorant | None = None) -> Preconditioner:
    """The preconditioner for one run. An ℓp–ℓq run passes its `majorant`."""
    asked = problem.preconditioner
    if isinstance(asked, str):
        return Reweighting(problem, majorant) if majorant else Automatic(problem, Normal(problem))
    return Preconditioner(problem.space, Normal(problem), Given(asked) if asked else None)
