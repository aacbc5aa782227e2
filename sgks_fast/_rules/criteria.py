"""Criteria that need no noise level. Each scores a `Curve`, and the least score chooses λ."""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._linalg.parabola import optimum
from .._types import Array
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
_STILL = 1e-3  # An x that moves by less for a factor of e in λ has reached its limit.
_ROUGHER, _NO_BETTER = 3.0, 0.2  # A factor in ‖Lx‖², and a difference in log GCV.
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

    @abstractmethod
    def __call__(self, curve: Curve) -> Array:
        """The score at each λ of the curve."""

    def shown(self, scores: Array) -> Array:
        """The criterion, as users know it."""
        return np.exp(scores)

    def exists(self, scores: Array) -> bool:
        """Whether the least score is an optimum."""
        return True

    def may_improve_above(self, curve: Curve) -> bool:
        """Whether a λ beyond the curve's largest could score less. The misfit only grows there."""
        return bool(math.log(curve.misfit[-1] / curve.rows**2) < self(curve).min())

    def _tie(self, curve: Curve, least: float) -> float:
        """A difference of scores that the noise could reverse: one degree of freedom."""
        return 2 / curve.rows

    def best(self, curve: Curve) -> float:
        """The λ of the least score."""
        return optimum(curve.lam, self(curve))

    def _rivals(self, curve: Curve, scores: Array) -> Array:
        """The values of λ that score about as well as the best, with a very different x."""
        best = int(np.argmin(scores))
        speed = curve.drift / curve.size[best]
        travelled = np.cumsum([0.0, *((speed[1:] + speed[:-1]) / 2 * np.diff(np.log(curve.lam)))])
        tied = scores <= scores[best] + self._tie(curve, scores[best])
        return np.asarray(tied & (np.abs(travelled - travelled[best]) > _RIVAL))

    def doubt(self, curve: Curve) -> str | None:
        """Why the choice should not be relied on, and what to try."""
        scores = self(curve)
        if self.needs_traces and (_uniform(curve) or np.ptp(_gcv(curve)) <= 2 / curve.rows):
            return f"the data says nothing of lam, as {self.name} is flat. {_ADVICE}"
        rivals = self._rivals(curve, scores)
        if not rivals.any() or np.argmin(scores) == len(scores) - 1:
            return None
        rival = curve.lam[np.argmin(np.where(rivals, scores, np.inf))]
        if self.best(curve) > optimum(curve.lam, scores):
            rival = curve.lam[np.argmin(scores)]
        return (
            f"{self.name} is about as good at lam = {rival:.2g}, with a very different x. {_ADVICE}"
        )


def _gcv(curve: Curve) -> Array:
    return np.asarray(np.log(curve.misfit) - 2 * np.log(curve.left))


def _chance(curve: Curve) -> Array:
    """What the noise alone may do to log GCV. With few data, all of it would drown any signal."""
    weight = min(_CHANCE, math.sqrt(curve.rows) * 2 / 3)
    return np.asarray(weight * np.sqrt(curve.trace_of_square) / curve.rows)


def _luck(curve: Curve) -> Array:
    """How far chance may lower the log misfit, beyond what a normal error would.

    The misfit is about χ² with (Σl)²/Σl² degrees of freedom, where l is the share that x leaves of
    each mode. Near interpolation that is one or two, and then it is often tiny.
    """
    from scipy.special import gammaincinv, ndtri

    left = np.maximum(curve.left, _LEAST_LEFT)
    squares = np.clip(2 * left - curve.rows + curve.trace_of_square, left**2 / curve.rows, left)
    half = np.maximum(left**2 / squares, 1) / 2
    half[curve.left <= _LEAST_LEFT] = half[np.argmax(curve.left > _LEAST_LEFT)]
    return np.asarray(np.log(half / gammaincinv(half, _RARE)) + ndtri(_RARE) / np.sqrt(half))


def _implausible(curve: Curve) -> Array:
    """How far the log likelihood of each λ is below its best (Wahba 1985), beyond what chance does.

    Its determinant is the integral of trace(H) over log λ. Only a smaller λ than the best counts:
    under a poor prior the likelihood itself wants too small a one.
    """
    taken, objective = (
        curve.rows - curve.left - curve.free,
        curve.misfit + curve.lam * curve.penalty,
    )
    determinant = np.cumsum([0.0, *((taken[1:] + taken[:-1]) / 2 * np.diff(np.log(curve.lam)))])
    deviance = (curve.rows - curve.free) * np.log(objective) - determinant
    deviance[np.argmin(deviance) :] = deviance.min()
    return np.asarray(np.maximum((deviance - deviance.min()) / 2 - _PLAUSIBLE, 0.0))


def _uniform(curve: Curve) -> bool:
    """Whether λ damps all modes about alike, as for A = L = I, and GCV moves by chance."""
    share = curve.left / curve.rows
    if not (share[0] < 0.1 and share[-1] > 0.9) or np.ptp(_gcv(curve)) > _chance(curve).max():
        return False
    low, high = np.interp([0.1, 0.9], share, np.log(curve.lam))
    return bool(high - low < math.log(_UNIFORM))


