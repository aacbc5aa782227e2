"""The diagonal of a majorant whose weights span decades, as those of photon counts do."""

from functools import reduce

import numpy as np

from .._objective import Objective
from .._operators import Operator
from .._operators.differences import Differences
from .._types import Array
from .inverse import Inverse
from .model import Model, Rung

# A's share of the diagonal, over what it does to an even image. It varies from 0.01 to 1 with the
# blur, but the iterations hardly depend on it.
_SHARE = 0.1
_PRICE = 8  # In iterations. It costs about two, and a fresher one would save few.


def _row_sums(B: Operator, signs: Array) -> Array:
    """Those of |BᵀB|, if these are the signs of its entries."""
    B.fused(signs, None, None, out := B.domain.empty())
    return np.abs(out)


def penalty_diagonal(L: Operator, known: Differences | None) -> Array:
    """About that of LᵀL, where L is a weighted form of the known differences, if there are any."""
    if not known:
        return L.column_squares()
    signs = reduce(
        np.multiply.outer, (1 - 2 * (np.arange(n, dtype=np.int8) % 2) for n in known.grid)
    )
    own = np.ravel(signs)[L.domain.offset :][: L.domain.size].astype(float)
    # Neighbours have opposite signs in LᵀL, and the diagonal is half of a row's sum.
    return _row_sums(L, own) / (2 if known.order else 1)


class Scaling(Inverse):
    """From one product with each operator, for an A whose entries are not negative."""

    name, why = (
        "the diagonal of the objective's curvature",
        "the curvature differs from place to place",
    )

    def __init__(self, model: Objective) -> None:
        self._fit = _SHARE * _row_sums(model.A, np.ones(model.space.size))
        self._penalty = penalty_diagonal(model.L, model.null_space.differences)

    def _vector(self, lam: float, v: Array) -> Array:
        diagonal = self._fit + lam * self._penalty
        return np.divide(v, diagonal, out=np.zeros(v.size), where=diagonal > 0)


def _price(model: Model, lam: float, funds: float) -> float:
    applies = model.point and model.problem.fit.follows_brightness
    return _PRICE * model.costs.iteration if applies else np.inf


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    return Scaling(model.point.majorant()) if model.point else None


RUNG = Rung(_price, _build, follows=True)
