"""The current x of a method, with the vectors that belong to it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._input.problem import Tikhonov
from .._linalg.lp import Term
from .._linalg.projected import Residuals
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate

# With inexact products, the gradient is computed afresh when it has fallen to this share. If it
# then proves this many times too small, the products are too inexact for the problem.
_REFRESH, _MISLED = 2e-4, 3.0


class Point:
    """x and the gradient of ‖Ax − b‖² + λ‖Lx‖² there."""

    def __init__(self, problem: Tikhonov, lam: float) -> None:
        self.problem, self.space, self.lam = problem, problem.space, lam
        self.residual = problem.A.range.empty()  # Ax − b, as last evaluated.
        # Aᵀ(Ax − b), LᵀLx, and the first plus λ times the second.
        self.fit_gradient, self.penalty_gradient, self.gradient = np.empty((3, self.space.size))
        # Under bounds `gradient` is projected: it is zero where x is at a bound, or within `reach`
        # times the gradient of one, and is pushed against it.
        self.whole_gradient = np.zeros(self.space.size) if problem.box else self.gradient
        self.reach = 0.0
        self.misfit = self.penalty = self._evaluated_misfit = 0.0  # ‖Ax − b‖² and ‖Lx‖².
        self.gradient_norm = self.x_norm = self.change = self._largest_gradient = 0.0
        self.evaluations = 0
        # The largest ‖Aw‖² and ‖Lw‖² seen for a unit vector w. Preconditioned steps show little.
        known = problem.null_space.differences if problem.automatic else None
        self.gains = [problem.null_space.gain**2, known.largest_gain if known else 0.0]
        self.gradient_at_zero = self._gradient_at_zero()
        self.x, self._rng = self._start(), np.random.default_rng(0)
        if problem.box:
            np.clip(self.x, *problem.box, out=self.x)
        self.evaluate()
        problem.products.on_exact(self.evaluate)

    def _gradient_at_zero(self) -> float:
        return self.space.norm(self.problem.adjoint_data)

    def _start(self) -> Array:
        """x0; or else the background, which makes a run the same whatever that is; or zero."""
        problem = self.problem
        if self.gradient_at_zero:  # Otherwise zero is a minimiser.
            if problem.x0 is not None:
                return problem.x0.copy()
            if problem.automatic and self.lam and problem.null_space.complete:
                return problem.background[0].copy()
        return np.zeros(self.space.size)

    @property
    def objective(self) -> float:
        return self.misfit + self.lam * self.penalty

    def residuals(self) -> Residuals:
        """Copies of Ax − b and Lx at the starting point."""
        A, L = self.problem.A, self.problem.L
        Lx = L @ self.x if self.x_norm else np.zeros(L.range.size)
        return (A.range, self.residual.copy()), (L.range, Lx)

    @timed("gradient")
    def evaluate(self) -> None:
        """Compute the objective and gradient from x itself."""
        if box := self.problem.box:
            box.snap(self.x, self.whole_gradient, self.safe_step())
        believed = 0.0 if self.reach else self.gradient_norm
        self.x_norm, self.reach = self.space.norm(self.x), 0.0
        self._evaluate_fit()
        self._complete()
        self._largest_gradient, self.evaluations = self.gradient_norm, self.evaluations + 1
        if believed and self.gradient_norm > _MISLED * believed:
            self.problem.products.make_exact()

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

    def _complete(self) -> None:
        self._evaluate_penalty()
        self.set_lam(self.lam)

    def set_lam(self, lam: float) -> None:
        """Add up the gradient, at this λ."""
        self.lam, terms = lam, (self.fit_gradient, lam, self.penalty_gradient)
        self.gradient_norm = self.space.combine(1, *terms, self.whole_gradient)
        if box := self.problem.box:
            square = box.project(self.x, self.whole_gradient, self.reach, self.gradient)
            self.gradient_norm = math.sqrt(self.space.sum(square))

    def safe_step(self) -> float:
        """A multiple of the gradient by which x can move without raising the objective."""
        fit, penalty = (
            gain * term.largest_weight
            for gain, term in zip(self.gains, self.problem.terms, strict=True)
        )
        return 1 / (fit + self.lam * penalty or 1.0)

    def moved(self, step_square: float, x_square: float) -> None:
        """Note the squared lengths of a step and of the new x."""
        before, self.x_norm = self.x_norm, math.sqrt(x_square)
        self.change = math.sqrt(step_square) / (before or self.x_norm or 1.0)

    def jump(self, target: Array) -> Iterate:
        """Move to any feasible point."""
        step = self.space.combine(1, self.x, -1, target, self.x)
        self.x[:], self.whole_gradient[:], self.gradient_norm = target, 0.0, 0.0
        self.moved(step**2, self.space.dot(target, target))
        return self.recomputed()

    def majorant(self) -> Tikhonov:
        """The quadratic problem that touches the objective at x, and lies above it."""
        return self.problem

    def mean_weight(self) -> float:
        """Of the penalty's rows in the majorant."""
        return 1.0

    def stale(self, precision: float) -> bool:
        """Whether a recurrence has few digits left. The misfit's has this relative error."""
        if self.misfit < min(1e10 * precision, 1e-2) * self._evaluated_misfit:
            return True
        self._largest_gradient = max(self._largest_gradient, self.gradient_norm)
        inexact = self.problem.products.inexact
        return inexact and self.gradient_norm < _REFRESH * self._largest_gradient

    @timed("gradient")
    def follow(self, step: Array) -> None:
        """Catch up with x, which has moved by `step`."""
        if not self.problem.products.inexact:
            self.gradient_norm = 0.0
            return self.evaluate()
        A, change = self.problem.products.A, self.problem.A.range.empty()
        A.fused(step, None, change, self.gradient)
        self.space.combine(1, self.fit_gradient, 1, self.gradient, self.fit_gradient)
        self.misfit = A.range.combine(1, self.residual, 1, change, self.residual) ** 2
        self._complete()
        return self.evaluate() if self.stale(self.problem.A.precision) else None

    @timed("gradient")
    def follow_recurrence(self, rise: float) -> None:
        """The same, when `fit_gradient` has moved too, and the misfit has risen by `rise`."""
        self.misfit += rise
        self._complete()
        if self.stale(self.problem.products.A.precision):
            self.evaluate()

    def _product_sizes(self) -> tuple[float, float]:
        fit, penalty = self.gains
        from_A = fit * self.x_norm + math.sqrt(fit * abs(self.misfit)) + self.gradient_at_zero
        return from_A, self.lam * penalty * self.x_norm

    def iterate(self, penalty_gradient: Callable[[], Array] | None = None) -> Iterate:
        """Describe x. A method that does not keep LᵀLx up to date says how to get it."""
        return Iterate(
            x=self.x,
            lam=self.lam,
            objective=self.objective,
            residual_norm=math.sqrt(max(self.misfit, 0.0)),
            x_norm=self.x_norm,
            change=self.change,
            gradient=self.gradient,
            gradient_norm=self.gradient_norm,
            gradient_at_zero=self.gradient_at_zero,
            product_sizes=self._product_sizes(),
            penalty_gradient=penalty_gradient or (lambda: self.penalty_gradient),
            recomputed=self.recomputed,
            gradient_noise=self._gradient_noise,
        )

    def _gradient_noise(self) -> Array:
        x, precision = self.x.copy(), max(self.problem.A.precision, self.problem.L.precision)
        self.x *= 1 + 2 * precision * self._rng.integers(-1, 2, x.size)
        self.evaluate()
        noise, self.x[:] = self.gradient.copy(), x
        self.evaluate()
        return np.asarray(noise - self.gradient)

    def recomputed(self) -> Iterate:
        self.evaluate()
        return self.iterate()


