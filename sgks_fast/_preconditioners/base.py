"""What a method asks of a preconditioner."""

from typing import Protocol

from .._linalg.space import Space
from .._runtime.clock import timed
from .._types import Array
from .normal import Normal


class Inverse(Protocol):
    """About M⁻¹, where M = AᵀA + λLᵀL."""

    def solve(self, lam: float, v: Array) -> Array:
        """About M⁻¹v. v is left as it is."""


class Preconditioner:
    """Turns a gradient into a search direction, with one `Inverse` or with none."""

    def __init__(self, space: Space, normal: Normal, inverse: Inverse | None = None) -> None:
        self.space, self.normal, self.inverse = space, normal, inverse

    def prepare(self, lam: float) -> None:
        """Called before each direction, so that `inverse` can be exchanged."""

    @timed("gradient")
    def direction(self, gradient: Array, norm: float, lam: float, out: Array) -> bool:
        """out = the preconditioned gradient, as a unit vector. False if it vanishes."""
        if not norm:
            return False
        self.space.scale(1 / norm, gradient, out)
        return self._precondition(lam, out)

    @timed("preconditioner")
    def _precondition(self, lam: float, v: Array) -> bool:
        self.prepare(lam)
        if self.inverse is None:
            return True
        z = self.inverse.solve(lam, v)
        length = self.space.norm(z)
        self.space.scale(1 / length if length else 0.0, z, v)
        return length > 0
