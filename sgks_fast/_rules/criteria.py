"""Criteria that need no noise level. Each scores a `Curve`, and the least score chooses λ.

λ runs along the last axis. A curve of many b has a row for each.
"""

import copy
import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from .._linalg.parabola import at, optimum
from .._objective import Objective
from .._types import Array
from .base import STILL
from .curve import Curve

# Two choices are rivals if x moves by this share of its size on the way from one to the other.
_RIVAL = 0.5
# One mode goes from 10% to 90% damped as λ grows 81 times.
_UNIFORM = 150.0
# The weights of the three guards, chosen on about 1,900 problems with known solutions.
_CHANCE, _VARIANCE, _DRIFT = 10.0, 1.0, 3.0
_PLAUSIBLE = 1.5  # A log likelihood this far below the best is no worse.
_RARE = 0.002  # Luck that is rarer than this is not guarded against.
_LEAST_LEFT = 1e-4  # With fewer degrees of freedom left, their spread is lost in rounding.
_ROUGHER, _NO_BETTER = 3.0, 0.2  # A factor in ‖Lx‖², and a difference in log GCV.
_LASSO_STEP = 1.6
_ADVICE = "Look at result.criterion, and give lam or a Discrepancy"


class Score(ABC):
    """A function of λ to minimise. Differences of `clear` are beyond doubt."""

    name: str
    clear = 0.1
    needs_traces = True
    thoroughness = 5  # How many scans the exact curve is worth, for its global optimum.
    # For a curve of samples: the factor between them, at first and around the optimum, and the
    # relative gradient to which each is solved.
    step, last_step, accuracy = 5.0, 1.5, 0.02
    even_step = 4.0  # The factor where all samples are equally far apart.

    @abstractmethod
    def __call__(self, curve: Curve) -> Array:
        """The score at each λ of the curve."""

    def shown(self, scores: Array) -> Array:
        """The criterion, as users know it."""
        return np.exp(scores)

    def exists(self, scores: Array) -> Array:
        """Whether the least score is an optimum."""
        return np.ones(scores.shape[:-1], bool)

    def may_improve_above(self, curve: Curve) -> bool:
        """Whether a λ beyond the curve's largest could score less. The misfit only grows there."""
        return bool(math.log(curve.misfit[-1] / curve.rows**2) < self(curve).min())

    def _tie(self, curve: Curve, least: Array) -> Array | float:
        """A difference of scores that the noise could reverse: one degree of freedom."""
        return 2 / curve.rows

    def best(self, curve: Curve, scores: Array) -> Array:
        """The λ of the least score."""
        return optimum(curve.lam, scores)

    def _rivals(self, curve: Curve, scores: Array) -> Array:
        """The values of λ that score about as well as the best, with a very different x."""
        best = _least(scores)
        travelled = _integral(curve.drift / at(curve.size, best), np.log(curve.lam))
        tied = scores <= at(scores, best) + self._tie(curve, at(scores, best))
        return np.asarray(tied & (np.abs(travelled - at(travelled, best)) > _RIVAL))

    def doubt(self, curve: Curve, scores: Array) -> str | None:
        """For one b: why the choice should not be relied on, and what to try."""
        if self.needs_traces and (_uniform(curve).any() or np.ptp(gcv(curve)) <= 2 / curve.rows):
            return f"the data says nothing of lam, as {self.name} is flat. {_ADVICE}"
        rivals = self._rivals(curve, scores)
        if not rivals.any() or np.argmin(scores) == len(scores) - 1:
            return None
        rival = curve.lam[np.argmin(np.where(rivals, scores, np.inf))]
        if self.best(curve, scores) > optimum(curve.lam, scores):
            rival = curve.lam[np.argmin(scores)]
        return (
            f"{self.name} is about as good at lam = {rival:.2g}, with a very different x. {_ADVICE}"
        )


def _least(values: Array) -> Array:
    return np.asarray(np.argmin(values, -1, keepdims=True))


def _integral(values: Array, t: Array) -> Array:
    """Over t, from its first entry to each, by the trapezoidal rule."""
    pieces = (values[..., 1:] + values[..., :-1]) / 2 * np.diff(t)
    np.cumsum(pieces, -1, out=(out := np.zeros((*pieces.shape[:-1], t.shape[-1])))[..., 1:])
    return out


def gcv(curve: Curve) -> Array:
    return np.asarray(np.log(curve.misfit) - 2 * np.log(curve.left))


def _chance(curve: Curve) -> Array:
    """What the noise alone may do to log GCV. With few data, all of it would drown any signal."""
    weight = min(_CHANCE, math.sqrt(curve.rows) * 2 / 3)
    return np.asarray(weight * np.sqrt(curve.trace_of_square) / curve.rows)