class LpPoint(Point):
    """The same for fidelity(Ax − b) + λ·penalty(Lx). Whoever moves x moves `residuals` too."""

    def __init__(self, problem: Tikhonov, lam: float) -> None:
        self.terms, self.fidelity, self.Lx = problem.terms, 0.0, problem.L.range.empty()
        self._rows = problem.A.range.dimension / self.terms[0].groups
        self._weighted = problem.A.range.empty(), problem.L.range.empty()  # Weights times each.
        self._afresh = True  # Whether the next gradient is to come from the exact A.
        super().__init__(problem, lam)

    def _gradient_at_zero(self) -> float:
        if self.terms[0].p == 2:
            return super()._gradient_at_zero()
        return self.space.norm(self.problem.fit_gradient(self.problem.b))

    def mean_weight(self) -> float:
        Lx, weighted = (self.problem.L.range.sample(v) for v in (self.Lx, self._weighted[1]))
        largest = np.full(Lx.size, self.terms[1].largest_weight)
        return (
            float(np.mean(np.divide(weighted, Lx, out=largest, where=Lx != 0))) if Lx.size else 1.0
        )

    def majorant(self) -> Tikhonov:
        problem, (fit, penalty) = self.problem, self.terms
        roots = np.sqrt(fit.weights(self.residual)), np.sqrt(penalty.weights(self.Lx))
        A, L = problem.A.weighted(roots[0]), problem.L.weighted(roots[1])
        return replace(problem, A=A, b=roots[0] * problem.b, L=L, terms=(Term(), Term()))

    @property
    def objective(self) -> float:
        return self.fidelity + self.lam * self.penalty

    def residuals(self) -> Residuals:
        return (self.problem.A.range, self.residual), (self.problem.L.range, self.Lx)

    def _evaluate_fit(self) -> None:
        super()._evaluate_fit()
        self.problem.L.matvec(self.x, self.Lx)
        self._afresh = True

    def _evaluate_penalty(self) -> None:
        A, L = self.problem.A if self._afresh else self.problem.products.A, self.problem.L
        self._afresh = False
        self.misfit = A.range.dot(self.residual, self.residual)
        self.fidelity = self.misfit + self.terms[0].eps ** 2 * self._rows
        if self.terms[0].p != 2:
            self.fidelity = self.terms[0].gradient(A.range, self.residual, self._weighted[0])
            A.rmatvec(self._weighted[0], self.fit_gradient)
        self.penalty = self.terms[1].gradient(L.range, self.Lx, self._weighted[1])
        L.rmatvec(self._weighted[1], self.penalty_gradient)

    @timed("gradient")
    def follow(self, step: Array) -> None:
        self.follow_recurrence(0.0)

    def stale(self, precision: float) -> bool:
        return super().stale(0.0)  # The residual itself is kept, so the misfit loses no digits.

    def _product_sizes(self) -> tuple[float, float]:
        fit, penalty = super()._product_sizes()
        return fit * self.terms[0].largest_weight, penalty * self.terms[1].largest_weight
