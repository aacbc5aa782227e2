"""Bounds on x."""

from typing import NamedTuple

import numpy as np

from sgks_kernels._box import box_project

from .._runtime import threads
from .._types import Array
from .space import EPS


class Box(NamedTuple):
    """lower ≤ x ≤ upper. Both have one entry, or both have one for each unknown."""

    lower: Array
    upper: Array

    def project(self, x: Array, gradient: Array, reach: float, out: Array) -> float:
        """out = the gradient, but zero where x − reach·gradient meets a bound. Returns ‖out‖²."""
        return float(threads.run(box_project, 2 * x.size, x, gradient, *self, reach, out))

    def snap(self, x: Array, gradient: Array, reach: float) -> None:
        """Put those unknowns on their bounds, and any that rounding alone keeps off them."""
        for bound, sign in ((self.lower, 1.0), (self.upper, -1.0)):
            if np.isfinite(bound).any():
                push = sign * gradient
                near = sign * (x - bound) <= reach * push + 4 * EPS * np.abs(x)
                np.copyto(x, bound, where=near & (push > 0))


UNBOUNDED = Box(np.array([-np.inf]), np.array([np.inf]))
