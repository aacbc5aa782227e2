"""In place of a factor that would not fit: a solve by preconditioned conjugate gradients."""

import numpy as np

from .._linalg.conjugate import solutions
from .._operators import Operator, normal_product
from .._types import Array
from .inverse import Inverse

_FALL = 1e-6  # Of the residual: more than an interior point method needs.
_MOST_STEPS = 100


class Iterated(Inverse):
    """The inverse of AᵀA + λLᵀL + diag(extra). An infinite entry takes its unknown out."""

    def __init__(self, hessian: tuple[Operator, Operator], extra: Array, rough: Inverse) -> None:
        self._hessian, self._rough, self._free = hessian, rough, np.isfinite(extra)
        self._extra = np.where(self._free, extra, 0.0)
        self._converged = False

    def shortfall(self, lam: float) -> float:
        """Nearly none if the last solve has converged, though that is no proof."""
        return 1 + _FALL if self._converged else np.inf

    def _vector(self, lam: float, v: Array) -> Array:
        space, free, normal = (
            self._hessian[0].domain,
            self._free,
            normal_product(*self._hessian, lam),
        )

        def product(p: Array, out: Array) -> float:
            square = normal(p, out) + space.dot(p, self._extra * p)
            out[:] = free * (out + self._extra * p)
            return square

        def inverse(r: Array) -> Array:
            return np.asarray(free * self._rough.solve(lam, r))

        first = 0.0
        for cg, residual in solutions(space, product, inverse, free * v, _MOST_STEPS):  # noqa: B007
            self._converged = residual <= _FALL * (first := first or residual)
            if self._converged:
                break
        return cg.x
