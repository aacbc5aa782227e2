"""How far an iterate is from the minimiser: what `converged` rests on."""

import math
from enum import Enum, auto
from functools import cached_property

from .._objective import Objective
from .._plan.costs import CERTAINTY
from .._preconditioners import Preconditioner
from .._preconditioners.approximation import Lumped, Woodbury
from .._preconditioners.constrained import FACTORS, Constrained
from .._preconditioners.gsvd import GSVD
from .._preconditioners.normal import Factor
from .._preconditioners.renewed import OfAModel
from .._preconditioners.spectral import penalty_solve
from .._types import Array
from .iterate import Iterate

# The relative error that passes, whatever tol is, when rounding allows no better. Estimates of it
# are random, so it is well inside the promised 1%.
_AT_THE_LIMIT = 2e-3
# An error this small is as good as none. Going on could only let x drift in a null space.
_ALL_DIGITS = 1e-12
# A gradient is rounding error if it is within this factor of what rounding x changes it by.
# The second is for a run that cannot go on, whose last steps have added errors of their own.
_NOISE = 4.0, 100.0
# A term of the gradient shapes x only if it is this many times the rounding error.
_VISIBLE = 100.0
# M̂ ≤ M bounds the error in energy. This covers the step from there to the 2-norm.
_BELOW_THE_PROMISE = 2.0


class Verdict(Enum):
    NEAR = auto()
    NOT_YET = auto()
    NO_BETTER = auto()  # Not shown to be near, and the gradient is rounding error.


