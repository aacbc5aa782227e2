"""The space that a long vector lives in."""

import math
from typing import Any

import numpy as np

from sgks_kernels import _vector

from .._runtime.threads import run
from .._types import Array

EPS = 2.0**-52
_SAMPLE = 4096


class Space:
    """Real vectors, of which this process holds `size` entries.

    Every sum over such a vector ends in `sum`, so vectors that are shared among processes need
    only a subclass whose `sum` adds up the processes' parts.
    """

    def __init__(self, size: int) -> None:
        self.size = size

    def sum(self, partial: Any) -> Any:
        """The total of a number or small array that was summed over this process's entries."""
        return partial

    @property
    def dimension(self) -> int:
        return int(self.sum(self.size))

    def empty(self) -> Array:
        return np.empty(self.size)

    def any(self, v: Array) -> bool:
        """Whether v is not zero, even if its squares underflow."""
        return bool(self.sum(int(v.any())))

    def sample(self, v: Array) -> Array:
        """Some entries of v, from the same places for every v: enough for a quantile."""
        if self.size <= _SAMPLE:
            return v
        return np.asarray(v[np.random.default_rng(0).integers(self.size, size=_SAMPLE)])

    def dot(self, u: Array, v: Array) -> float:
        """u · v."""
        return float(self.sum(run(_vector.dot, 2 * u.size, u, v)))

    def norm(self, v: Array) -> float:
        """‖v‖."""
        return math.sqrt(self.dot(v, v))

    def combine(self, a: float, u: Array, b: float, v: Array, out: Array) -> float:
        """out = a·u + b·v, where out may be u. Returns ‖out‖."""
        square = run(_vector.combine, 2 * out.size, float(a), u, float(b), v, out)
        return math.sqrt(self.sum(square))

    def scale(self, a: float, u: Array, out: Array) -> None:
        """out = a·u, where out may be u."""
        run(_vector.combine, 2 * out.size, float(a), u, 0.0, u, out)
