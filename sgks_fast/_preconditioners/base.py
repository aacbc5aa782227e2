"""What a method asks of a preconditioner."""

from collections.abc import Callable
from typing import Protocol

from .._linalg.space import Space
from .._objective import Objective
from .._plan import Choice
from .._runtime.clock import timed
from .._types import Array
from .normal import Normal


class Inverse(Protocol):
    """About M⁻¹, where M = AᵀA + λLᵀL."""

    def solve(self, lam: float, v: Array) -> Array:
        """About M⁻¹v. v is left as it is, and the next call may overwrite the result."""


class Majorant(Protocol):
    """The quadratic model of the objective at the current x."""

    problem: Objective
    x: Array
    gradient: Array  # Zero where a bound holds x.
    whole_gradient: Array

    def majorant(self) -> Objective: ...

    def mean_weight(self) -> float:
        """Of the penalty's rows."""


class Preconditioner:
    """Turns a gradient into a search direction, with one `Inverse` or with none."""

    choice: Choice | None = None  # What it has chosen, if that is its job.

    def __init__(self, space: Space, normal: Normal, inverse: Inverse | None = None) -> None:
        self.space, self.normal, self.inverse = space, normal, inverse

    def following(self, point: Majorant) -> "Preconditioner":
        """The one for the method that moves this point."""
        return self

    def expect(self, iterations: Callable[[], float]) -> None:
        """Take a function that says how many more iterations the run seems to need."""

    def prepare(self, lam: float) -> None:
        """Called before each direction, so that `inverse` can be exchanged."""

    def shortcut(self) -> Array | None:
        """After `prepare`: a better x, if one was found by solving a model outright."""
        return None

    @timed("preconditioner")
    def apply(self, gradient: Array, lam: float) -> Array:
        """The search direction, which may be the gradient itself."""
        self.prepare(lam)
        return gradient if self.inverse is None else self.inverse.solve(lam, gradient)

    @timed("gradient")
    def direction(self, gradient: Array, norm: float, lam: float, out: Array) -> bool:
        """out = the search direction as a unit vector. False if it vanishes."""
        z = self.apply(gradient, lam) if norm else gradient
        length = norm if z is gradient else self.space.norm(z)
        self.space.scale(1 / length if length else 0.0, z, out)
        return length > 0
