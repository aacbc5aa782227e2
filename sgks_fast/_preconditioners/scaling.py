"""The diagonal of a majorant whose weights span decades, as those of photon counts do."""

import numpy as np

from .._objective import Objective
from .._operators import Operator
from .._plan import Choice
from .._types import Array

# A's share of the diagonal, over what it does to an even image. It varies from 0.01 to 1 with the
# blur, but the iterations hardly depend on it.
_SHARE = 0.1


def _row_sums(B: Operator, signs: Array) -> Array:
    """Those of |BᵀB|, if these are the signs of its entries."""
    B.fused(signs, None, None, out := B.domain.empty())
    return np.abs(out)


class Scaling:
    """From one product with each operator, for an A whose entries are not negative."""

    choice = Choice("the diagonal of the objective's curvature", "that differs from place to place")

    def __init__(self, model: Objective) -> None:
        space, known = model.space, model.null_space.differences
        self._fit = _SHARE * _row_sums(model.A, np.ones(space.size))
        if known:  # Neighbours have opposite signs in LᵀL, and the diagonal is half of a row's sum.
            places = np.array(np.unravel_index(space.offset + np.arange(space.size), known.grid))
            self._penalty = _row_sums(model.L, 1.0 - 2 * (places.sum(0) % 2)) / 2
        else:
            self._penalty = model.L.column_squares()

    def solve(self, lam: float, v: Array) -> Array:
        diagonal = self._fit + lam * self._penalty
        return np.divide(v, diagonal, out=np.zeros(v.size), where=diagonal > 0)
