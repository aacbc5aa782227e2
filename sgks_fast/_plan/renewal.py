"""When to renew the preconditioner of a quadratic model that changes as x does."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._objective import Objective
from .._types import Array
from .plan import Choice
from .planner import Planner
from .sketching import Found

STALE = 30.0  # A factor still serves at this many times its λ.
_LIFE = 50  # A majorant changes in every iteration, so only a factor as cheap as this many pays.
_CHEAP = "it costs less than the iterations that it saves"
HELD = 1e8  # An unknown at a bound is tied there by this many times its own curvature.
_BACK_OFF = 4  # After a model for which nothing could be built, the wait is this much longer.


class Majorant(Protocol):
    """The quadratic model of the objective at the current x."""

    problem: Objective
    gradient: Array  # Zero where a bound holds x.

    @property
    def whole_gradient(self) -> Array: ...

    def majorant(self) -> Objective: ...

    def mean_weight(self) -> float:
        """Of the penalty's rows."""


class OfAModel(NamedTuple):
    """An inverse that is at best exact for the model, and so proves nothing."""

    solve: Callable[[float, Array], Array]
    cost: float


class Renewal:
    """Builds anew each time that the iterations since have cost as much as the last did."""

    def __init__(self, planner: Planner, point: Majorant) -> None:
        self._planner, self._point = planner, point
        self._found: Found | None = None
        self._earned = self._total = planner.sketches.least_budget
        self._price, self._since = 0.0, 0
        self._factor: tuple[float, Found] | None = None

    def factor(self, lam: float) -> Found | None:
        """Of the majorant itself, where that is cheap enough to be made again and again."""
        planner, self._since = self._planner, self._since + 1
        budget = min(planner.costs.earned(self._since), _LIFE * planner.costs.iteration)
        if not planner.problem.bounds.active and (price := planner.factors.price(budget)) <= budget:
            model, self._since = self._point.majorant(), 0
            planner.waited += price / planner.costs.iteration
            factor = planner.factors.of_hessian((model.A, model.L), lam, None, budget)
            if factor.exact_at(lam) or model.definite(lam):  # Or it would move x in a null space.
                self._factor = (
                    lam,
                    (OfAModel(factor.solve, factor.cost), Choice(str(factor), _CHEAP)),
                )
        fresh = self._factor and 1 / STALE <= (lam or 1.0) / (self._factor[0] or 1.0) <= STALE
        return self._factor[1] if self._factor and fresh else None

    def _model(self, lam: float) -> Objective:
        point, model = self._point, self._point.majorant()
        held = (point.gradient == 0) & (point.whole_gradient != 0)
        if not (model.bounds.active and held.any()):
            return model
        return model.stiffened(held * np.sqrt(HELD * self._planner.diagonal.at(lam) / lam))

    def at(self, lam: float, earned: float) -> Found | None:
        """A sparse part and a sketch. `earned` is the cost of the last iteration."""
        self._earned, self._total = self._earned + earned, self._total + earned
        price = self._price or self._planner.sketches.first_price(self._earned)
        if lam and self._earned >= price:
            model, self._found = Planner(self._model(lam)), None
            if found := model.best(lam, self._total + 2 * price):
                self._found = OfAModel(found[0].solve, found[0].cost), found[1]
                self._planner.model_cost = model.factors.spent + model.sketches.spent, found[0].cost
            self._price = model.factors.spent + model.sketches.spent or price
            self._price, self._earned = self._price * (1 if self._found else _BACK_OFF), 0.0
        return self._found
