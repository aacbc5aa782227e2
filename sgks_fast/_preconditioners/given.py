"""The caller's own preconditioner."""

from .._operators import Operator
from .._types import Array
from .inverse import Inverse


class Given(Inverse):
    """A matrix, operator or function, which is the same for every λ."""

    name = "the one given"

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def _vector(self, lam: float, v: Array) -> Array:
        norm = self._operator.domain.norm(v) or 1.0  # It may be in single precision.
        return norm * (self._operator @ (v / norm))
