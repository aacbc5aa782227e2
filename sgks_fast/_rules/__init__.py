"""Rules that choose λ. Each leads a method from λ to λ, and yields its iterates on the way."""

from .._methods.iterate import Method
from .._methods.path import Path
from .._methods.paths import open_path
from .._methods.settings import Settings
from .._options import GKS, SGKS
from .base import balanced_lam, independent_of_lam, large_lam
from .criteria import LP_SCORES, SCORES
from .discrepancy import Discrepancy, ProjectedDiscrepancy, SecantDiscrepancy, target
from .sampling import Perturbations, Probes, Sampler
from .search import Scan, Search

__all__ = ["SCORES", "Discrepancy", "choose"]


def _discrepancy(settings: Settings, choice: Discrepancy, lp: bool) -> Method:
    # Without a preconditioner a large λ is slow to solve for.
    first = large_lam(settings) if settings.problem.automatic else balanced_lam(settings)
    linear, goal = not (lp or settings.problem.box), target(choice, settings.problem)
    path = Path(settings, first) if linear else open_path(settings, first, lp)
    if not goal:  # There is no data, and so no noise.
        return path.method(path.finish(first))
    if isinstance(path, Path):
        projected = ProjectedDiscrepancy(path, goal)
        return path.method(projected.iterates(), projected)
    secant = SecantDiscrepancy(path, goal)
    return path.method(secant.iterates(), secant)


def choose(settings: Settings, choice: str | Discrepancy, lp: bool) -> Method:
    """The method that chooses λ, for a quadratic objective or for an `lp` one."""
    if isinstance(choice, Discrepancy):
        return _discrepancy(settings, choice, lp)
    settings.require("choosing or varying lam", SGKS, GKS)
    score, first = (LP_SCORES if lp else SCORES)[choice], large_lam(settings)
    path, linear = open_path(settings, first, lp), not (lp or settings.problem.box)
    if independent_of_lam(settings.problem):
        return path.method(path.finish(first))
    probes: Probes | Perturbations | None = None
    if score.needs_traces:
        probes = Probes(settings) if linear else Perturbations(settings, path.point, lp)
    scan = Scan(Sampler(path, probes), score, first)
    search = Search(path, scan, score, settings.preconditioner.normal if linear else None)
    return path.method(search.iterates(), search)
