"""The objective along the line x + t·p."""

import math

import numpy as np

from .._linalg.space import EPS
from .._objective.term import REACH
from .._runtime.clock import timed
from .._types import Array
from .split_point import LinePoint
from .terms_point import RISE, TermsPoint

# A trial multiplies t by at most this, and the trials cover the range of the arithmetic.
_MOST_GROWTH, _MOST_TRIALS = 10.0, 60


class Line:
    """For a quadratic objective. Slopes and curvatures are halved, as the gradient is."""

    def __init__(self, point: LinePoint) -> None:
        self.point, self._p = point, point.x
        operators = point.problem.A, point.problem.L, *(each.C for each in point.problem.limits)
        self._images = [B.range.empty() for B in operators]
        self._Ap, self._Lp = self._images[:2]
        self._AtAp, self._squares = point.space.empty(), [0.0, 0.0]  # ‖Ap‖² and ‖Lp‖².
        self._square = self._slope = 0.0  # ‖p‖², and the slope at t = 0.

    @timed("products")
    def aim(self, p: Array, square: float, slope: float) -> None:
        """Take the products of a new direction."""
        self._p, self._square, self._slope = p, square, slope
        self._multiply()
        self.point.observe(self._squares[0] / square, self._squares[1] / square)

    def _multiply(self) -> None:
        problem = self.point.problem
        self._squares[1] = problem.L.fused(self._p, None, None, self._AtAp)
        self._squares[0] = self.point.A.fused(self._p, None, self._Ap, self._AtAp)

    def minimise(self, guess: float, limit: float) -> tuple[float, float]:
        """The best t up to `limit`, and about the best without it. Both are 0 if none descends."""
        curvature = self._squares[0] + self.point.lam * self._squares[1]
        best = -self._slope / curvature if curvature > 0 else 0.0
        return min(best, limit), best

    def move(self, t: float) -> None:
        self.point.line_step(t, self._p, self._square, self._AtAp, self._images)


class TermsLine(Line):
    """For any other objective: Newton's method in t, kept within a bracket."""

    point: TermsPoint

    def _multiply(self) -> None:
        problem, Ap, Lp = self.point.problem, self._Ap, self._Lp
        if problem.fit.quadratic:
            self._squares[0] = self.point.A.fused(self._p, None, Ap, self._AtAp)
        else:
            self.point.A.matvec(self._p, Ap)
            self._squares[0] = problem.A.range.dot(Ap, Ap)
        for argument, image in zip(self.point.arguments[1:], self._images[1:], strict=True):
            argument.B.matvec(self._p, image)
        if not problem.null_space.differences:  # Whose gain is known.
            self._squares[1] = problem.L.range.dot(Lp, Lp)

    def _model(self, t: float, fit_slope: float) -> Array:
        """The objective at t, its slope, its majorant's curvature, and what its own adds."""
        point, problem = self.point, self.point.problem
        model, square = point.lam * problem.penalty.along(point.Lx, t, self._Lp), self._squares[0]
        for limit, image in zip(point.arguments[2:], self._images[2:], strict=True):
            model += limit.term.along(limit.t, t, image)
        if not problem.fit.quadratic:
            return np.asarray(model + problem.fit.along(point.residual, t, self._Ap))
        value = point.fit + t * (2 * fit_slope + t * square)
        return np.asarray(model + np.array([value, fit_slope + t * square, square, 0.0]))

    @timed("projected solve")
    def minimise(self, guess: float, limit: float) -> tuple[float, float]:
        point = self.point
        ceiling = point.stand_in + (RISE - 1) * max(point.objective, abs(point.stand_in))
        low, high, t = 0.0, math.inf, guess
        fit_slope = point.space.dot(self._p, point.fit_gradient)
        for _ in range(_MOST_TRIALS):
            value, slope, majorant, rest = self._model(t, fit_slope).tolist()
            if not majorant > 0:
                break
            step = -slope / (majorant + rest if majorant + rest > EPS * majorant else majorant)
            last = min(step, limit - t)
            if abs(last) <= REACH * t and value + last * (2 * slope + last * majorant) <= ceiling:
                return t + last, t + step
            low, high = (t, high) if slope < 0 and value <= ceiling else (low, t)
            t = min(t + step, _MOST_GROWTH * t, limit)
            if not low < t < high:
                t = math.sqrt(low * high) if low else high / _MOST_GROWTH
        return low, low
