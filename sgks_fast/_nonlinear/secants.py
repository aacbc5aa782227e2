"""What the last few steps say of the curvature that the Jacobian leaves out.

With a large residual, Gauss–Newton's steps shrink only by a constant factor, which may be near 1.
How a step changes as x does then tells where they lead (Anderson 1965).
"""

import numpy as np

from .._types import Array

_MEMORY = 3  # Older steps belong to another curvature.
_SLOW = 0.25  # A step that is below this share of the last needs no help.
_RANK = 1e-3  # Steps are solved for to about this share.
# The way still to go, over the step: if nothing is known; and the most that is believed.
_UNKNOWN, _MOST = 2.0, 100.0
_FAR = 100  # A move of this many times the present step says nothing of the curvature here.


class Secants:
    """Each x since the last `forget`, with its undamped step."""

    def __init__(self) -> None:
        self._x, self._s = list[Array](), list[Array]()

    def forget(self) -> None:
        self._x, self._s = [], []

    def add(self, x: Array, s: Array) -> None:
        self._x, self._s = [*self._x[-_MEMORY:], x], [*self._s[-_MEMORY:], s]

    def _changes(self) -> tuple[Array, Array]:
        return np.diff(self._x, axis=0), np.diff(self._s, axis=0)

    def stretch(self) -> float:
        """The way still to go, over the last step: the most that any move has shown."""
        if len(self._x) < 2:
            return _UNKNOWN
        moves, changes = (np.linalg.norm(each, axis=1) for each in self._changes())
        counts = changes <= _FAR * np.linalg.norm(self._s[-1])
        counts[-1] = True
        ratios = moves / np.maximum(changes, moves / _MOST + 1e-300)
        return float(max(ratios[counts].max(), 1.0))

    def ahead(self) -> Array | None:
        """The step to where the steps would vanish, if they shrink slowly."""
        lengths = [np.linalg.norm(s) for s in self._s]
        if len(lengths) < 3 or lengths[-1] < _SLOW * lengths[-2] or not all(lengths):
            return None
        moves, changes = self._changes()
        sizes = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
        mix = np.linalg.lstsq((changes / sizes).T, self._s[-1], _RANK)[0] / sizes[:, 0]
        step = self._s[-1] - mix @ (moves + changes)
        return np.asarray(step * min(1.0, _MOST * lengths[-1] / (np.linalg.norm(step) or 1.0)))
