"""What every preconditioner answers, so that no caller needs to know its class."""

import math

import numpy as np

from .._linalg.panels import FEWEST_IN_A_BLOCK
from .._types import Array


class Inverse:
    """About M⁻¹. This one is the identity, and the others override what differs."""

    name = "none"
    why = "none that is cheap would save iterations"  # For `result.plan`.
    cost = 0.0  # Of one solve, as `Costs` counts.
    gain = math.inf  # About the most that a solve amplifies, or more.
    rounding = math.inf  # A bound on the relative error of M⁻¹v, where it is exact but for that.
    needs_digits = False  # Whether products in single precision would spoil it.
    inverts_penalty = False  # Whether it inverts LᵀL itself, and so resolves the smoothest modes.
    keeps_constraints = False  # Whether its steps do so already.
    reveals_rank = False  # Whether it knows M's null space, as far as rounding allows.
    # A, L and any C times the last solution, where they are known better than a product gives them.
    images: tuple[Array | None, ...] = ()

    def solve(self, lam: float, v: Array) -> Array:
        """About M⁻¹v, for a vector or for each row of a block.

        v is left as it is, and the next call may overwrite the result.
        """
        if v.ndim == 1:
            return self._vector(lam, v)
        solve = self._block if len(v) >= FEWEST_IN_A_BLOCK else self._one_by_one
        return np.ascontiguousarray(solve(lam, v))

    def shortfall(self, lam: float) -> float:
        """The factor by which a solve may fall short: 1 if exact, and ∞ if it proves nothing."""
        return math.inf

    def null_part(self, lam: float, v: Array) -> Array:
        """The part of v that is known to lie in the null space of M."""
        return np.zeros(v.size)

    def _vector(self, lam: float, v: Array) -> Array:
        return v

    def _block(self, lam: float, rows: Array) -> Array:
        return self._one_by_one(lam, rows)

    def _one_by_one(self, lam: float, rows: Array) -> Array:
        return np.reshape([self._vector(lam, row).copy() for row in rows], rows.shape)


IDENTITY = Inverse()
