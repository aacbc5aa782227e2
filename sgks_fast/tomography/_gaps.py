"""Drops a few readings of a cone. Weights for all of them would take more memory than the run."""

from .._operators import Operator, Ramp
from .._types import Array


class Gapped(Operator):
    """factor·A, with zeros in the rows that are `gaps`."""

    has_entries = False

    def __init__(self, inner: Operator, gaps: Array, factor: float) -> None:
        self._inner, self._gaps, self._factor = inner, gaps, factor
        self.shape, self.cost, self.precision = inner.shape, inner.cost, inner.precision
        if isinstance(ramp := inner.structure, Ramp):
            self.structure = ramp._replace(
                slope=factor**2 * ramp.slope, floor=factor**2 * ramp.floor
            )

    def matvec(self, x: Array, out: Array) -> None:
        self._inner.matvec(x if self._factor == 1 else self._factor * x, out)
        out[self._gaps] = 0.0

    def rmatvec(self, y: Array, out: Array) -> None:
        if y[self._gaps].any():  # A residual has nothing there.
            y = y.copy()
            y[self._gaps] = 0.0
        self._inner.rmatvec(y, out)
        out *= self._factor