class Accuracy:
    """Judges recomputed iterates. Sizes leave out the background, which L does not see.

    Where a factorization of M is at hand or cheap, the error M⁻¹r is computed. Elsewhere the
    gradient r must be small beside both of its terms, or be shown to be rounding error.
    """

    def __init__(
        self, problem: Objective, preconditioner: Preconditioner, tol: float, start: Array
    ) -> None:
        self._start = start.copy()  # x must keep its part in any null space of M.
        self._problem, self._space, self._tol = problem, problem.space, tol
        self._preconditioner, self._normal = preconditioner, preconditioner.normal
        self._noise = self._worth_a_test = 0.0
        self._last_bound = math.inf

    @cached_property
    def _data_term(self) -> Array:
        """The gradient at the background."""
        return self._problem.background_gradient()

    def size(self, iterate: Iterate) -> float:
        """‖x‖, or its distance from the background if that is less."""
        space, background = self._space, self._problem.background[0]
        return min(iterate.x_norm, space.combine(1, iterate.x, -1, background, space.empty()))

    def small_gradient(self, iterate: Iterate) -> bool:
        """‖r‖ ≤ tol·‖Aᵀb‖ and ‖r‖ ≤ √tol·‖λLᵀLx‖.

        The first alone is met too early at a small λ, where the data is fitted long before the
        penalty has shaped x. For L = I the second bounds the relative error by √tol.
        """
        gradient, space = iterate.gradient_norm, self._space
        return (
            gradient <= self._tol * iterate.gradient_at_zero
            and gradient <= self._tol**0.5 * iterate.lam * space.norm(iterate.penalty_gradient())
            and gradient <= self._tol * space.norm(self._data_term)
        )

    def within_tol(self, iterate: Iterate) -> bool:
        """Whether L is a multiple of the identity, and bounds the error by tol itself."""
        known = self._problem.null_space.differences
        if not (known and not known.order and self._problem.linear):
            return False
        least = iterate.lam * known.weights[0] ** 2
        return iterate.gradient_norm <= self._tol * least * iterate.x_norm

    def solved_exactly(self, iterate: Iterate) -> bool:
        """Whether the run is preconditioned by M⁻¹ itself, so that any step may be the last."""
        inverse = self._preconditioner.inverse
        if inverse is None or not isinstance(inverse, Factor):
            return False
        return inverse.exact_at(iterate.lam) and self._problem.quadratic

    def within_sketch_bound(self, iterate: Iterate) -> bool:
        """Whether the run has a preconditioner M̂ ≤ M, and M̂⁻¹r is well within the promise."""
        inverse, goal = self._preconditioner.inverse, self._tol**0.5 / _BELOW_THE_PROMISE
        if not (isinstance(inverse, Woodbury) and self._problem.linear and iterate.change <= goal):
            return False
        if (shortfall := inverse.shortfall(iterate.lam)) == math.inf:
            return False
        error = shortfall * self._space.norm(inverse.solve(iterate.lam, iterate.gradient))
        return error <= goal * self.size(iterate)

    def judge(self, iterate: Iterate, settled: bool, work: float, last: bool) -> Verdict:
        """`settled` says that x has stopped moving, `work` counts the iterations so far, and
        `last` says that there will be no more."""
        if not iterate.gradient_norm or self.within_sketch_bound(iterate):
            return Verdict.NEAR
        if self.within_tol(iterate) and self.small_gradient(iterate):
            return Verdict.NEAR
        size, known = self.size(iterate), self._problem.null_space.differences
        passed = settled and self.small_gradient(iterate)
        if passed and not known:  # L may leave unknowns in small units unpenalised.
            step = self._normal.diagonal.solve(iterate.lam, iterate.gradient)
            passed = self._space.norm(step) <= self._tol**0.5 * size
        budget = self._normal.costs.to_check(work)
        if (
            not passed
            and self._bound(iterate.lam, iterate.gradient) > _AT_THE_LIMIT * iterate.x_norm
        ):
            budget = max(budget, CERTAINTY)
        doubtful = self._problem.quadratic and not (passed and known and not known.order)
        if doubtful and self._problem.bounds.active:
            if verdict := self._within_bounds(iterate, size, budget, passed or last):
                return verdict
        elif doubtful:
            factor = self._normal.factorization(iterate.lam, budget)
            if factor is not None and factor.exact_at(iterate.lam):
                goal = self._tol**0.5 if passed or last else self._tol
                goal = max(goal, _ALL_DIGITS) * (iterate.x_norm if last else size)
                return self._by_error(iterate, factor, goal, last)
            if isinstance(factor, GSVD):  # Rounding decides which minimiser it is.
                return Verdict.NO_BETTER
        if passed and not self._hidden(iterate, self._tol**0.5 * size):
            return Verdict.NEAR
        return self._by_rounding(iterate, last)

    def _hidden(self, iterate: Iterate, goal: float) -> bool:
        """Whether x may be far off where A does not see it, though the gradient is small."""
        problem, normal, inverse = self._problem, self._normal, self._preconditioner.inverse
        if isinstance(inverse, Woodbury | Lumped | OfAModel):
            return self._space.norm(inverse.solve(iterate.lam, iterate.gradient)) > goal
        lam, fit = iterate.lam * problem.penalty.typical_weight, problem.fit.typical_weight
        if not problem.null_space.differences:
            return normal.diagonal.hides(lam, iterate.gradient, goal) is not False
        return normal.holes is not None and normal.holes.hide(
            lam / fit, iterate.gradient, goal * fit
        )

    def _within_bounds(
        self, iterate: Iterate, size: float, budget: float, settled: bool
    ) -> Verdict | None:
        """By the distance to the constrained minimiser, if that is cheap to find, and unique."""
        if self._normal.series_cost(FACTORS // 4, budget) > budget:
            return None
        solution = Constrained(self._problem, self._normal, iterate.lam, budget).solve(iterate.x)
        goal = max(self._tol**0.5 if settled else self._tol, _ALL_DIGITS) * size
        if iterate.gradient_norm <= _NOISE[1] * self._rounding(iterate):
            goal = max(goal, _AT_THE_LIMIT * iterate.x_norm)
        if self._space.norm(solution.x - iterate.x) > goal:
            return Verdict.NOT_YET if solution.exact else None
        return Verdict.NEAR if solution.exact else None

    def _by_error(self, iterate: Iterate, factor: Factor, goal: float, last: bool) -> Verdict:
        lam, space = iterate.lam, self._space
        error = space.norm(factor.solve(lam, iterate.gradient))
        drift = space.norm(factor.null_part(lam, iterate.x - self._start))
        if drift > _AT_THE_LIMIT * iterate.x_norm:
            return Verdict.NO_BETTER
        if error <= goal:
            return Verdict.NEAR
        if not self.solved_exactly(iterate) and iterate.gradient_norm > 1e3 * self._rounding(
            iterate
        ):
            return Verdict.NOT_YET
        noise = space.norm(factor.solve(lam, iterate.gradient_noise()))
        if error > _NOISE[last] * noise:
            return Verdict.NOT_YET
        self._noise = max(self._noise / 2, noise, error)  # One lucky draw must not pass.
        return Verdict.NEAR if self._noise <= _AT_THE_LIMIT * iterate.x_norm else Verdict.NO_BETTER

    def _rounding(self, iterate: Iterate) -> float:
        return iterate.rounding((self._problem.A.precision, self._problem.L.precision))

    def _by_rounding(self, iterate: Iterate, last: bool) -> Verdict:
        """Near, if the gradient is rounding error and that hides neither term."""
        lam, limit = iterate.lam, _AT_THE_LIMIT * iterate.x_norm
        if last and self._bound(iterate.lam, iterate.gradient) <= self._tol**0.5 * iterate.x_norm:
            return Verdict.NEAR
        if iterate.gradient_norm > 1e3 * self._rounding(iterate):
            return Verdict.NOT_YET
        wobble = iterate.gradient_noise()
        gradient, noise = self._scaled(lam, iterate.gradient), self._scaled(lam, wobble)
        if gradient > _NOISE[last] * noise:
            self._worth_a_test = max(gradient / _NOISE[0], 2 * noise)
            return Verdict.NOT_YET
        bound = self._bound(lam, iterate.gradient)
        # The smoothest modes may hold an error that the gradient's norm hides, and work reduces.
        reducible = self._last_bound > bound > _NOISE[last] * self._bound(lam, wobble)
        self._last_bound = bound / 2 if bound < self._last_bound else self._last_bound
        if bound <= (self._tol * iterate.x_norm if reducible else limit):
            return Verdict.NEAR
        diagonal, penalty = self._normal.diagonal, lam * iterate.penalty_gradient()
        from_L = self._problem.L.precision * iterate.product_sizes[1]
        near = (
            self._space.norm(diagonal.solve(lam, iterate.gradient)) <= limit
            and _VISIBLE * from_L <= limit * diagonal.typical_column()
            and (
                self._scaled(lam, penalty) > _VISIBLE * max(gradient, noise)
                or self._negligible(iterate, penalty)
            )
        )
        if near and not self._problem.null_space.differences:
            near = not diagonal.hides(lam, iterate.gradient, limit)
        return Verdict.NEAR if near else Verdict.NOT_YET if reducible else Verdict.NO_BETTER

    def _scaled(self, lam: float, gradient: Array) -> float:
        """The norm of a gradient, each entry in the units of its own column."""
        return self._space.dot(gradient, self._normal.diagonal.solve(lam, gradient)) ** 0.5

    def nearer_rounding(self, iterate: Iterate) -> bool:
        """Whether a gradient that was just above rounding error has fallen since.

        The test must not wait, because past that point x drifts in any null space of M.
        """
        goal = self._worth_a_test
        return bool(goal) and self._scaled(iterate.lam, iterate.gradient) <= goal

    def _bound(self, lam: float, gradient: Array) -> float:
        """About the most that the error can be, since M ≥ λLᵀL, where L is known."""
        null_space, known = self._problem.null_space, self._problem.null_space.differences
        if not (known and self._problem.quadratic and self._normal.definite(lam)):
            return math.inf
        if known.order and not self._problem.split.whole_x:
            return math.inf
        N, step = null_space.bases[0], penalty_solve(known, gradient) / lam
        if N.size:
            N.add(N.project(gradient), step)
        return self._space.norm(step)

    def _negligible(self, iterate: Iterate, penalty: Array) -> bool:
        """Whether a penalty too small to show in the gradient would hardly move x either.

        It would if A has a null space that L acts on. Conjugate gradients on AᵀAe = λLᵀLx, at that
        term's own scale, bound the move e.
        """
        if self._space.norm(penalty) <= 1e-6 * iterate.product_sizes[1]:  # L does not see x.
            return True
        return self._normal.diagonal.small_under_A(
            iterate.lam, penalty, _AT_THE_LIMIT * iterate.x_norm
        )
