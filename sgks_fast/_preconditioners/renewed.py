"""A sparse part and a sketch for an objective whose quadratic model changes as x does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._objective import Objective
from .._types import Array
from .approximation import Found
from .base import Majorant
from .normal import Normal

_HELD = 1e8  # An unknown at a bound is tied there by this many times its own curvature.
_BACK_OFF = 4  # After a model for which nothing could be built, the wait is this much longer.


class OfAModel(NamedTuple):
    """An inverse that is at best exact for the model, and so proves nothing."""

    solve: Callable[[float, Array], Array]
    cost: float


class Renewed:
    """Builds them anew each time that the iterations since have cost as much as the last did."""

    def __init__(self, normal: Normal, point: Majorant) -> None:
        self._normal, self._point = normal, point
        self._found: Found | None = None
        self._earned = self._total = normal.approximation.least_budget
        self._price = 0.0

    def _model(self, lam: float) -> Objective:
        point, model = self._point, self._point.majorant()
        held = (point.gradient == 0) & (point.whole_gradient != 0)
        if not (model.bounds.active and held.any()):
            return model
        return model.stiffened(held * np.sqrt(_HELD * self._normal.diagonal.at(lam) / lam))

    def at(self, lam: float, earned: float) -> Found | None:
        """`earned` is the cost of the last iteration."""
        self._earned, self._total = self._earned + earned, self._total + earned
        price = self._price or self._normal.approximation.first_price(self._earned)
        if lam and self._earned >= price:
            model, self._found = Normal(self._model(lam)), None
            if found := model.best(lam, self._total + 2 * price):
                self._found = OfAModel(found[0].solve, found[0].cost), found[1]
            self._price = model.spent + model.approximation.spent or price
            self._price, self._earned = self._price * (1 if self._found else _BACK_OFF), 0.0
        return self._found
