"""The objective along the line x + t·p."""

import math

import numpy as np

from sgks_kernels._box import box_step

from .._linalg.basis import Basis
from .._linalg.box import UNBOUNDED
from .._linalg.space import EPS
from .._runtime import threads
from .._runtime.clock import timed
from .._types import Array
from .iterate import Iterate
from .point import LpPoint, Point

# A Newton correction below this share of t is the last, since it leaves about its square.
_CLOSE = 0.3
_MOST_TRIALS, _MOST_GROWTH = 60, 10.0


class Line:
    """For a quadratic objective. Slopes and curvatures are halved, as the gradient is."""

    def __init__(self, point: Point) -> None:
        self._point, self._p = point, point.x
        self._Ap, self._AtAp = Basis(point.problem.A.range, 1), point.space.empty()
        self._Ap.grow()
        self._squares = [0.0, 0.0]  # ‖Ap‖² and ‖Lp‖².
        self._square = self._slope = 0.0  # ‖p‖², and the slope at t = 0.

    @timed("products")
    def aim(self, p: Array, square: float, slope: float) -> None:
        """Take the products of a new direction."""
        self._p, self._square, self._slope = p, square, slope
        self._multiply()
        gains = zip(self._point.gains, self._squares, strict=True)
        self._point.gains = [max(gain, each / square) for gain, each in gains]

    def _multiply(self) -> None:
        problem = self._point.problem
        self._squares[1] = problem.L.fused(self._p, None, None, self._AtAp)
        self._squares[0] = problem.products.A.fused(self._p, None, self._Ap.rows[0], self._AtAp)

    def minimise(self, guess: float, limit: float) -> tuple[float, float]:
        """The best t up to `limit`, and about the best without it. Both are 0 if none descends."""
        curvature = self._squares[0] + self._point.lam * self._squares[1]
        best = -self._slope / curvature if curvature > 0 else 0.0
        return min(best, limit), best

    @timed("gradient")
    def move(self, t: float) -> Iterate:
        point, box = self._point, self._point.problem.box or UNBOUNDED
        x_square = threads.run(box_step, 2 * point.x.size, t, self._p, point.x, *box)
        point.moved(t * t * self._square, point.space.sum(x_square))
        residual = point.residual
        point.misfit = self._Ap.space.combine(1, residual, t, self._Ap.rows[0], residual) ** 2
        if point.problem.terms[0].p == 2:
            point.space.combine(1, point.fit_gradient, t, self._AtAp, point.fit_gradient)
        point.follow_recurrence(0.0)
        return point.iterate()


class LpLine(Line):
    """For ℓp terms: Newton's method in t, kept within a bracket."""

    _point: LpPoint

    def __init__(self, point: LpPoint) -> None:
        super().__init__(point)
        self._Lp = Basis(point.problem.L.range, 1)
        self._Lp.grow()

    def _multiply(self) -> None:
        problem, Ap, Lp = self._point.problem, self._Ap.rows[0], self._Lp.rows[0]
        if problem.terms[0].p == 2:
            self._squares[0] = problem.products.A.fused(self._p, None, Ap, self._AtAp)
        else:
            problem.products.A.matvec(self._p, Ap)
            self._squares[0] = self._Ap.space.dot(Ap, Ap)
        problem.L.matvec(self._p, Lp)
        if not problem.null_space.differences:  # Whose gain is known.
            self._squares[1] = self._Lp.space.dot(Lp, Lp)

    def _model(self, t: float, fit_slope: float) -> Array:
        """The objective at t, its slope, its majorant's curvature, and what its own adds."""
        point, y, square = self._point, np.array([t]), self._squares[0]
        model = point.lam * point.terms[1].model(point.Lx, self._Lp, y).ravel()
        if point.terms[0].p != 2:
            return np.asarray(model + point.terms[0].model(point.residual, self._Ap, y).ravel())
        value = point.fidelity + t * (2 * fit_slope + t * square)
        return np.asarray(model + np.array([value, fit_slope + t * square, square, 0.0]))

    @timed("projected solve")
    def minimise(self, guess: float, limit: float) -> tuple[float, float]:
        point = self._point
        ceiling, low, high, t = point.objective * (1 + 8 * EPS), 0.0, math.inf, guess
        fit_slope = point.space.dot(self._p, point.fit_gradient)
        for _ in range(_MOST_TRIALS):
            value, slope, majorant, rest = self._model(t, fit_slope).tolist()
            if not majorant > 0:
                break
            step = -slope / (majorant + rest if majorant + rest > EPS * majorant else majorant)
            last = min(step, limit - t)
            if abs(last) <= _CLOSE * t and value + last * (2 * slope + last * majorant) <= ceiling:
                return t + last, t + step
            low, high = (t, high) if slope < 0 and value <= ceiling else (low, t)
            t = min(t + step, _MOST_GROWTH * t, limit)
            if not low < t < high:
                t = math.sqrt(low * high) if low else high / _MOST_GROWTH
        return low, low

    def move(self, t: float) -> Iterate:
        timed("gradient")(self._Lp.add)(np.array([t]), self._point.Lx)
        return super().move(t)
