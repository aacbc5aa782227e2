"""Approximations of M⁻¹ = (AᵀA + λLᵀL)⁻¹. These files build them, and `_plan` says which."""

from typing import Protocol

import numpy as np

from .._linalg.panels import FEWEST_IN_A_BLOCK
from .._types import Array


class Inverse(Protocol):
    """About M⁻¹."""

    def solve(self, lam: float, v: Array) -> Array:
        """About M⁻¹v. v is left as it is, and the next call may overwrite the result."""


class NewtonInverse(Inverse, Protocol):
    """One that Newton's method can step with."""

    def exact_at(self, lam: float) -> bool:
        """Whether it is M⁻¹ itself, and M is far from singular."""


def solve_rows(inverse: Inverse, lam: float, rows: Array) -> Array:
    """For each row: as one block, if the inverse has a `solve_rows` of its own."""
    if len(rows) >= FEWEST_IN_A_BLOCK and (block := getattr(inverse, "solve_rows", None)):
        return np.ascontiguousarray(block(lam, rows))
    return np.array([inverse.solve(lam, row).copy() for row in rows])
