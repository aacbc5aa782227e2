"""Nonlinear conjugate gradients (Hestenes and Stiefel's β), projected where there are bounds.

It takes one pass over A in each iteration and keeps no basis, so it serves large problems with ℓp
terms or a λ that varies, and every problem with bounds. The step is cut to the bounds before its
products are taken. The line search is then exact, and x stays feasible.
"""

import math
from typing import cast

import numpy as np

from sgks_kernels.terms._box import box_conjugacy

from .._plan import Preconditioner
from .._preconditioners import IDENTITY, Inverse
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterates
from .line import Line, TermsLine
from .path import Path
from .proximal import proximal
from .settings import Settings
from .split_point import LinePoint
from .terms_point import TermsPoint

# Within bounds the line search cannot lengthen a step, so it is made this much too long.
_OVERSHOOT = 2.2


def ncg(
    point: LinePoint, line: Line, step: "TrialStep", preconditioner: Preconditioner
) -> Iterates:
    """Minimise along directions p, each conjugate to the one before."""

    def descend(z: Array) -> float:
        if not step.turn(z):  # p = −αz + βp, cut to the bounds
            return 0.0
        line.aim(step.p, step.square, step.slope)  # Ap, AᵀAp and Lp
        t, best = line.minimise(*step.range)  # t
        if t == step.range[1] and (room := step.room()) > t:  # No bound was in the way.
            t, best = line.minimise(min(best, room), room)
        return step.learn(t, best)

    yield point.iterate()
    while True:
        z = point.direction(preconditioner)  # z = Pr
        step.expect(preconditioner.inverse)
        t = descend(z) or descend(z) or (step.expect(IDENTITY) and descend(point.gradient))
        if t:
            line.move(t)  # x += tp, and r there
        due = not t or point.update_is_due()
        if not ((due and step.update_multipliers()) or t):  # y = the slope, for terms with a kink
            return None  # Neither p, nor z, nor r itself leads downhill.
        yield point.iterate()


class TrialStep:
    """The trial step p, and the length α that the next is expected to need."""

    def __init__(self, point: LinePoint) -> None:
        self._point, bounded = point, point.problem.bounds.active
        self.p, self._old_gradient = np.zeros((2, point.space.size))
        self._overshoot = _OVERSHOOT if bounded else 1.0
        self.range = 1 / self._overshoot, 1.0 if bounded else math.inf  # Of t.
        self.square = self.slope = self._alpha = self._rise = 0.0
        self._kind = ""

    def forget(self) -> None:
        """Leave the last direction out of the next."""
        self._rise = 0.0

    def update_multipliers(self) -> bool:
        """The direction survives: the jump of the gradient is left out of the next β."""
        point, old = self._point, self._old_gradient
        point.space.combine(1, old, -1, point.whole_gradient, old)
        changed = point.update_multipliers()
        point.space.combine(1, old, 1, point.whole_gradient, old)
        return changed

    def expect(self, inverse: Inverse) -> bool:
        """Start α afresh for another kind of preconditioner. Whether it is another."""
        changed, self._kind = inverse.why != self._kind, inverse.why
        if changed:
            self._alpha = self._point.safe_step() if inverse is IDENTITY else 1.0
        return changed

    @timed("basis")
    def turn(self, z: Array) -> bool:
        """Make the next p. False if it does not descend."""
        point, length = self._point, self._overshoot * self._alpha
        gradients = point.gradient, point.whole_gradient
        along, change = point.space.sums(box_conjugacy, 2, z, *gradients, self._old_gradient)
        beta = max(change / self._rise, 0.0) if self._rise else 0.0
        self.square, self.slope = point.problem.bounds.turn(
            point.space, -length, z, length * beta, self.p, point.x, *gradients
        )
        if (
            point.problem.constraints
            and point.problem.bounds.active
            and not self._keep_the_constraints()
        ):
            self.square = 0.0
        if point.gradient_norm:
            point.hold(self._alpha * max(along, 0.0) / point.gradient_norm**2)
        self.forget()
        return self.slope < 0 < self.square

    def _keep_the_constraints(self) -> bool:
        """The nearest p that does, since a cut spoils that. What is held stays so, if it can."""
        point, p, (lower, upper) = self._point, self.p, self._point.problem.bounds[:2]
        equal, held = point.problem.constraints, point.gradient != point.whole_gradient
        room = lower - point.x, upper - point.x
        for box in [np.where(held, p, side) for side in room], room:
            if equal and (moved := equal.shifted_into(p, box[0], box[1], 0.0)) is not None:
                np.clip(moved, box[0], box[1], out=p)
                self.square, self.slope = (
                    point.space.dot(p, p),
                    point.space.dot(p, point.whole_gradient),
                )
                return True
        return False

    def room(self) -> float:
        """How far along p the bounds allow x to go. A step cut short would spoil the next β."""
        return self._point.problem.bounds.room(self._point.space, self._point.x, self.p)

    def learn(self, t: float, best: float) -> float:
        """Note the outcome of the line search. Returns t."""
        if t:
            self._alpha *= self._overshoot * best
            self._rise = -self.slope * t / best  # Of the slope along p.
        return t


class LeanPath(Path):
    """The same x and step length pass from λ to λ."""

    def __init__(self, settings: Settings, lam: float) -> None:
        squares = settings.problem.quadratic and not settings.problem.limits
        kind, line = (LinePoint, Line) if squares else (TermsPoint, TermsLine)
        super().__init__(settings, point := kind(settings.problem, lam))
        self._line, self._step = line(point), TrialStep(point)
        self._start: Array | None = None  # Where x was when λ last changed.

    def _steps(self, lam: float) -> Iterates:
        point, before = self.point, self.point.lam
        point.hold(0.0)  # Or the gradient at this λ would hide what it pushes to a bound.
        point.set_lam(lam)
        self._step.forget()
        if point.problem.linear and lam != before:
            self._extrapolate()
        if (gain := point.problem.orthogonal_gain) and lam and point.problem.automatic:
            return proximal(cast(TermsPoint, point), gain, self.preconditioner)
        return ncg(self._line.point, self._line, self._step, self.preconditioner)

    def start_at(self, x: Array) -> None:
        self.point.jump(self.point.problem.feasible(x))
        self._start = None

    def _extrapolate(self) -> None:
        """Minimise along the way that x went for the last λ, which it is likely to go on."""
        point, space, start = self.point, self.point.space, self._start
        self._start = point.x.copy()
        if start is not None and (length := space.combine(1, start, -1, point.x, start)):
            self._line.aim(start, length**2, space.dot(start, point.gradient))
            self._line.move(self._line.minimise(0.0, math.inf)[0])
