"""Penalties whose kinks each concern one unknown, as the Lasso's do."""

from typing import NamedTuple

import numpy as np

from .._input.problem import adjoint
from .._operators import Operator
from .._types import Array
from .kinks import Norms
from .term import Term


class Separable(NamedTuple):
    """The penalty ‖Sx‖² + 2·Σwⱼ|xⱼ|."""

    w: Array
    S: Operator | None
    inverses: Array  # One over the size of the entry in each row of L that has a kink, or else 0.


def single_entries(L: Operator) -> Array:
    """The entry of each row that has no more than one, and NaN for the others."""
    if L.differences and not L.differences.order:
        return np.full(L.range.size, L.differences.weights[0])
    u, v = 1 + L.domain.own(np.random.default_rng(0)).random((2, L.domain.size))
    sums = L @ np.ones(u.size)
    return np.where(np.isclose((L @ (u * v)) * sums, (L @ u) * (L @ v), 1e-12, 0.0), sums, np.nan)


def separate(penalty: Term, L: Operator) -> Separable | None:
    squared = np.zeros(L.range.size, bool)
    for term, rows in penalty.pieces:
        if not (term.quadratic or (isinstance(term, Norms) and term.members == 1)):
            return None
        squared[rows] = term.quadratic
    if np.isnan(entries := np.where(squared, 0.0, single_entries(L))).any():
        return None
    S = L.weighted(1.0 * squared) if squared.any() else None
    return Separable(
        adjoint(L, np.sign(entries)), S, 1 / np.where(entries, np.abs(entries), np.inf)
    )