@cache
def _lucky_misfits() -> tuple[Array, Array]:
    """A table over the logarithm of half the degrees of freedom."""
    from scipy.special import gammaincinv, ndtri

    half = 1 / np.linspace(2**0.5, 1e-4, 200) ** 2
    return np.log(half), np.log(half / gammaincinv(half, _RARE)) + ndtri(_RARE) / np.sqrt(half)


def _luck(curve: Curve) -> Array:
    """How far chance may lower the log misfit, beyond what a normal error would.

    The misfit is about χ² with (Σl)²/Σl² degrees of freedom, where l is the share that x leaves of
    each mode. Near interpolation that is one or two, and then it is often tiny.
    """
    left, lost = np.maximum(curve.left, _LEAST_LEFT), curve.left <= _LEAST_LEFT
    squares = np.clip(2 * left - curve.rows + curve.trace_of_square, left**2 / curve.rows, left)
    half = np.maximum(left**2 / squares, 1) / 2
    return np.interp(np.log(np.where(lost, at(half, _least(lost)), half)), *_lucky_misfits())


def _implausible(curve: Curve) -> Array:
    """How far the log likelihood of each λ is below its best (Wahba 1985), beyond what chance does.

    Its determinant is the integral of trace(H) over log λ. Only a smaller λ than the best counts:
    under a poor prior the likelihood itself wants too small a one.
    """
    determinant = _integral(curve.rows - curve.left - curve.free, np.log(curve.lam))
    objective = curve.misfit + curve.lam * curve.penalty
    deviance = (curve.rows - curve.free) * np.log(objective) - determinant
    excess = (deviance - at(deviance, best := _least(deviance))) * (
        np.arange(curve.lam.size) < best
    )
    return np.asarray(np.maximum(excess / 2 - _PLAUSIBLE, 0.0))


def _uniform(curve: Curve) -> Array:
    """Whether λ damps all modes about alike, as for A = L = I, and GCV moves by chance."""
    share, t = curve.left / curve.rows, np.log(curve.lam)
    if not (whole := (share[..., :1] < 0.1) & (share[..., -1:] > 0.9)).any():
        return np.asarray(whole)
    by_chance = np.ptp(gcv(curve), -1, keepdims=True) <= _chance(curve).max(-1, keepdims=True)
    spans = np.diff(np.clip(share, 0.1, 0.9)) / np.maximum(np.diff(share), 1e-300)
    spans[(np.diff(share) <= 0)] = 0.0
    return np.asarray(whole & by_chance & ((spans @ np.diff(t))[..., None] < math.log(_UNIFORM)))


def _from_above(operation: np.ufunc, values: Array) -> Array:
    """Accumulate from the largest λ down."""
    return np.asarray(operation.accumulate(values[..., ::-1], -1)[..., ::-1])


class GCV(Score):
    """Generalized cross-validation (Golub, Heath and Wahba 1979): ‖Ax − b‖²/trace(I − H)²."""

    name = "GCV"

    def __call__(self, curve: Curve) -> Array:
        return gcv(curve)


class Guarded(Score):
    """GCV, with guards against its ways of fitting the noise.

    Chance: its random error grows like √trace(H²)/m, so a multiple of that is added. And with few
    degrees of freedom left, the misfit is taken at its upper confidence limit, unless
    the likelihood bears so small a λ out.

    Noise that is not white: GCV takes it for signal. As in robust GCV (Lukas 2006), a term that
    grows with trace(H²)/m is added, but only as far as A amplifies, which spares denoising.
    And signal makes x settle as λ falls, while amplified noise makes it move ever faster (Tikhonov
    and Glasko's quasi-optimality). So the drift's rise above its least value is added too.
    """

    name = "guarded GCV"
    last_step, accuracy, thoroughness = 2.5, 0.03, 1
    _MARGIN = 0.15  # The drift of a large problem is measured to about this.

    def __init__(self, least_weight: float = 0.0) -> None:
        self._least_weight = least_weight

    def __call__(self, curve: Curve) -> Array:
        drift, residual = curve.drift / curve.size, np.sqrt(curve.misfit / curve.total)
        square = curve.trace_of_square
        weight = _VARIANCE * np.maximum(1 - residual / drift, 0) * square / curve.rows
        variance = _integral(np.maximum(weight, self._least_weight), square / curve.rows)
        scores = gcv(curve) + _chance(curve) + np.minimum(_luck(curve), _implausible(curve))
        scores += variance - variance[..., -1:]

        # A low drift counts only as far as x fits the data, and many modes agree on it.
        moving = np.maximum(curve.rows - curve.left - square, 1e-9)
        least = _from_above(np.minimum, np.log(np.maximum(drift, residual)) + moving**-0.5)
        rise = _from_above(np.maximum, np.maximum(np.log(drift) - least - self._MARGIN, 0.0))
        # The less data GCV leaves to judge the noise by, the less it counts against the drift.
        trust = np.sqrt(np.maximum(at(curve.left, _least(scores)) / curve.rows, 1e-4))
        # Where nothing is amplified, the data is fitted.
        return np.where(_uniform(curve), curve.left / curve.rows, scores + _DRIFT / trust * rise)

    def best(self, curve: Curve, scores: Array) -> Array:
        """If far smoother x fit and score as well as the best, it is the steadiest of those."""
        best = _least(scores)
        smoother = self._rivals(curve, scores) & (curve.lam > curve.lam[best]) & ~_uniform(curve)
        smoother &= np.log(curve.misfit / at(curve.misfit, best)) <= _NO_BETTER
        steadiest = np.argmin(np.where(smoother, curve.drift / curve.size, np.inf), -1)
        return np.where(smoother.any(-1), curve.lam[steadiest], optimum(curve.lam, scores))

    def may_improve_above(self, curve: Curve) -> bool:
        drift = curve.drift / curve.size
        falling = math.sqrt(curve.misfit[-1] / curve.total) < drift[-1] < drift[-2]
        return bool(falling) or super().may_improve_above(curve)


