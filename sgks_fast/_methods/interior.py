"""An interior point method (Mehrotra 1992), which finds the bounds that are met.

It takes a few tens of factors however ill-conditioned the problem is, as for an inverse Laplace
transform, where projected steps crawl.
"""

import numpy as np

from .._linalg.space import EPS
from .._objective import Evaluation
from .._objective.equalities import MET
from .._types import Array
from .newton import Hessians
from .terms_point import HALVINGS

_STEPS = 60
_TO_BOUNDARY = 0.995  # Of the way, for a step.
_SIGNS = np.array([[1.0], [-1.0]])  # Row 0 is for the lower bounds, and row 1 for the upper.


def _descend(
    newton: Hessians, here: Evaluation, step: Array, t: float, targets: Array, shares: Array
) -> tuple[Evaluation, float]:
    """Halve t until the objective and its barrier fall. The slacks change by t·shares."""
    for _ in range(HALVINGS):
        there = newton.at(here.x + t * step)
        rise = (there.value - here.value) / 2 - np.sum(targets * np.log1p(t * shares))
        if newton.problem.quadratic or rise <= 8 * EPS * abs(here.value):
            break
        t /= 2
    return there, t


def interior(newton: Hessians, start: Evaluation, diagonal: Array) -> tuple[Evaluation, Array]:
    """A point near the minimiser, and which unknowns are at a bound there. `diagonal` is M's."""
    (lower, upper), roots, lam = newton.bounds, np.sqrt(diagonal), newton.lam
    fixed, equal = lower == upper, newton.problem.constraints
    finite = np.isfinite(newton.bounds) & ~fixed
    size = max(np.sqrt(abs(start.value) / roots.size), np.mean(np.abs(start.x) * roots))
    margin = np.minimum(size / roots, (upper - lower) / 3)
    here = newton.at(np.clip(start.x, lower + margin, upper - margin))
    slack = np.where(finite, np.maximum(_SIGNS * (here.x - newton.bounds), margin), 1.0)
    dual = finite * (size * np.mean(np.abs(here.gradient) / roots) + size**2) / slack
    floor, falling = EPS * abs(here.value), np.zeros(finite.shape, bool)
    for _ in range(_STEPS):
        gap = float(np.sum(slack * dual))
        if gap <= EPS * max(here.value, floor):
            break
        factor = newton.factor(here, np.where(fixed, np.inf, (dual / slack).sum(0)))
        aim, short = np.zeros(slack.shape), equal.target - equal.times(here.x) if equal else 0.0
        for _ in range(2):  # A predictor, and its corrector.
            target = aim
            step = factor.solve(lam, (_SIGNS * target / slack).sum(0) - here.gradient)
            step = factor.changing(step, short) if equal else step  # type: ignore[attr-defined]
            ds = finite * _SIGNS * step
            dz = (target - dual * ds) / slack - dual
            shares = ds / slack, dz / np.where(finite, dual, 1.0)
            t = _TO_BOUNDARY / max(-np.min(shares), _TO_BOUNDARY)
            left = np.sum((slack + t * ds) * (dual + t * dz)) / gap
            aim = finite * (left**3 * gap / finite.sum() - ds * dz)
        newton.follow(here, step)
        if np.linalg.norm(short) > MET**0.75 * np.linalg.norm(
            here.x
        ):  # The objective may have to rise.
            here = newton.at(here.x + t * step)
        else:
            here, t = _descend(newton, here, step, t, target, shares[0])
        slack, dual, falling = slack + t * ds, dual + t * dz, finite & (shares[0] < shares[1])
    falling &= np.where(finite, slack, np.inf) <= np.where(finite, slack, np.inf)[::-1]
    x = np.select(list(falling), [lower, upper], np.clip(here.x, lower, upper))
    x = newton.problem.feasible(x)
    return newton.at(x), (falling & (x == newton.bounds)).any(0) | fixed
