"""How far x is from the minimiser: `result.error`, on which `converged` rests.

The error is M⁻¹r, for the gradient r and the Hessian M. The first of these that applies gives it.

1. L is a multiple of the identity, so M ≥ λLᵀL bounds it. That is proven.
2. M has a factor that is at hand or cheap, so it is computed. That is proven too.
3. A sketch gives an M̂ ≤ M, and M̂⁻¹r stands for it.
4. λ is zero, and the gradient or the residual is too small to hide a singular value.
5. It is the larger of the way that x still seems to have to go (`trend.py`), and of what r may hide
   in directions that the run has not met (`curvature.py`).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._preconditioners import Inverse
from .._preconditioners.diagonal import Diagonal
from .._types import Array
from .curvature import Curvature, direction
from .iterate import Iterate
from .method import Judged
from .trend import Trend

# The share of ‖x‖ that passes, whatever tol is, where rounding allows no better.
AT_THE_LIMIT = 2e-3
# An error this small is as good as none. Going on could only let x drift in a null space.
_ALL_DIGITS = 1e-12
# Below the default tol, the aim falls a little faster than tol does, and so does the gradient.
_DEFAULT_TOL, _STEEPER = 1e-5, 0.6
# A factor counts as exact if its solves are right to a third.
_INEXACT = 1.5
# An estimate is reported at this many times its value, so that the error seldom exceeds it.
MARGIN = 2.0
_ROUGH = 1.5  # The same for the part where A is blind, which already takes the worst case.
_MOST_BLIND = 0.5  # A gradient that a linear method still lowers fast lies mostly elsewhere.
# A gradient is rounding error if it is within this factor of what rounding x changes it by. The
# second is for a run that cannot go on, whose last steps have added errors of their own.
_NOISE = 4.0, 100.0
# Before a run with other terms passes, a Newton step gets this share of its iterations; unless that
# is fewer than this many, which would show nothing new.
_FOR_NEWTON, _FEWEST = 1 / 12, 8
_FLATTER = 3.0  # The margin on that step. A term gets flatter on the way out from its kink.
_CLOSER = 4  # A step within this factor of the goal gets that much more: wide patches show late.
# A glance uses the curvature that was last measured: at this many times fewer iterations at most,
# and before x had moved by this share.
_OLD, _MOVED = 4, 0.1
# A singular value counts as zero below this share of a column: the second, with no factor.
_NULL = 1e-12, 1e-9
_FLATTEST = 10.0  # The least eigenvalue is within this factor of the flattest step's curvature.
_FAR_ABOVE = 1e3  # Beyond this many times the usual rounding error, the true one is not measured.


class Error(NamedTuple):
    """‖x − x*‖, and the size of x that it is held against."""

    distance: float
    size: float
    proven: bool = False
    limited: bool = False  # Whether the gradient is rounding error. The size is then ‖x‖.

    @property
    def relative(self) -> float:
        return float(self.distance / self.size if self.size else self.distance and math.inf)

    def within(self, goal: float) -> bool:
        return self.relative <= max(goal, AT_THE_LIMIT * self.limited)


UNKNOWN = Error(math.inf, 1.0)


def aim(tol: float) -> float:
    """The error at which a run stops: the promise, or less, so that a small tol buys digits."""
    return float(tol**0.5 * min(tol / _DEFAULT_TOL, 1) ** _STEEPER)


class Estimator:
    """For the iterates of one method."""

    def __init__(self, method: Judged, goal: float, start: Array) -> None:
        self._method, self._goal, self._preconditioner = method, goal, method.preconditioner
        self._problem, self._space = method.problem, method.problem.space
        self._start = start.copy()  # x must keep its part in any null space of M.
        self.rounding = 0.0  # The gradient that the last measurement took for rounding error.
        self._along_x = self._size = self._measured_at = self._travelled = 0.0

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def size(self, it: Iterate, error: Array | None = None) -> float:
        """What an error is held against."""
        return self._problem.size(it.x, error)[1]

    def curvature(self, it: Iterate) -> Curvature:
        return Curvature(self._problem, self._method.preconditioner, it)

    def blind_share(self, trend: Trend) -> float:
        """Of the gradient, where A is blind. Bounds and other terms have only a rough model."""
        return min(_ROUGH * trend.lasting, _MOST_BLIND) if self._problem.linear else _ROUGH

    def usual_rounding(self, it: Iterate) -> float:
        return it.rounding((self._problem.A.precision, self._problem.L.precision))

    def bound(self, it: Iterate) -> Error | None:
        """The first way. It costs nothing."""
        problem, known = self._problem, self._problem.null_space.differences
        if not (known and not known.order and problem.penalty.quadratic and problem.fit.convex):
            return None
        least, gradient = it.lam * known.weights[0] ** 2, it.gradient_norm + self.usual_rounding(it)
        return Error(gradient / least, size := self.size(it), size > 0) if least else None

    def by_sketch(self, it: Iterate) -> Error | None:
        """The third."""
        if not 1 < (shortfall := self._preconditioner.own.shortfall(it.lam)) < math.inf:
            return None
        step = direction(it, self._preconditioner)
        return Error(shortfall * self._space.norm(step), self.size(it))

    @cached_property
    def _gain(self) -> float:
        """What a singular value is held against: the shortest column that A's rank may need.

        A column in small units gives a small singular value, which is no sign of a null space.
        """
        problem, space = self._problem, self._space
        if problem.A.structure:  # The pixels of an image share one unit.
            return problem.null_space.gain
        squares = self._preconditioner.model.part(Diagonal).fit
        needed = math.ceil(space.size * problem.A.range.dimension / space.dimension)
        longest = np.sort(squares[squares > 0])[-needed:]
        return float(space.extremes(np.append(longest**0.5, problem.null_space.gain))[0])

    def _undamped(self, it: Iterate, null: float) -> Error | None:
        """The fourth, for singular values above that share of `_gain`.

        One that the run has not met would leave its share of b in the residual, and that times
        itself in the gradient.
        """
        problem = self._problem
        if it.lam or not problem.linear or not 0 < it.flattest < math.inf:
            return None
        flattest, size, least = it.flattest / _FLATTEST, self.size(it), null * self._gain
        if it.residual_norm <= least * self._goal**0.5 * size:
            return Error(it.residual_norm / flattest**0.5, size)
        gradient = it.gradient_norm + self.usual_rounding(it)
        unmet = gradient > least * it.residual_norm / problem.A.range.dimension**0.5
        return None if unmet else Error(gradient / flattest, size)

    def glance(self, it: Iterate, trend: Trend) -> Error:
        """The error, as far as it shows without a product with A."""
        if error := self.bound(it) or self.by_sketch(it):
            return error
        rest = MARGIN * trend.rest()
        moved = trend.travelled - self._travelled >= _MOVED * self._size
        if len(trend) > _OLD * self._measured_at or (moved and rest <= self._goal * it.x_norm):
            curvature = self.curvature(it)
            self._along_x, self._size = curvature.along_x, curvature.size
            self._measured_at, self._travelled = len(trend), trend.travelled
        blind = self.blind_share(trend) * it.gradient_norm
        return Error(max(rest, blind / self._along_x if self._along_x else math.inf), self._size)

    def of(self, it: Iterate, trend: Trend, budget: float, stuck: bool) -> Error:
        """Of a recomputed iterate. Factors for it may cost `budget`."""
        if not (it.gradient_norm or (it.x_norm and self._problem.freedom)):
            return Error(0.0, 0.0, self._problem.convex)
        bound, sketched = self.bound(it), self.by_sketch(it)
        if bound and bound.relative <= self._goal**2:
            return bound
        undamped = self._undamped(it, _NULL[0])
        free = next(
            (error for error in (bound, sketched, undamped) if error and error.within(self._goal)),
            None,
        )
        if computed := self._computed(it, 0.0 if free else budget, stuck):
            return computed
        if (free := free or self._undamped(it, _NULL[1])) and free.within(self._goal):
            return free
        curvature, steps = self.curvature(it), len(trend)
        blind = self.blind_share(trend) * curvature.where_A_is_blind(it.gradient)
        distance = max(MARGIN * trend.rest(), blind)
        if distance < curvature.size:  # Or nothing more is worth knowing.
            goal = max(self._goal * curvature.size, distance) / MARGIN
            distance = max(distance, MARGIN * curvature.in_holes(it.gradient, goal, steps))
        if distance <= self._goal * curvature.size and not self._problem.quadratic:
            distance = max(distance, self._by_newton(curvature, it.gradient, steps))
        known = [error for error in (bound, sketched) if error]
        error = known[0] if known else Error(distance, curvature.size)
        if self._is_rounding(it, stuck):
            goal = AT_THE_LIMIT * it.x_norm / MARGIN
            if distance >= min(MARGIN * goal, curvature.size):
                distance = MARGIN * curvature.beyond_rounding(goal, steps)
            proven = error.proven and error.distance <= distance
            return Error(min(distance, error.distance), it.x_norm, proven, limited=True)
        return Error(distance, curvature.size) if distance < error.distance else error

    def _by_newton(self, curvature: Curvature, gradient: Array, iterations: int) -> float:
        if (steps := int(_FOR_NEWTON * iterations)) < _FEWEST:
            return 0.0
        step, goal = _FLATTER * curvature.newton_step(gradient, steps), self._goal * curvature.size
        if goal / _CLOSER < step <= goal:
            return _FLATTER * curvature.newton_step(gradient, _CLOSER * steps)
        return step

    def elsewhere(self, x: Array, like: Iterate) -> Error:
        """Of another x at the same λ, from what is at hand."""
        gradient, norm = self._problem.at(x, like.lam).gradient, self._space.norm
        other = like._replace(x=x, x_norm=norm(x), gradient=gradient, gradient_norm=norm(gradient))
        return self.of(other, Trend(), 0.0, stuck=False)._replace(limited=False)

    def _computed(self, it: Iterate, budget: float, stuck: bool) -> Error | None:
        """The second way. With bounds or other terms, it takes Newton's method to the end."""
        factor: Inverse | None
        if direct := self._method.direct:
            solution = direct.solution(budget)
            if not (solution and solution.exact):
                return None
            known = self._space.norm(vector := it.x - solution.x)
            factor, step = solution.factor, solution.step
        else:
            factor = (preconditioner := self._preconditioner).factor(it.lam, budget)
            if not factor or factor.shortfall(it.lam) > 1:  # Rounding decides on the minimiser.
                return UNKNOWN._replace(limited=True) if factor and factor.reveals_rank else None
            null = factor.reveals_rank and factor.null_part(it.lam, it.x - self._start)
            known = 0.0 if null is False else self._space.norm(null)
            at_hand = it.direction is not None and factor is preconditioner.inverse
            vector = direction(it, preconditioner) if at_hand else factor.solve(it.lam, it.gradient)
            step = self._space.norm(vector)
        noise = factor.gain * self.usual_rounding(it) if factor else step
        if factor and not noise <= self._goal**2 * it.x_norm:  # Then it is worth measuring.
            noise = self._space.norm(factor.solve(it.lam, self._noise(it)))
        distance, limited = known + _INEXACT * (step + noise), step <= _NOISE[stuck] * noise
        if direct:
            limited = limited and known <= _NOISE[1] * noise
        limited = limited or distance <= _ALL_DIGITS * it.x_norm
        error = Error(
            distance,
            self.size(it, vector if direct is None or known > step else None),
            self._problem.convex and (not factor or factor.shortfall(it.lam) == 1),
        )
        return (
            error._replace(size=it.x_norm, limited=True)
            if limited and not error.within(self._goal)
            else error
        )

    def _noise(self, it: Iterate) -> Array:
        """What rounding x changes the gradient by."""
        problem = self._problem
        precision = max(problem.A.precision, problem.L.precision)
        nearby = it.x * (1 + 2 * precision * self._rng.integers(-1, 2, it.x.size))
        nearby = np.where(
            (it.x == problem.bounds.lower) | (it.x == problem.bounds.upper), it.x, nearby
        )
        change = problem.at(nearby, it.lam).gradient - it.gradient
        return np.where(problem.bounds.held(it.x, it.gradient), 0.0, change)

    def _is_rounding(self, it: Iterate, stuck: bool) -> bool:
        """Each entry of the gradient counts in the units of its own column."""
        if it.gradient_norm > _FAR_ABOVE * self.usual_rounding(it):
            return False
        gradient, noise = (
            self._space.dot(v, self._preconditioner.model.part(Diagonal).solve(it.lam, v)) ** 0.5
            for v in (it.gradient, self._noise(it))
        )
        self.rounding = it.gradient_norm * _NOISE[0] * noise / (gradient or math.inf)
        return bool(gradient <= _NOISE[stuck] * noise)
