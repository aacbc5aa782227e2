"""The current x of a method, with its objective and gradient.

Anyone may read a point. Only its own operations write to it, and each leaves all of it up to date.
"""

import math

import numpy as np

from .._linalg.basis import Basis
from .._linalg.conjugate import ConjugateGradients
from .._objective import Objective
from .._plan import Preconditioner
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate

# With inexact products, the gradient is computed afresh when it has fallen to this share. If it
# then proves this many times too small, the products are too inexact for the problem.
REFRESH, MISLED = 2e-4, 3.0
# A misfit that follows a recurrence keeps ten digits while it has not fallen by more than this.
_DIGITS, _MOST_FALL = 1e10, 1e-2


class Point:
    """For ‖Ax − b‖² + λ‖Lx‖².

    Steps are taken with `A`: the problem's faster form while that serves, and then A itself.
    `evaluate` always uses the latter.
    """

    def __init__(self, problem: Objective, lam: float, residual: Array | None = None) -> None:
        self.problem, self.space, self.lam = problem, problem.space, lam
        self.A, self.given_up = problem.fast, ""  # Why the faster form was, if it was.
        self.gradient = problem.space.empty()
        self._residual = problem.A.range.empty() if residual is None else residual
        self.misfit = self.penalty = self._evaluated_misfit = 0.0  # ‖Ax − b‖² and ‖Lx‖².
        self.gradient_norm = self.x_norm = self._change = self._largest_gradient = 0.0
        self.evaluations, self._flattest = 0, math.inf
        # The largest ‖Aw‖² and ‖Lw‖² seen for a unit vector w. Preconditioned steps show little.
        known = problem.null_space.differences if problem.automatic else None
        self._gains = problem.null_space.gain**2, known.largest_gain if known else 0.0
        self.x = problem.feasible(self._start())
        self.evaluate()

    def _start(self) -> Array:
        """x0; or else the background, which makes a run the same whatever that is; or zero."""
        problem = self.problem
        if problem.pull:  # Otherwise zero is a minimiser.
            if problem.x0 is not None:
                return problem.x0.copy()
            if problem.automatic and self.lam and problem.null_space.complete:
                return problem.background[0].copy()
        return np.zeros(self.space.size)

    # What a point says.

    @property
    def objective(self) -> float:
        return self.misfit + self.lam * self.penalty

    def _curvatures(self) -> tuple[float, float]:
        fit, penalty = self.problem.fit.largest_weight, self.problem.penalty.largest_weight
        return fit * self._gains[0], self.lam * penalty * self._gains[1]

    def iterate(self) -> Iterate:
        """Describe x."""
        problem, (fit, penalty) = self.problem, self._curvatures()
        data = math.sqrt(self._gains[0] * abs(self.misfit)) + problem.pull
        sizes = fit * self.x_norm + problem.fit.largest_weight * data, penalty * self.x_norm
        return Iterate(
            self.x,
            self.lam,
            self.objective + problem.offset(self.lam),
            math.sqrt(max(self.misfit, 0.0)),
            self.x_norm,
            self._change,
            self.gradient,
            self.gradient_norm,
            sizes,
            self.recomputed,
            None,
            self._flattest,
        )

    def direction(self, preconditioner: Preconditioner) -> Array:
        """The preconditioned gradient, which may be the gradient itself."""
        preconditioner.prepare(self.lam)
        if preconditioner.inverse.needs_digits:
            self._make_exact("this preconditioner needs double precision")
        return preconditioner.apply(self.gradient, self.lam)

    # Operations that leave x where it is.

    def observe(self, fit: float, penalty: float) -> None:
        """Note ‖Aw‖² and ‖Lw‖² of a unit vector w."""
        self._gains = max(self._gains[0], fit), max(self._gains[1], penalty)
        self._flattest = min(self._flattest, fit)

    def _make_exact(self, why: str) -> None:
        if self.A is not self.problem.A:
            self.A, self.given_up = self.problem.A, why
            self.evaluate()

    @timed("gradient")
    def evaluate(self) -> None:
        """Compute the objective and gradient from x itself."""
        believed = self._believed()
        self._evaluate()
        self._evaluated_misfit, self._largest_gradient = self.misfit, self.gradient_norm
        self.evaluations += 1
        if believed and self.gradient_norm > MISLED * believed:
            self._make_exact("single precision gave a wrong gradient")

    def _believed(self) -> float:
        """The gradient's norm by the recurrence, or 0 if there is nothing to compare."""
        return self.gradient_norm

    def _evaluate(self) -> None:
        self.problem.feasible(self.x)
        self._evaluate_fit(self.gradient)
        self.penalty = self.problem.L.add_normal(self.lam, self.x, self.gradient)
        self.gradient_norm = self.space.norm(self.problem.reduced(self.x, self.gradient))

    def _evaluate_fit(self, gradient: Array) -> None:
        A, b, self.x_norm = self.problem.A, self.problem.b, self.space.norm(self.x)
        if self.x_norm:
            self.misfit = A.fused(self.x, b, self._residual, gradient)
        else:
            self.misfit = A.range.combine(-1, b, 0, b, self._residual) ** 2
            self.space.scale(-1, self.problem.adjoint_data, gradient)

    def finished(self) -> Array | None:
        """What to return in place of x, if that needs a last touch."""
        return None

    def recomputed(self) -> Iterate:
        self.evaluate()
        return self.iterate()

    # Operations that move x.

    def _moved(self, step_square: float, x_square: float) -> None:
        before, self.x_norm = self.x_norm, math.sqrt(x_square)
        self._change = math.sqrt(step_square) / (before or self.x_norm or 1.0)

    def _move_residual(self, t: float, Ap: Array) -> None:
        self.misfit = self.problem.A.range.combine(1, self._residual, t, Ap, self._residual) ** 2

    def _stale(self, precision: float) -> bool:
        """Whether a recurrence has few digits left."""
        if self.misfit < min(_DIGITS * precision, _MOST_FALL) * self._evaluated_misfit:
            return True
        self._largest_gradient = max(self._largest_gradient, self.gradient_norm)
        inexact = self.A is not self.problem.A
        return inexact and self.gradient_norm < REFRESH * self._largest_gradient


