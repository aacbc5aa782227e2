"""The caller's own preconditioner."""

from typing import NamedTuple

from .._operators import Operator
from .._types import Array


class Given(NamedTuple):
    """A matrix, operator or function, which is the same for every λ."""

    operator: Operator

    def solve(self, lam: float, v: Array) -> Array:
        norm = self.operator.domain.norm(v) or 1.0  # It may be in single precision.
        return norm * (self.operator @ (v / norm))
