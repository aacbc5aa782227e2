"""All that stopping, the rules for λ and the record know of a method."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

from .._linalg.space import EPS
from .._plan import Choice
from .._result import Criterion, LCurve, StopReason
from .._types import Array


class Iterate(NamedTuple):
    """x, with its objective and gradient. It is valid until the method takes its next step.

    The gradient is halved throughout: r = Aᵀ(Ax − b) + λLᵀLx.
    """

    x: Array
    lam: float
    objective: float
    residual_norm: float  # ‖Ax − b‖.
    x_norm: float
    change: float  # The last step, relative to x.
    gradient: Array
    gradient_norm: float
    product_sizes: tuple[float, float]  # Of the products with A and with L that cancel in r.
    recomputed: Callable[[], "Iterate"]  # The same x, evaluated afresh and not by recurrence.
    direction: Array | None = None  # The preconditioned gradient, if the method has it already.
    flattest: float = math.inf  # The least ‖Aw‖² that a step along a unit vector w has met.

    def row(self, rre: float = 0.0) -> tuple[float, ...]:
        """Its entries of a `History`."""
        return self.objective, self.residual_norm, self.change, self.gradient_norm, self.lam, rre

    def rounding(self, precisions: tuple[float, float] = (EPS, EPS)) -> float:
        """The rounding error in the gradient, given those of products with A and L."""
        return precisions[0] * self.product_sizes[0] + precisions[1] * self.product_sizes[1]


# Ends when there is no new direction, or with the reason why a rule has failed.
Iterates = Generator[Iterate, None, StopReason | None]


class Rule:
    """What the run loop asks of the rule that sets λ. This one stands for a given λ."""

    choice: Choice | None = None  # How λ is being sought.

    def holds(self, iterate: Iterate) -> bool:
        """Whether the iterate's λ is the one wanted, so that the run may converge."""
        return True

    def criterion(self) -> Criterion | None:
        """The function that chose λ."""
        return None

    def lcurve(self) -> LCurve | None:
        """The norms at the values of λ that were tried."""
        return None

    def doubt(self) -> str | None:
        """Why the λ chosen should not be relied on, and what to try."""
        return None
