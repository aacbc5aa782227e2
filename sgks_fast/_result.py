"""What a run reports."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ._objective import Fidelity, Penalty
from ._plan import Plan
from ._types import Array


class StopReason(Enum):
    """Why a run ended. `message` says what to try."""

    CONVERGED = "Converged: the true gradient confirms that x is the minimiser."
    MAXITER = "Reached maxiter. Raise it, or continue with x0=result.x."
    CALLBACK = "The callback stopped the run."
    INTERRUPTED = "Interrupted: x is the last whole iterate. Continue with x0=result.x."
    STALLED = (
        "Stalled at the limit of the arithmetic before meeting tol. "
        "Raise tol, or rescale A, L and lam so that the two terms are closer in size."
    )
    DRIFTED = (
        "The sketched solution stalled or drifted, so x is the best iterate, not the minimiser. "
        "Raise sketch_size, or use SGKS(refine='warm')."
    )
    BREAKDOWN = (
        "The basis cannot grow, and x is not yet the minimiser. "
        "Check the preconditioner, or continue with x0=result.x."
    )
    DISCREPANCY_UNREACHABLE = (
        "The discrepancy cannot be reached: no lam gives a residual of that size. "
        "Check the noise level, or use lam='gcv'."
    )
    NO_OPTIMUM = (
        "The rule for lam has no optimum in the range searched. "
        "Look at result.criterion, and give lam or a Discrepancy."
    )
    WRONG_JACOBIAN = (
        "The Jacobian does not match forward: a short step changes forward(x) otherwise than "
        "jacobian(x) says. Check its sign, its scale and the chain rule."
    )
    NO_DESCENT = (
        "No step lowers the objective, though the Jacobian says that one should. forward may be "
        "noisy, have a kink, or be undefined close by: make it more exact, or give bounds."
    )
    PLATEAU = (
        "The model has stopped depending on some of the unknowns, so x is on a plateau and may be "
        "far from any minimum. Start nearer to the solution, or give bounds."
    )

    @property
    def message(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class State:
    """What a callback sees. `x` is the callback's own copy."""

    iteration: int
    x: Array = field(repr=False)
    objective: float


@dataclass(frozen=True, eq=False)
class History:
    """Arrays with `iterations + 1` entries. Entry 0 is for the starting point.

    - `objective`, `lam`: their values at each iterate.
    - `residual_norm`: ‖Ax − b‖, with any weights.
    - `relative_change`: the length of the last step, over that of x.
    - `gradient_norm`: ‖Aᵀ(Ax − b) + λLᵀLx‖.
    - `rre`: the relative error ‖x − x_true‖/‖x_true‖; None without `x_true`.
    """

    objective: Array
    residual_norm: Array
    relative_change: Array
    gradient_norm: Array
    lam: Array
    rre: Array | None


class Criterion(NamedTuple):
    """The function that chose λ, at ascending values of λ."""

    name: str
    lam: Array
    value: Array


class LCurve(NamedTuple):
    """‖Ax − b‖ and ‖Lx‖ at ascending values of λ; for another term, the root of its value."""

    lam: Array
    residual_norm: Array
    penalty_norm: Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`.

    - `x`: the solution, flat; float64, or complex128 if any input is complex and A takes a complex
      x.
    - `lam`, `objective`, `iterations`: the final λ, the objective of x, and the steps taken.
    - `converged`, `stop_reason`: whether the error is at most √tol; and the `StopReason`.
    - `error`: the relative distance from x to the minimiser; infinite if nothing is known.
    - `proven`: whether that is a bound or was computed, and is no estimate.
    - `history`: the `History` of the run.
    - `timings`: seconds spent in each component.
    - `basis`: the final basis, n × d, given `keep_basis=True`.
    - `criterion`: (name, lam, value) of the function that chose λ, if a rule did.
    - `lcurve`: (lam, residual_norm, penalty_norm) where that rule looked.
    - `penalty`, `fidelity`: the terms that were given, with `eps` filled in.
    - `plan`: prints the method, preconditioner, products and rule that the run began with, and why;
      and then what changed on the way. The wording is for people, and may change.
    - `evaluations`: the calls of a `Nonlinear` model's `forward`.
    """

    x: Array = field(repr=False)
    lam: float
    objective: float
    iterations: int
    stop_reason: StopReason
    history: History = field(repr=False)
    timings: dict[str, float] = field(repr=False)
    basis: Array | None = field(default=None, repr=False)
    criterion: Criterion | None = field(default=None, repr=False)
    penalty: Penalty | list[Penalty | None] | None = field(default=None, repr=False)
    fidelity: Fidelity | None = field(default=None, repr=False)
    plan: Plan | None = field(default=None, repr=False)
    error: float = math.inf
    proven: bool = False
    lcurve: LCurve | None = field(default=None, repr=False)
    evaluations: int = field(default=0, repr=False)

    @property
    def converged(self) -> bool:
        """Whether `error` is within the promise: √tol, unless rounding allows no better."""
        return self.stop_reason is StopReason.CONVERGED
