"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹. These files build them, and `_plan` says which."""

from typing import Protocol

from .._types import Array


class Inverse(Protocol):
    """About M⁻¹."""

    def solve(self, lam: float, v: Array) -> Array:
        """About M⁻¹v. v is left as it is, and the next call may overwrite the result."""


class NewtonInverse(Inverse, Protocol):
    """One that Newton's method can step with."""

    def exact_at(self, lam: float) -> bool:
        """Whether it is M⁻¹ itself, and M is far from singular."""
