"""Rules that choose λ. Each leads a method from λ to λ, and yields its iterates on the way."""

import numpy as np

from .._linalg.parabola import optimum
from .._methods import open_path
from .._methods.method import Method
from .._methods.settings import Settings
from .._noise.spectrum import Spectrum
from .._options import Discrepancy
from .base import Moot, balanced_lam, independent_of_lam, large_lam, least_lam
from .criteria import SCORES, score_for
from .curve import spectral_curve
from .discrepancy import DiscrepancyRule, target
from .sampling import Probes, Sampler
from .search import Search, Sweep

__all__ = ["SCORES", "build", "lam_from_spectrum"]


def lam_from_spectrum(spectrum: Spectrum) -> float | None:
    """As the rule "auto" would choose it. None if there is no optimum within reach."""
    if not spectrum.classes.data.any():
        return None
    scores, floor = SCORES["auto"](curve := spectral_curve(spectrum)), spectrum.floor()
    if np.argmin(scores) == len(scores) - 1 or not (np.argmin(scores) or floor):
        return None
    return max(float(optimum(curve.lam, scores)), floor)


def _discrepancy(settings: Settings, choice: Discrepancy, guess: float, slack: float) -> Method:
    # Without a preconditioner a large λ is slow to solve for.
    first = guess or (large_lam if settings.problem.automatic else balanced_lam)(settings)
    path, goal = open_path(settings, first), target(choice, settings.problem)
    if not goal:  # There is no data, and so no noise.
        return path.method(path.finish(first), Moot())
    rule = DiscrepancyRule(path, goal, slack)
    return path.method(rule.iterates(), rule)


def build(
    settings: Settings, choice: str | Discrepancy, guess: float = 0.0, slack: float = 0.0
) -> Method:
    """The method that chooses λ. A discrepancy may come with a `guess` at λ, and a `slack`."""
    if isinstance(choice, Discrepancy):
        return _discrepancy(settings, choice, guess, slack)
    problem, first = settings.problem, large_lam(settings)
    score = score_for(problem, choice)
    path = open_path(settings, first)
    if independent_of_lam(path.point):
        return path.method(path.finish(first), Moot())
    probes = Probes(settings, path.point) if score.needs_traces else None
    scan = Sweep(
        Sampler(path, probes), score, first, least_lam(settings) if choice == "auto" else 0
    )
    search = Search(path, scan, score, settings.plan.maxiter)
    return path.method(search.iterates(), search)
