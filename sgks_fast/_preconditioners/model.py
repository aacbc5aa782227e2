"""What a preconditioner is built for, and how it offers itself to the plan."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

from .._objective import Objective
from .._types import Array
from .costs import Costs
from .inverse import Inverse

# A smoothed penalty curves less than its majorant: by this share of its mean weight.
_CURVATURE = 0.3

Part = TypeVar("Part")


class Majorant(Protocol):
    """A point of a problem with bounds or other terms, whose quadratic model changes with x."""

    problem: Objective
    gradient: Array  # Zero where a bound holds x.

    @property
    def whole_gradient(self) -> Array: ...

    def majorant(self) -> Objective: ...

    def mean_weight(self) -> float:
        """Of the penalty's rows."""


def held(point: Majorant) -> Array:
    """Which unknowns a bound holds."""
    return (point.gradient == 0) & (point.whole_gradient != 0)


class Model:
    """The matrix M = AᵀA + λLᵀL of a problem; or, with a `point`, of its quadratic model there.

    `solves` is the number of solves that will share each inverse.
    """

    def __init__(self, problem: Objective, solves: float = 1.0) -> None:
        self.problem, self.costs, self.solves = problem, Costs(problem), solves
        self.point: Majorant | None = None
        self._parts: dict[Any, Any] = {}

    def at(self, point: Majorant) -> "Model":
        """For the x that the point has now."""
        model = copy.copy(self)
        model.point = point
        return model

    def part(self, make: Callable[["Model"], Part]) -> Part:
        """What that function makes of the problem, once. It must not keep the model: a cycle."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return self._parts[make]

    def has(self, make: Callable[["Model"], Any]) -> bool:
        """Whether that part has been made."""
        return make in self._parts

    def even(self, lam: float) -> float:
        """The λ at which a squared penalty would curve about as this one does."""
        return lam if self.problem.quadratic else lam * self._weight

    @cached_property
    def _weight(self) -> float:
        share = 1.0 if self.problem.kinked else _CURVATURE
        return share * (self.point.mean_weight() if self.point else 1.0)


class Rung(NamedTuple):
    """One kind of inverse. Both functions take a model, λ, and the funds that are available.

    `price` is infinite where the kind does not apply. `build` returns None if a closer look shows
    that it would not help.
    """

    price: Callable[[Model, float, float], float]
    build: Callable[[Model, float, float], Inverse | None]
    reach: float = 1.4  # A λ within this factor counts as the same.
    follows: bool = False  # Whether it is built from a point's own weights, and ages as x moves.
    exact: bool = False  # Whether it can prove the error.
    # Rungs with a sparse part count as one thing, and yield to a higher one that costs little more.
    sparse_part: bool = False
