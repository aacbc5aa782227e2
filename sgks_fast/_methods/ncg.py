"""Nonlinear conjugate gradients (Hestenes and Stiefel's β), projected where there are bounds.

It takes one pass over A in each iteration and keeps no basis, so it serves large problems with ℓp
terms or a λ that varies, and every problem with bounds. The step is cut to the bounds before its
products are taken. The line search is then exact, and x stays feasible.
"""

import math

import numpy as np

from sgks_kernels._box import box_conjugacy, box_direction

from .._linalg.basis import Basis
from .._linalg.box import UNBOUNDED
from .._preconditioners import Preconditioner, choose
from .._runtime import threads
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterates, Method, Rule
from .line import Line, LpLine
from .point import LpPoint, Point
from .settings import Settings

# Within bounds the line search cannot lengthen a step, so it is made this much too long.
_OVERSHOOT = 2.2
# Step lengths within this factor of the last are averaged with it; others replace it.
_ALIKE = 4.0


def ncg(point: Point, line: Line, search: "Search", preconditioner: Preconditioner) -> Iterates:
    """Minimise along directions p, each conjugate to the one before."""

    def descend(z: Array) -> float:
        if not search.turn(z):  # p = −αz + βp, cut to the bounds
            return 0.0
        line.aim(search.p, search.square, search.slope)  # Ap, AᵀAp and Lp
        return search.learn(*line.minimise(*search.range))  # t

    yield point.iterate()
    while True:
        z = preconditioner.apply(point.gradient, point.lam)  # z = Pr
        if (target := preconditioner.shortcut()) is not None:
            search.forget()
            yield point.jump(target)
            continue
        search.expect(preconditioner.inverse)
        t = descend(z) or descend(z) or (search.expect(None) and descend(point.gradient))
        if not t:  # Neither p, nor z, nor r itself leads downhill.
            return None
        yield line.move(t)  # x += tp, and r there


class Search:
    """The trial step p, and the length α that the next is expected to need."""

    def __init__(self, point: Point) -> None:
        self._point, self._box = point, point.problem.box or UNBOUNDED
        self.p, self._old_gradient = np.zeros((2, point.space.size))
        self._overshoot = _OVERSHOOT if point.problem.box else 1.0
        self.range = 1 / self._overshoot, 1.0 if point.problem.box else math.inf  # Of t.
        self.square = self.slope = self._alpha = self._rise = 0.0
        self._inverse: object = self

    def forget(self) -> None:
        """Leave the last direction out of the next."""
        self._rise = 0.0

    def expect(self, inverse: object) -> bool:
        """Start α afresh for another preconditioner. Whether it is another."""
        changed = type(inverse) is not type(self._inverse)
        if changed:
            self._alpha = self._point.safe_step() if inverse is None else 1.0
        self._inverse = inverse
        return changed

    def _run(self, kernel: object, *arguments: object) -> list[float]:
        sums = np.empty(2)
        threads.run(kernel, 2 * self.p.size, *arguments, sums)
        return list(self._point.space.sum(sums).tolist())

    @timed("basis")
    def turn(self, z: Array) -> bool:
        """Make the next p. False if it does not descend."""
        point, length = self._point, self._overshoot * self._alpha
        gradients = point.gradient, point.whole_gradient
        along, change = self._run(box_conjugacy, z, *gradients, self._old_gradient)
        beta = max(change / self._rise, 0.0) if self._rise else 0.0
        self.square, self.slope = self._run(
            box_direction, -length, z, length * beta, self.p, point.x, *gradients, *self._box
        )
        if point.problem.box and point.gradient_norm:
            point.reach = self._alpha * max(along, 0.0) / point.gradient_norm**2
        self.forget()
        return self.slope < 0 < self.square

    def learn(self, t: float, best: float) -> float:
        """Note the outcome of the line search. Returns t."""
        if t:
            ratio = self._overshoot * best
            self._alpha *= math.sqrt(ratio) if 1 / _ALIKE < ratio < _ALIKE else ratio
            self._rise = -self.slope * t / best  # Of the slope along p.
        return t


class LeanPath:
    """The same x and step length pass from λ to λ."""

    def __init__(self, settings: Settings, lam: float, lp: bool = False) -> None:
        problem, self.maxiter = settings.problem, settings.iterations()
        self.point = LpPoint(problem, lam) if lp else Point(problem, lam)
        self._line = LpLine(self.point) if isinstance(self.point, LpPoint) else Line(self.point)
        self._search, self._preconditioner = Search(self.point), settings.preconditioner
        if lp or problem.box:
            self._preconditioner = choose(problem, self.point, settings.preconditioner.normal)

    def at(self, lam: float) -> Iterates:
        self.point.set_lam(lam)
        self._search.forget()
        return ncg(self.point, self._line, self._search, self._preconditioner)

    finish = at

    def method(self, iterates: Iterates, rule: Rule = Rule()) -> Method:  # noqa: B008
        basis = Basis(self.point.space, 0)
        return Method(iterates, basis, self._preconditioner, self.maxiter, True, rule)
