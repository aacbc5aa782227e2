"""The model along one step: how far to go, and whether the Jacobian has told the truth."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linalg.space import EPS
from .._types import Array
from .linearized import Linearized
from .model import Model, Visit

_SUFFICIENT = 1e-4  # The share of the promised gain that a step must bring (Armijo 1966).
_SHORTER, _UNDEFINED = (0.1, 0.5), 0.25  # The next trial, over one that was too high or gave NaN.
_MOST_TRIALS, _DIGITS = 40, 8 * EPS
# A Jacobian may be off by this share. That moves x about as much as the same change of λ would.
MISMATCH = 0.01
# A model counts as straight over this share of a step and this share of x; or over this one of the
# step, from x = 0.
_OF_STEP, OF_X, _FROM_ZERO = 1e-2, 1e-3, 1e-6
_AGREED = 0.25  # Difference quotients agree if they differ by this share of what is at issue.


class Trial(NamedTuple):
    t: float
    visit: Visit
    residual: Array
    value: float


class Line:
    """y + ts, for a step s that the Jacobian takes to As."""

    def __init__(self, model: Model, linear: Linearized, s: Array, As: Array, lam: float) -> None:
        self._model, self._linear, self.s, self.As, self._lam = model, linear, s, As, lam
        problem, self._quotients = linear.problem, list[Array]()
        self.Ls, self._norm = problem.L @ s, problem.A.range.norm
        self.value = linear.value(linear.residual, linear.Ly, lam)
        self.slope = linear.slope(As, self.Ls, lam)
        self.gain = self.value - linear.value(linear.residual + As, linear.Ly + self.Ls, lam)
        self.slope = -self.gain if problem.kinked else self.slope  # A stand-in's would mislead.
        self.length, x = problem.space.norm(s), problem.space.norm(linear.whole)
        self.straight = min(_OF_STEP, OF_X * x / (self.length or 1.0)) or _FROM_ZERO

    @property
    def is_flat(self) -> bool:
        """Whether the objective has too few digits to show what the step would gain."""
        return self.gain <= _DIGITS * abs(self.value)

    def beyond(self, s: Array | None) -> "Line | None":
        """Along a step that the tangent would not take, if that leads downhill."""
        if s is None or self._linear.problem.kinked:
            return None
        linear = self._linear
        s = linear.problem.feasible(linear.y + s) - linear.y
        other = Line(self._model, linear, s, linear.problem.A @ s, self._lam)
        other.gain = -other.slope / 2  # As if it ended at the least of a parabola.
        return other if other.gain > 0 else None

    def _at(self, t: float, straight: bool) -> Trial | None:
        """None where the model is not defined, or has been asked before."""
        linear, problem = self._linear, self._linear.problem
        x = problem.export(problem.bounds.clip(linear.y + t * self.s))
        if not (visit := self._model.at(x)):
            return None
        residual = linear.residual_at(visit)
        value = linear.value(residual, problem.L @ problem.unknowns(x), self._lam)
        if not value < np.inf:
            return None
        if straight:
            self._quotients.append((residual - linear.residual) / t)
        return Trial(t, visit, residual, value)

    def search(self, trials: int = _MOST_TRIALS) -> Trial | None:
        """The first point that is clearly lower, from t = 1 down."""
        t = 1.0
        for _ in range(trials):
            if t * self.gain <= _DIGITS * abs(self.value) or self.is_contradicted:
                break
            if not (trial := self._at(t, t <= self.straight)):
                t *= _UNDEFINED
            elif trial.value <= self.value - _SUFFICIENT * t * self.gain:
                return trial
            else:  # To the least of a parabola.
                rise = trial.value - self.value - t * self.slope
                t *= float(np.clip(-t * self.slope / (2 * rise or 1.0), *_SHORTER))
        return None

    def _is_off(self, quotient: Array) -> bool:
        return self._norm(quotient - self.As) > MISMATCH * self._norm(self.As)

    @property
    def is_contradicted(self) -> bool:
        """Whether two difference quotients agree with each other, and not with the Jacobian.

        Those of a model that curves or is noisy differ from each other as much as from that.
        """
        norm = self._norm
        return any(
            self._is_off(near)
            and norm(far - near) < _AGREED * min(norm(near - self.As), norm(near))
            for far, near in pairwise(self._quotients)
        )

    def probe(self, t: float = 1.0) -> None:
        """Take the quotients of a step ts that is short: one, or two if that is off."""
        if self._at(t, True) and self._is_off(self._quotients[0]):
            self._at(t * _UNDEFINED, True)
