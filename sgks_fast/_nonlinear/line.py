"""The model along one step: what it gains, and whether the Jacobian has told the truth."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linalg.space import EPS
from .._types import Array
from .linearized import Linearized
from .model import Model, Visit

_MOST_TRIALS, _DIGITS = 40, 8 * EPS
_SHORTER = 0.25  # The next trial, over one that was too high.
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
    """y + ts, for a step s that the Jacobian takes to As. `bend` is as in `Step`."""

    def __init__(
        self, model: Model, linear: Linearized, s: Array, As: Array, lam: float, bend: float = 0.0
    ) -> None:
        self._model, self._linear, self.s, self.As, self._lam = model, linear, s, As, lam
        terms, self._quotients = linear.terms, list[Array]()
        self._norm, self.value = terms.A.range.norm, linear.value(linear.residual, linear.Ly, lam)
        self.foretold = linear.value(linear.residual + As, linear.Ly + terms.L @ s, lam)
        self.gain = self.value - self.foretold - bend
        self.length, x = terms.space.norm(s), terms.space.norm(linear.whole)
        self.straight = min(_OF_STEP, OF_X * x / (self.length or 1.0)) or _FROM_ZERO

    @property
    def is_flat(self) -> bool:
        """Whether the objective has too few digits to show what the step would gain."""
        return self.gain <= _DIGITS * abs(self.value)

    def along(self, s: Array) -> "Line":
        """For a step that the tangent would not take, made feasible. It ends a parabola's fall."""
        linear = self._linear
        s = linear.terms.feasible(linear.y + s) - linear.y
        other = Line(self._model, linear, s, linear.A @ s, self._lam)
        other.gain = -linear.terms.space.dot(linear.gradient(self._lam), s)
        return other

    def at(self, t: float) -> Trial | None:
        """None where the model is not defined, or has been asked before."""
        linear, terms = self._linear, self._linear.terms
        x = terms.export(terms.bounds.clip(linear.y + t * self.s))
        if not (visit := self._model.at(x)):
            return None
        residual = linear.residual_at(visit)
        value = linear.value(residual, terms.L @ terms.unknowns(x), self._lam)
        if not value < np.inf:
            return None
        if t <= self.straight:
            self._quotients.append((residual - linear.residual) / t)
        return Trial(t, visit, residual, value)

    def shares(self, t: float) -> Iterator[float]:
        """Ever shorter ones, while their gain would show and the Jacobian is not in doubt."""
        for _ in range(_MOST_TRIALS):
            if t * self.gain <= _DIGITS * abs(self.value) or self.is_contradicted:
                return
            yield t
            t *= _SHORTER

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
        self.straight = max(self.straight, t)
        if self.at(t) and self._is_off(self._quotients[0]):
            self.at(t * _SHORTER)
