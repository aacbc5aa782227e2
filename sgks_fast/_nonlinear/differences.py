"""The Jacobian by forward differences, with a step for each unknown that suits its scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.space import EPS
from .._objective.bounds import Bounds
from .._types import Array

_OFF = 300.0  # A step is tried again if it changes the values this many times too little or much.
_TRIES, _LEAP = 4, 1e4  # And by no more than this factor at a time.
_LONGEST = 1e-3  # Of the size that an unknown has had, for a model that hardly depends on it.


class Differences:
    """A step should change the values by the root of their rounding error, and no more."""

    def __init__(self, x0: Array, bounds: Bounds) -> None:
        self._sides = np.broadcast_to(bounds[:2], (2, x0.size)).T.tolist()
        self._sizes, self._factors = np.abs(x0), np.ones(x0.size)
        self.precision, self._blocks = EPS**0.5, list[int]()

    def note(self, pieces: Any, lengths: list[int]) -> None:
        """What `forward` has returned."""
        single = any(getattr(each, "dtype", None) in (np.float32, np.complex64) for each in pieces)
        self.precision, self._blocks = (2.0**-23 if single else EPS) ** 0.5, lengths

    def _column(self, j: int, x: Array, values: Array, forward: Callable[[Array], Array]) -> Array:
        (lower, upper), moved, known = self._sides[j], x.copy(), np.isfinite(values)
        usual = self.precision * (abs(x[j]) or self._sizes[j] or 1.0)
        wanted, column = (
            self.precision * np.linalg.norm(values[known]),
            np.full(values.size, np.nan),
        )
        h = (
            usual
            * self._factors[j]
            * (1 if upper - x[j].real >= min(x[j].real - lower, _OFF * usual) else -1)
        )
        for _ in range(_TRIES):
            moved[j] = x[j] + np.clip(h, lower - x[j].real, upper - x[j].real)
            if not (step := (moved[j] - x[j]).real):
                return np.zeros(values.size)
            with np.errstate(all="ignore"):
                change = np.where(known, forward(moved) - values, 0.0)
            if not np.isfinite(size := np.linalg.norm(change)):
                h = -h
                continue
            column, self._factors[j] = change / step, abs(h) / usual
            most = max(_LONGEST * self._sizes[j], abs(h)) if size and self._sizes[j] else np.inf
            factor = min(max(wanted / size if size else _LEAP, 1 / _LEAP), _LEAP) if wanted else 1.0
            better = np.clip(
                abs(h) * factor,
                _OFF * EPS * abs(x[j]),
                min(most, _LONGEST / self.precision * _LEAP * usual),
            )
            if 1 / _OFF < better / abs(h) < _OFF:
                break
            h = np.copysign(better, h)
        return np.asarray(column)

    def at(self, x: Array, values: Array, forward: Callable[[Array], Array]) -> Any:
        """A block for each data set, if there are several."""
        self._sizes = np.maximum(self._sizes, np.abs(x))
        matrix = np.transpose([self._column(j, x, values, forward) for j in range(x.size)])
        return np.split(matrix, np.cumsum(self._blocks)[:-1]) if self._blocks[1:] else matrix
