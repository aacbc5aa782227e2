"""Checks the Jacobian against the values that a run has anyway.

With a wrong one the steps may well come to rest, but not at a stationary point.
"""

import numpy as np

from .._types import Array
from .line import MISMATCH, OF_X, Line
from .linearized import Linearized
from .model import Model

_BENT = 0.5  # A step says little if the Jacobian changes by more than this share along it.
# A run does not wait for its end to check, once that many steps in a row were off by this many
# times what their curvature explains.
_PATIENCE, _GROSS = 3, 3.0


class JacobianCheck:
    """Over a step, the model must change by about the mean of what its two ends' Jacobians say."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._suspect: tuple[float, Array | None] = 1.0, None
        self._confirmed, self._gross = False, 0
        self.curving = 1.0  # What the tangent missed of the last step's change, as a share.
        self.neglected = 0.0  # The most that the residual's curvature can have been along it.

    def moved(self, s: Array, before: Array, residual: Array, linear: Linearized) -> None:
        """By s, which the old Jacobian took to `before`, from that residual."""
        after, change, norm = linear.A @ s, linear.residual - residual, linear.terms.A.range.norm
        size, bend = max(norm(change), norm(before)), norm(after - before)
        if not size:
            return
        self.curving = norm(change - before) / size
        self.neglected = (
            np.abs(linear.residual) @ np.abs(after - before) / linear.terms.space.dot(s, s)
        )
        excess = norm(change - (before + after) / 2) / max(MISMATCH * size, bend / 2)
        tells = bend <= _BENT * size
        self._confirmed = tells and excess <= 1
        self._gross = (self._gross + 1) * (tells and excess > _GROSS)
        if tells and excess > self._suspect[0]:
            self._suspect = excess, s

    @property
    def is_suspicious(self) -> bool:
        return self._gross > 0

    def calls_for_a_probe(self) -> bool:
        """The count then starts again."""
        due, self._gross = divmod(self._gross, _PATIENCE)
        return bool(due)

    def finds_fault(self, linear: Linearized, lam: float) -> bool:
        """At the end. It calls the model only if the last step has not borne the Jacobian out."""
        problem, y, s = linear.terms, linear.y, self._suspect[1]
        if self._confirmed and s is None:
            return False
        x = np.abs(linear.whole)
        if s is None:  # Each unknown by a share of itself.
            s = (x if x.any() else 1.0) * np.random.default_rng(0).standard_normal(y.size)
        s = s * OF_X * (np.linalg.norm(x) or OF_X) / problem.space.norm(s)
        s = problem.feasible(y + s) - y
        (line := Line(self._model, linear, s, linear.A @ s, lam)).probe()
        return line.is_contradicted
