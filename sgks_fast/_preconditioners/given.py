"""The caller's own preconditioner."""

from .._operators import Operator
from .._runtime.clock import timed
from .._types import Array
from .base import Preconditioner


class Given(Preconditioner):
    """A matrix, operator or function, which is the same for every λ."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.domain)
        self._operator = operator

    @timed("preconditioner")
    def apply(self, lam: float, v: Array) -> float:
        v[:] = self._operator @ v
        return self.space.norm(v)