def _from_above(operation: np.ufunc, values: Array) -> Array:
    """Accumulate from the largest λ down."""
    return np.asarray(operation.accumulate(values[::-1])[::-1])


class GCV(Score):
    """Generalized cross-validation (Golub, Heath and Wahba 1979): ‖Ax − b‖²/trace(I − H)²."""

    name = "GCV"

    def __call__(self, curve: Curve) -> Array:
        return _gcv(curve)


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
        if _uniform(curve):
            return np.asarray(curve.left / curve.rows)  # Nothing is amplified, so fit the data.
        weight = _VARIANCE * np.maximum(1 - residual / drift, 0) * square / curve.rows
        weight = np.maximum(weight, self._least_weight)
        variance = (weight[1:] + weight[:-1]) / 2 * -np.diff(square) / curve.rows
        scores = _gcv(curve) + _chance(curve) + np.minimum(_luck(curve), _implausible(curve))
        scores[:-1] += _from_above(np.add, variance)

        # A low drift counts only as far as x fits the data, and many modes agree on it.
        moving = np.maximum(curve.rows - curve.left - square, 1e-9)
        least = _from_above(np.minimum, np.log(np.maximum(drift, residual)) + moving**-0.5)
        rise = _from_above(np.maximum, np.maximum(np.log(drift) - least - self._MARGIN, 0.0))
        # The less data GCV leaves to judge the noise by, the less it counts against the drift.
        trust = math.sqrt(max(curve.left[np.argmin(scores)] / curve.rows, 1e-4))
        return np.asarray(scores + _DRIFT / trust * rise)

    def best(self, curve: Curve) -> float:
        """If far smoother x fit and score as well as the best, it is the steadiest of those."""
        scores = self(curve)
        best = int(np.argmin(scores))
        smoother = self._rivals(curve, scores) & (curve.lam > curve.lam[best])
        smoother &= np.log(curve.misfit / curve.misfit[best]) <= _NO_BETTER
        if not smoother.any() or _uniform(curve):
            return optimum(curve.lam, scores)
        return float(curve.lam[np.argmin(np.where(smoother, curve.drift / curve.size, np.inf))])

    def may_improve_above(self, curve: Curve) -> bool:
        drift = curve.drift / curve.size
        falling = math.sqrt(curve.misfit[-1] / curve.total) < drift[-1] < drift[-2]
        return bool(falling) or super().may_improve_above(curve)


class LCurve(Score):
    """The curvature of (log ‖Ax − b‖, log ‖Lx‖), to be greatest (Hansen and O'Leary 1993)."""

    name = "L-curve curvature"
    needs_traces = False
    step, last_step, accuracy = 3.0, 1.25, 1e-3
    clear = 1.0
    _STRAIGHT = 0.05  # With less curvature than this, the curve turns by 3° as a norm grows by e.

    def __call__(self, curve: Curve) -> Array:
        ratio, decay = curve.lam * curve.penalty / curve.misfit, np.maximum(curve.decay, 1e-200)
        curvature = 2 * ratio * (1 / decay - 1 - ratio) / (1 + ratio**2) ** 1.5
        curvature[curve.drift < _STILL * curve.size] = 0.0
        return np.asarray(-np.arcsinh(curvature))  # Like a logarithm, which a parabola fits better.

    def shown(self, scores: Array) -> Array:
        return np.asarray(-np.sinh(scores))

    def best(self, curve: Curve) -> float:
        """The sharpest corner; but not one at which a far rougher x fits no better than at another.

        Such corners come where x ends at a bound or at the least-squares solution.
        """
        scores, fits = self(curve), _gcv(curve) + _luck(curve)
        best, padded = int(np.argmin(scores)), np.pad(scores, 1, constant_values=-np.inf)
        corners = (scores <= padded[:-2]) & (scores <= padded[2:]) & (-scores > self._STRAIGHT)
        corners &= (curve.penalty < curve.penalty[best] / _ROUGHER) & (
            fits <= fits[best] + _NO_BETTER
        )
        if not corners.any():
            return optimum(curve.lam, scores)
        best = int(np.argmin(np.where(corners, scores, np.inf)))
        return optimum(curve.lam[best - 1 : best + 2], scores[best - 1 : best + 2])

    def exists(self, scores: Array) -> bool:
        return bool(-scores.min() > self._STRAIGHT)

    def may_improve_above(self, curve: Curve) -> bool:
        return bool(curve.misfit[-1] < curve.total / 2)

    def _tie(self, curve: Curve, least: float) -> float:
        return 0.2 * min(-least, 1.0)


SCORES: dict[str, Score] = {"auto": Guarded(), "gcv": GCV(), "lcurve": LCurve()}
# With an ℓp term, GCV tends to its least value as λ → 0 even where nothing is amplified.
NONQUADRATIC_SCORES = SCORES | {"auto": Guarded(least_weight=0.3)}
