"""The current x of a method, with the vectors that belong to it.

Anyone may read a point. Only its own operations write to it, and each leaves it consistent.
"""

import math
from functools import cached_property

import numpy as np

from sgks_kernels.dense._vector import cg_step

from .._linalg.basis import Basis
from .._linalg.projected import Residuals
from .._objective import Objective
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate

# With inexact products, the gradient is computed afresh when it has fallen to this share. If it
# then proves this many times too small, the products are too inexact for the problem.
_REFRESH, _MISLED = 2e-4, 3.0
# A misfit that follows a recurrence keeps ten digits while it has not fallen by more than this.
_DIGITS, _MOST_FALL = 1e10, 1e-2


class Point:
    """x and the gradient of ‖Ax − b‖² + λ‖Lx‖² there."""

    def __init__(self, problem: Objective, lam: float) -> None:
        self.problem, self.space, self.lam = problem, problem.space, lam
        self.residual = problem.A.range.empty()  # Ax − b, as last evaluated.
        # Aᵀ(Ax − b), LᵀLx, and the first plus λ times the second.
        self.fit_gradient, self.penalty_gradient, self.gradient = np.empty((3, self.space.size))
        # Under bounds `gradient` is projected: it is zero where x is at a bound, or within `_reach`
        # times the gradient of one, and is pushed against it.
        self.whole_gradient = np.zeros(self.space.size) if problem.bounds.active else self.gradient
        self.misfit = self.penalty = self._evaluated_misfit = 0.0  # ‖Ax − b‖² and ‖Lx‖².
        self.gradient_norm = self.x_norm = self._change = self._largest_gradient = self._reach = 0.0
        self.evaluations, self._penalty_is_stale = 0, False
        # The largest ‖Aw‖² and ‖Lw‖² seen for a unit vector w. Preconditioned steps show little.
        known = problem.null_space.differences if problem.automatic else None
        self._gains = problem.null_space.gain**2, known.largest_gain if known else 0.0
        self.x = problem.bounds.clip(self._start())
        self.evaluate()
        self._objective_at_penalty = self.objective
        problem.products.on_exact(self.evaluate)

    def _start(self) -> Array:
        """x0; or else the background, which makes a run the same whatever that is; or zero."""
        problem = self.problem
        if problem.pull:  # Otherwise zero is a minimiser.
            if problem.x0 is not None:
                return problem.x0.copy()
            if problem.automatic and self.lam and problem.null_space.complete:
                return problem.background[0].copy()
        return np.zeros(self.space.size)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    # What a point says.

    @property
    def objective(self) -> float:
        return self.misfit + self.lam * self.penalty

    def residuals(self) -> Residuals:
        """Copies of Ax − b and Lx at the starting point."""
        A, L = self.problem.A, self.problem.L
        Lx = L @ self.x if self.x_norm else np.zeros(L.range.size)
        return (A.range, self.residual.copy()), (L.range, Lx)

    def majorant(self) -> Objective:
        """The quadratic model of the objective at x."""
        return self.problem

    def mean_weight(self) -> float:
        """Of the penalty's rows in that model."""
        return 1.0

    def _curvatures(self) -> tuple[float, float]:
        fit, penalty = self.problem.fit.largest_weight, self.problem.penalty.largest_weight
        return fit * self._gains[0], self.lam * penalty * self._gains[1]

    def safe_step(self) -> float:
        """A multiple of the gradient by which x can move without raising the objective."""
        return 1 / (sum(self._curvatures()) or 1.0)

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
            problem.pull,
            sizes,
            self._penalty_gradient,
            self.recomputed,
            self._gradient_noise,
        )

    def _penalty_gradient(self) -> Array:
        if self._penalty_is_stale:
            self._evaluate_penalty()
        return self.penalty_gradient

    def _gradient_noise(self) -> Array:
        x, precision = self.x.copy(), max(self.problem.A.precision, self.problem.L.precision)
        self.x *= 1 + 2 * precision * self._rng.integers(-1, 2, x.size)
        self.evaluate()
        noise, self.x[:] = self.gradient.copy(), x
        self.evaluate()
        return np.asarray(noise - self.gradient)

    # Operations that leave x where it is.

    def observe(self, fit: float, penalty: float) -> None:
        """Note ‖Aw‖² and ‖Lw‖² of a unit vector w."""
        self._gains = max(self._gains[0], fit), max(self._gains[1], penalty)

    def hold(self, reach: float) -> None:
        """From the next gradient on, hold unknowns that this multiple of it takes to a bound."""
        self._reach = reach * self.problem.bounds.active

    def set_lam(self, lam: float) -> None:
        """Add up the gradient, at this λ."""
        self.lam, terms = lam, (self.fit_gradient, lam, self.penalty_gradient)
        self.gradient_norm = self.space.combine(1, *terms, self.whole_gradient)
        if (bounds := self.problem.bounds).active:
            vectors = self.x, self.whole_gradient, self._reach, self.gradient
            self.gradient_norm = bounds.project(self.space, *vectors)

    @timed("gradient")
    def evaluate(self) -> None:
        """Compute the objective and gradient from x itself."""
        self.problem.bounds.snap(self.x, self.whole_gradient, self.safe_step())
        believed = 0.0 if self._reach else self.gradient_norm
        self.x_norm, self._reach = self.space.norm(self.x), 0.0
        self._evaluate_fit()
        self._complete()
        self._largest_gradient, self.evaluations = self.gradient_norm, self.evaluations + 1
        if believed and self.gradient_norm > _MISLED * believed:
            self.problem.products.make_exact("the faster ones misjudged the gradient")

    def recomputed(self) -> Iterate:
        self.evaluate()
        return self.iterate()

    def _evaluate_fit(self) -> None:
        A, b = self.problem.A, self.problem.b
        if self.x_norm:
            self.misfit = A.fused(self.x, b, self.residual, self.fit_gradient)
        else:
            self.misfit = A.range.combine(-1, b, 0, b, self.residual) ** 2
            self.space.scale(-1, self.problem.adjoint_data, self.fit_gradient)
        self._evaluated_misfit = self.misfit

    def _evaluate_penalty(self) -> None:
        self.penalty = self.problem.L.fused(self.x, None, None, self.penalty_gradient)
        self._penalty_is_stale = False

    def _complete(self) -> None:
        self._evaluate_penalty()
        self.set_lam(self.lam)

    # Operations that move x.

    def jump(self, target: Array) -> None:
        """To any feasible point."""
        step = self.space.combine(1, self.x, -1, target, self.x)
        self.x[:], self.whole_gradient[:], self.gradient_norm = target, 0.0, 0.0
        self._moved(step**2, self.space.dot(target, target))
        self.evaluate()

    def correct(self, V: Basis, y: Array) -> None:
        """x += Vy, to mend rounding errors. It counts as no step."""
        V.add(y, self.x)
        self.evaluate()

    def advance(self, lam: float, W: Basis, y: Array, AtAW: Basis | None, *images: Basis) -> None:
        """x += Wy at this λ. Given AᵀAW, the gradient follows without a product with A."""
        self.lam = lam
        if AtAW is None:
            timed("basis")(W.times)(y, step := self.penalty_gradient)  # Free until `_complete`.
            square = self.space.dot(step, step)
            self._moved(square, self.space.combine(1, self.x, 1, step, self.x) ** 2)
            return self._follow(step)
        step_square, x_square, rise = W.advance(y, self.x, AtAW, self.fit_gradient)
        self._moved(step_square, x_square)
        self.misfit += rise
        return self._catch_up(self.problem.products.A.precision)

    @timed("gradient")
    def line_step(
        self, t: float, p: Array, square: float, Ap: Array, AtAp: Array, Lp: Array
    ) -> None:
        """x += tp, within the bounds. `square` is ‖p‖². Images that no term needs are not read."""
        self._moved(t * t * square, self.problem.bounds.step(self.space, t, p, self.x))
        self._move_residual(t, Ap)
        if self.problem.fit.quadratic:
            self.space.combine(1, self.fit_gradient, t, AtAp, self.fit_gradient)
        self._catch_up(self.problem.products.A.precision)

    @timed("gradient")
    def conjugate_step(
        self, t: float, p: Array, square: float, Ap: Array, Mp: Array, fall: float
    ) -> float:
        """x += tp and r += tMp, which lowers the objective by `fall`. Returns r·Mp."""
        objective = self.objective - fall
        x_square, r_square, along = self.space.sums(cg_step, 3, t, p, Mp, self.x, self.gradient)
        self._moved(t * t * square, x_square)
        self._move_residual(t, Ap)
        self.gradient_norm, self._penalty_is_stale = r_square**0.5, True
        self.penalty = (objective - self.misfit) / self.lam if self.lam else 0.0
        if objective < self._objective_at_penalty / 2:  # The difference above loses digits.
            self._objective_at_penalty = objective
            self._evaluate_penalty()
        if self._stale(self.problem.A.precision):
            self.evaluate()
        return along

    def bidiagonal_step(
        self, V: Basis, y: Array, square: float, share: float, slope: float
    ) -> None:
        """x += Vy, for L = I. Then ‖Ax − b‖² + share·‖x‖² is `square`, and ‖r‖ is `slope`."""
        step_square, self.penalty, _ = V.advance(y, self.x, None, self.gradient)
        self._moved(step_square, self.penalty)
        self.misfit, self.gradient_norm = square - share * self.penalty, slope
        self._penalty_is_stale = True

    def _moved(self, step_square: float, x_square: float) -> None:
        before, self.x_norm = self.x_norm, math.sqrt(x_square)
        self._change = math.sqrt(step_square) / (before or self.x_norm or 1.0)

    def _move_residual(self, t: float, Ap: Array) -> None:
        self.misfit = self.problem.A.range.combine(1, self.residual, t, Ap, self.residual) ** 2

    @timed("gradient")
    def _follow(self, step: Array) -> None:
        """Catch up with x, which has moved by `step`, in a pass over A."""
        if not self.problem.products.inexact:
            self.gradient_norm = 0.0
            return self.evaluate()
        change = self.problem.A.range.empty()
        self.problem.products.A.fused(step, None, change, self.gradient)
        self.space.combine(1, self.fit_gradient, 1, self.gradient, self.fit_gradient)
        self._move_residual(1, change)
        return self._catch_up(self.problem.A.precision)

    @timed("gradient")
    def _catch_up(self, precision: float) -> None:
        """The same, when the fit has moved along. The misfit's change has this relative error."""
        self._complete()
        if self._stale(precision):
            self.evaluate()

    def _stale(self, precision: float) -> bool:
        """Whether a recurrence has few digits left."""
        if self.misfit < min(_DIGITS * precision, _MOST_FALL) * self._evaluated_misfit:
            return True
        self._largest_gradient = max(self._largest_gradient, self.gradient_norm)
        inexact = self.problem.products.inexact
        return inexact and self.gradient_norm < _REFRESH * self._largest_gradient
