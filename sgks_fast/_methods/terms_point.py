"""The point of an objective that is not quadratic."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .._input.problem import adjoint
from .._linalg.basis import Basis
from .._linalg.projected import Residuals
from .._linalg.space import EPS
from .._objective import Objective, Term
from .._objective.kinks import Kink
from .._objective.separable import Separable, single_entries
from .._operators import Operator
from .._runtime.clock import timed
from .._types import Array
from .split_point import LinePoint

RISE = 1 + 8 * EPS  # An objective that grows by less than this factor has only been rounded.
HALVINGS = 30  # Of a step that a model proposed, and that the objective does not bear out.
# The multipliers are updated once the gradient has fallen to this share of what it was after the
# last update; but after no fewer and no more steps than these.
_FALL, _FEWEST_STEPS, _MOST_STEPS = 0.4, 3, 12
_PATIENCE = 1.5  # Each time that it has not fallen, the most grows by this factor.
_ROUNDINGS = 1e3  # A gradient within this many rounding errors cannot be expected to fall.


class Argument(NamedTuple):
    """A term, its argument t = Bx or Bx − b, and its slope there."""

    B: Operator
    term: Term
    t: Array
    slope: Array


class TermsPoint(LinePoint):
    """x and the gradient of fit(Ax − b) + λ·penalty(Lx). The terms' arguments move along with x.

    For a term with a kink, the gradient is that of its stand-in. The point owns the multipliers.
    """

    def __init__(self, problem: Objective, lam: float) -> None:
        problem = problem.with_multipliers()
        terms = (problem.A, problem.fit), (problem.L, problem.penalty)
        self.arguments = [
            Argument(B, term, *np.zeros((2, B.range.size)))
            for B, term in (*terms, *((limit.C, limit) for limit in problem.limits))
        ]
        self.kinks = [
            Argument(B, term, t[rows], slope[rows])
            for B, whole, t, slope in self.arguments
            for term, rows in whole.pieces
            if term.kinked
        ]
        for limit in problem.limits:
            limit.typical_weight = problem.curvature(limit.C, lam)
            limit.rho = limit.rho or limit.typical_weight
        self.fit, self.Lx, self._steps, self.updates = 0.0, self.arguments[1].t, 0, 0
        self._forces = np.zeros(problem.space.size * bool(problem.limits))  # Of the limits.
        self._step: tuple[float, Array] | None = None  # That Lx has yet to take.
        self._afresh = True  # Whether the next gradient is to come from the exact A.
        self._updated_at, self._is_solution = -1.0, False  # The former is a λ.
        self._after_update, self._rounding, self._most = np.inf, 0.0, float(_MOST_STEPS)
        super().__init__(problem, lam, self.arguments[0].t)

    @property
    def objective(self) -> float:
        return self.fit + self.lam * self.penalty

    def residuals(self) -> Residuals:
        return (self.problem.A.range, self.residual), (self.problem.L.range, self.Lx)

    def majorant(self) -> Objective:
        return self.problem.majorant(self.residual, self.Lx)

    def mean_weight(self) -> float:
        fit, penalty = (each.term.mean_weight(each.t, each.slope) for each in self.arguments[:2])
        return penalty / fit if self.problem.fit.kinked else penalty

    def _evaluate_fit(self, gradient: Array) -> None:
        super()._evaluate_fit(gradient)
        for B, _, t, _ in self.arguments[1:]:
            B.matvec(self.x, t)
        self._afresh = True

    def _complete(self) -> None:
        fit, penalty, *limits = self.arguments
        A, self._afresh = fit.B if self._afresh else self.A, False
        if not self._step:
            self.misfit = A.range.dot(fit.t, fit.t)
        self.fit = self.misfit
        if not fit.term.quadratic:
            self.fit = fit.term.slope(fit.t, fit.slope) + fit.term.excess
            A.rmatvec(fit.slope, self.fit_gradient)
        if self._step:
            self.penalty = penalty.term.advance(penalty.t, *self._step, penalty.slope)
        else:
            self.penalty = penalty.term.slope(penalty.t, penalty.slope)
        self.penalty, self._step = self.penalty + penalty.term.excess, None
        penalty.B.rmatvec(penalty.slope, self.penalty_gradient)
        self._forces[:], self._excess = 0.0, (fit.term.excess, penalty.term.excess)
        for C, limit, t, slope in limits:
            self._excess = self._excess[0] - limit.slope(t, slope), self._excess[1]
            self._forces += adjoint(C, slope)
        self.set_lam(self.lam)

    @property
    def stand_in(self) -> float:
        """The objective with the stand-ins, which no step raises."""
        return self.objective - self._excess[0] - self.lam * self._excess[1]

    def _sum(self, lam: float) -> float:
        norm, gradient = super()._sum(lam), self.whole_gradient
        return (
            self.space.combine(1, gradient, 1, self._forces, gradient)
            if self._forces.size
            else norm
        )

    def advance(self, lam: float, W: Basis, y: Array, AtAW: Basis | None, *images: Basis) -> None:
        """The images are AW and LW."""
        for image, argument in zip(images, (self.residual, self.Lx), strict=True):
            timed("basis")(image.add)(y, argument)
        super().advance(lam, W, y, AtAW)

    @timed("gradient")
    def line_step(
        self, t: float, p: Array, square: float, AtAp: Array, images: list[Array]
    ) -> None:
        self._step = t, images[1]
        for limit, image in zip(self.arguments[2:], images[2:], strict=True):
            limit.B.range.combine(1, limit.t, t, image, limit.t)
        super().line_step(t, p, square, AtAp, images)

    @timed("gradient")
    def proximal_step(
        self,
        t: float,
        p: Array,
        square: float,
        AtAp: Array,
        images: list[Array],
        alpha: float,
        gain: float,
    ) -> Array:
        """As `line_step`, where LᵀL = gain·I. Returns the fit's gradient in Lx.

        The multipliers are set so that the stand-in's gradient is the proximal one for the step α.
        """
        self.space.combine(1, self.fit_gradient, t, AtAp, self.penalty_gradient)
        G, term = self.problem.L @ self.penalty_gradient, cast(Kink, self.problem.penalty)
        term.space.scale(-1 / (gain * self.lam), G, term.y)
        term.space.scale(1 / gain, G, G)
        term.rho, self.updates = 1 / (alpha * self.lam), self.updates + 1
        self._updated_at, self._is_solution, self._after_update = self.lam, False, 0.0
        self.line_step(t, p, square, AtAp, images)
        return G

    def _follow(self, step: Array) -> None:
        self._catch_up(0.0)

    def _stale(self, precision: float) -> bool:
        return super()._stale(0.0)  # The residual itself is kept, so the misfit loses no digits.

    def _believed(self) -> float:
        return 0.0 if self.kinks else super()._believed()

    def update_is_due(self) -> bool:
        """Of the multipliers. Asked after each step."""
        self._steps += 1
        return bool(self.kinks) and self._steps >= (_FEWEST_STEPS if self._solved else self._most)

    @property
    def _solved(self) -> bool:
        return self.gradient_norm <= max(_FALL * self._after_update, self._rounding)

    def lag(self, gradient_norm: float) -> float:
        """The multipliers must have followed too, as they have at a direct solution."""
        if not self.kinks:
            return gradient_norm
        if self._updated_at != self.lam:
            return np.inf
        return 0.0 if self._is_solution else max(gradient_norm, self._after_update)

    @property
    def forces(self) -> float:
        """The size of the limits' share of the gradient."""
        return self.space.norm(self._forces) if self._forces.size else 0.0

    @timed("gradient")
    def update_multipliers(self) -> bool:
        """Set them to the slopes. False if that changes nothing."""
        ease = int(self._solved) * (1 + (self._steps <= _FEWEST_STEPS)) - 1
        changes = [cast(Kink, term).update(t, slope, ease) for _, term, t, slope in self.kinks]
        self._most = max(self._most * (_PATIENCE if ease < 0 else 1 / _PATIENCE), _MOST_STEPS)
        self._steps, self.updates = 0, self.updates + 1
        self._updated_at, self._is_solution = self.lam, False
        if any(changes):
            self._complete()
        self._after_update, self._rounding = (
            self.gradient_norm,
            _ROUNDINGS * self.iterate().rounding(),
        )
        return any(changes)

    def finished(self) -> Array | None:
        """x, with the zeros that the multipliers ask of single unknowns. None if there are none."""
        B, whole, t, _ = self.arguments[1]
        known = self.problem.null_space.differences
        if not (whole.kinked and self.lam) or (known and known.order):
            return None
        vanishing = np.zeros(t.size, bool)
        for term, rows in whole.pieces:
            vanishing[rows] = term.vanishing(t[rows]) & (t[rows] != 0)
        if not (B.range.any(vanishing) and B.range.any(vanishing := vanishing & self._single)):
            return None
        rng = self.space.own(np.random.default_rng(0))
        zeros = adjoint(B, vanishing * B.range.own(rng).uniform(1, 2, t.size)) != 0
        return self.problem.feasible(np.where(zeros, 0.0, self.x), zeros | (self.x == 0))

    @cached_property
    def _single(self) -> Array:
        return np.isfinite(single_entries(self.problem.L))

    def balancing_forces(self, pull: Array) -> list[Array]:
        """The multipliers of a separable penalty that meet that pull on x, as far as they can."""
        w, _, inverses = cast(Separable, self.problem.separable)
        if not self.kinks:
            return []
        shares = np.clip(pull / np.where(self.lam * w, self.lam * w, np.inf), -1, 1)
        y = inverses * (self.problem.L @ np.where(self.x, np.sign(self.x), shares))
        return [y[rows] for term, rows in self.problem.penalty.pieces if term.kinked]

    def jump(self, target: Array, forces: list[Array] | None = None) -> None:
        for kink, y in zip(self.kinks, forces or (), strict=bool(forces)):
            cast(Kink, kink.term).y[:] = y
        super().jump(target)
        self._updated_at, self._is_solution = self.lam if forces else -1.0, bool(forces)