class KrylovPoint(Point):
    """For conjugate gradients and LSQR, whose recurrences give the gradient as a whole."""

    def __init__(self, problem: Objective, lam: float) -> None:
        super().__init__(problem, lam)
        self._objective_at_penalty = self.objective

    @timed("gradient")
    def conjugate_step(self, cg: ConjugateGradients, Ap: Array) -> None:
        """x += αp and r += αMp."""
        cg.advance()
        objective = self.objective + cg.alpha * cg.slope
        self._moved(cg.alpha**2 * cg.square, cg.x_square)
        self._move_residual(cg.alpha, Ap)
        self.gradient_norm = cg.r_norm
        self.penalty = (objective - self.misfit) / self.lam if self.lam else 0.0
        if objective < self._objective_at_penalty / 2:  # The difference above loses digits.
            self._objective_at_penalty = objective
            self.penalty = self.problem.L.fused(self.x, None, None, self.space.empty())
        if self._stale(self.problem.A.precision):
            self.evaluate()

    def bidiagonal_step(
        self, V: Basis, y: Array, square: float, share: float, slope: float, v: Array
    ) -> None:
        """x += Vy, for L = I. Then ‖Ax − b‖² + share·‖x‖² is `square`, and r is slope·v."""
        step_square, self.penalty, _ = V.advance(y, self.x, None, self.gradient)
        self._moved(step_square, self.penalty)
        self.misfit = square - share * self.penalty
        self.gradient_norm = self.space.combine(slope, v, 0, v, self.gradient)
