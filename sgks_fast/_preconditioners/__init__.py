"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹, and the choice between them."""

from .._input.problem import Tikhonov
from .automatic import Automatic, Majorant, Reweighting
from .base import Preconditioner
from .bounded import Bounded
from .given import Given
from .normal import Normal

__all__ = ["Preconditioner", "choose"]


def choose(
    problem: Tikhonov, majorant: Majorant | None = None, normal: Normal | None = None
) -> Preconditioner:
    """The preconditioner for one run. A run with ℓp terms or bounds passes its `majorant`."""
    asked, normal = problem.preconditioner, normal or Normal(problem)
    if not isinstance(asked, str):
        return Preconditioner(problem.space, normal, Given(asked) if asked else None)
    if majorant is None:
        return Automatic(problem, normal)
    return (Bounded if problem.box else Reweighting)(problem, normal, majorant)