class LCurve(Score):
    """The curvature of (log ‖Ax − b‖, log ‖Lx‖), to be greatest (Hansen and O'Leary 1993)."""

    name = "L-curve curvature"
    needs_traces = False
    step, last_step, accuracy, even_step = 3.0, 1.25, 1e-3, 1.5
    clear = 1.0
    _STRAIGHT = 0.05  # With less curvature than this, the curve turns by 3° as a norm grows by e.

    def __init__(self, first_only: bool = False) -> None:
        """`first_only` ignores what lies below a clear corner that fits: each bound adds one."""
        self._first_only = first_only

    def __call__(self, curve: Curve) -> Array:
        ratio, decay = curve.lam * curve.penalty / curve.misfit, np.maximum(curve.decay, 1e-200)
        curvature = 2 * ratio * (1 / decay - 1 - ratio) / (1 + ratio**2) ** 1.5
        curvature[curve.drift < STILL * curve.size] = 0.0
        scores = -np.arcsinh(curvature)  # Like a logarithm, which a parabola fits better.
        if self._first_only:
            fits = curve.misfit < _ROUGHER * curve.misfit[..., :1]
            least = _from_above(np.minimum, scores * fits)
            past = (scores > least + self.clear) & (least < -self._STRAIGHT)
            scores[..., :-1][_from_above(np.logical_or, past)[..., 1:]] = 0.0
        return np.asarray(scores)

    def shown(self, scores: Array) -> Array:
        return np.asarray(-np.sinh(scores))

    def best(self, curve: Curve, scores: Array) -> Array:
        """The sharpest corner; but not one at which a far rougher x fits no better than at another.

        Such corners come where x ends at a bound or at the least-squares solution.
        """
        best, fits, corners = _least(scores), gcv(curve) + _luck(curve), -scores > self._STRAIGHT
        corners[..., 1:] &= scores[..., 1:] <= scores[..., :-1]
        corners[..., :-1] &= scores[..., :-1] <= scores[..., 1:]
        corners[..., [0, -1]] = False
        corners &= curve.penalty < at(curve.penalty, best) / _ROUGHER
        corners &= fits <= at(fits, best) + _NO_BETTER
        other = _least(np.where(corners, scores, np.inf))
        return optimum(curve.lam, scores, np.where(corners.any(-1, keepdims=True), other, best))

    def exists(self, scores: Array) -> Array:
        return np.asarray(-scores.min(-1) > self._STRAIGHT)

    def may_improve_above(self, curve: Curve) -> bool:
        return bool(curve.misfit[-1] < curve.total / 2)

    def _tie(self, curve: Curve, least: Array) -> Array:
        return np.asarray(0.2 * np.minimum(-least, 1.0))


SCORES: dict[str, Score] = {"auto": Guarded(), "gcv": GCV(), "lcurve": LCurve()}
# With an ℓp term, GCV tends to its least value as λ → 0 even where nothing is amplified.
NONQUADRATIC_SCORES = SCORES | {"auto": Guarded(least_weight=0.3)}


def score_for(problem: Objective, name: str) -> Score:
    """A Lasso's solves are exact, and its optimum is narrow, with costly solves just below it."""
    lasso = problem.kinked and problem.separable
    score = (SCORES if problem.quadratic or lasso else NONQUADRATIC_SCORES)[name]
    score = LCurve(first_only=True) if name == "lcurve" and not problem.linear else copy.copy(score)
    if lasso:
        score.step = score.last_step = score.even_step = _LASSO_STEP
    return score
