"""What the last few steps say of the curvature that the Jacobian leaves out.

With a large residual, Gauss–Newton's steps shrink only by a constant factor, which may be near 1.
How a step changes as x does then tells where they lead (Anderson 1965).
"""

from typing import Any

import numpy as np

from .._types import Array

_MEMORY = 3  # Older steps belong to another curvature.
_SLOW = 0.25  # A step that is below this share of the last needs no help.
_RANK = 1e-3  # Steps are solved for to about this share.
# The way still to go, over the step: if nothing is known; and the most that is believed.
_UNKNOWN, _MOST = 2.0, 100.0
_FAR = 100  # A move of this many times the present step says nothing of the curvature here.


def _norm(v: Array) -> float:
    return float(v @ v) ** 0.5


class Secants:
    """The moves since the last `forget`, and how the undamped step has changed with each."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._x, self._steps, self._pairs = np.empty(0), list[Array](), list[Any]()

    def add(self, x: Array, s: Array) -> None:
        if self._steps:
            move, change = x - self._x, s - self._steps[-1]
            self._pairs = [*self._pairs[1 - _MEMORY :], (move, change, _norm(move), _norm(change))]
        self._x, self._steps = x, [*self._steps[-2:], s]

    def stretch(self) -> float:
        """The way still to go, over the last step: the most that any move has shown."""
        if not self._pairs:
            return _UNKNOWN
        far = _FAR * _norm(self._steps[-1])
        near = [pair for pair in self._pairs[:-1] if pair[3] <= far] + self._pairs[-1:]
        return max(1.0, *(move / max(change, move / _MOST + 1e-300) for *_, move, change in near))

    def ahead(self) -> Array | None:
        """The step to where the steps would vanish, if they shrink slowly."""
        lengths = [_norm(s) for s in self._steps]
        if len(lengths) < 3 or lengths[-1] < _SLOW * lengths[-2] or not all(lengths):
            return None
        moves, changes, _, sizes = map(np.array, zip(*self._pairs, strict=True))
        sizes += 1e-300
        mix = np.linalg.lstsq(changes.T / sizes, self._steps[-1], _RANK)[0] / sizes
        step = self._steps[-1] - mix @ (moves + changes)
        return np.asarray(step * min(1.0, _MOST * lengths[-1] / (_norm(step) or 1.0)))
