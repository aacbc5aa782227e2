"""Rules that choose λ. Each leads a method from λ to λ, and yields its iterates on the way."""

from functools import partial

from .._linalg.lp import Term
from .._methods.iterate import Method
from .._methods.mmgks import LpPath
from .._methods.path import Path
from .._methods.settings import Settings
from .._options import GKS, SGKS
from .base import first_guess
from .discrepancy import Discrepancy, ProjectedDiscrepancy, SecantDiscrepancy, target
from .search import SEARCHES, Alternating

__all__ = ["SEARCHES", "Discrepancy", "for_lp", "for_quadratic"]


def for_quadratic(settings: Settings, choice: str | Discrepancy) -> Method:
    """The method that chooses λ for ‖Ax − b‖² + λ‖Lx‖²."""
    path = Path(settings, first_guess(settings))
    method = partial(Method, basis=path.subspace.W, maxiter=path.maxiter)
    if isinstance(choice, Discrepancy):
        rule = ProjectedDiscrepancy(path, target(choice, settings.problem))
        return method(rule.iterates(), rule=rule)
    if not path.point.gradient_at_zero:  # Every λ gives x = 0.
        return method(path.finish(path.point.lam))
    search = SEARCHES[choice](settings, path)
    return method(search.iterates(), rule=search)


def for_lp(settings: Settings, choice: str | Discrepancy, terms: tuple[Term, Term]) -> Method:
    """The method that chooses λ for an ℓp–ℓq objective."""
    # The majorant's weights are about (10·eps)^(p − 2).
    fit, penalty = ((10 * term.eps or 1.0) ** (term.p - 2) for term in terms)
    path = LpPath(settings, first_guess(settings) * fit / penalty, terms)
    method = partial(Method, basis=path.subspace.W, maxiter=path.maxiter)
    if isinstance(choice, Discrepancy):
        rule = SecantDiscrepancy(path, target(choice, settings.problem))
        return method(rule.iterates(), rule=rule)
    if not path.point.gradient_at_zero:
        return method(path.at(path.point.lam))
    settings.require("choosing lam", SGKS, GKS)
    alternating = Alternating(settings, path, SEARCHES[choice])
    return method(alternating.iterates(), rule=alternating)
