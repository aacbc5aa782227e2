"""The discrepancy principle: λ makes the residual as large as the noise."""

import math
from collections import deque

import numpy as np

from .._methods.iterate import Iterate, Iterates, Rule
from .._methods.path import Path
from .._objective import Objective
from .._options import Discrepancy
from .._plan import Choice
from .._result import Criterion, LCurve, StopReason
from .._types import Array
from .base import RANGE, STEP, CatchingUp

_NAME = "residual norm / target"
# The residual meets its goal to this share, which is 0.1% of λ at the usual slope. A linear problem
# takes few more steps for the second.
_SLACK, _IF_LINEAR = 2e-4, 5e-6
_MEASURABLE = 0.01  # A shorter move in log λ shows no slope.
_LONGEST_MOVE = 2.0  # In log λ. It is halved by a move past the goal, and regained by this factor.
_REGAINED = 1.3
_CAUGHT_UP = 0.1  # The share of the last move that the gradient may still conceal.
_CROSSINGS = 24  # After this many moves past the goal, the residual is taken to jump across it.
_JUMPS = "the residual jumps across the discrepancy, as it can for p < 1, and is below it here"
_RETREATS = 4  # The points nearest below the goal, which are kept for that case.
_TRIED = 30.0  # The goal is not given up before λ has fallen by this factor.
_LOOK = 500  # The iterations between two looks at whether the goal is out of reach.
# The choice is doubtful if the residual is this insensitive to λ: 1% in the noise moves λ tenfold.
_FLAT = 0.004
# Or if 1% in the noise moves x by this share of its norm.
_SENSITIVE = 0.25
_DOUBT = (
    "the discrepancy is close to the least residual that any lam reaches, so a small error in the "
    "noise level changes lam greatly. Check the noise level, raise safety, or use lam='auto'"
)


def target(options: Discrepancy, problem: Objective) -> float:
    return float(options._target(problem.A.range.norm(problem.data)))


def _hopeless(residuals: list[float], goal: float) -> bool:
    """Whether the residual falls so slowly that twenty times the work would not reach the goal."""
    half = len(residuals) // 2
    before, now = min(residuals[:half]), min(residuals[half:])
    return min(before, now) > goal and now - goal > 40 * (before - now)


class DiscrepancyRule(Rule):
    """Secant steps in log λ, each once the iterate has caught up."""

    choice = Choice("the discrepancy principle", "the noise was given")

    def __init__(self, path: Path, goal: float, slack: float) -> None:
        self._path, self._goal, self._visited = path, goal, dict[float, tuple[float, float]]()
        slack = slack or (_IF_LINEAR if path.point.problem.linear else _SLACK)
        self._slack = max(slack, 1e3 * path.point.problem.A.precision)
        self._crossings, self._below = 0, deque[tuple[float, float, Array]](maxlen=_RETREATS)
        self._slope, self._drift = 0.2, 0.0  # Of the log residual, and of x over ‖x‖, in log λ.

    @property
    def _jumps(self) -> bool:
        return self._crossings > _CROSSINGS

    def _error(self) -> float:
        return math.log(max(self._path.point.misfit, 1e-300) / self._goal**2) / 2

    def _norms(self) -> dict[float, tuple[float, float]]:
        point = self._path.point
        penalty = max(point.penalty - point.problem.penalty.least, 0.0)
        return {point.lam: (max(point.misfit, 0.0) ** 0.5, penalty**0.5)}

    def lcurve(self) -> LCurve:
        points = sorted((self._visited | self._norms()).items())
        return LCurve(*np.transpose([(lam, *norms) for lam, norms in points]))

    def _keep(self, error: float) -> None:
        """Past a jump x is in another local minimum, and a smaller λ does not bring it back."""
        point, best = self._path.point, self._below[-1][0] if self._below else -math.inf
        if best < error < 0 and not (point.problem.convex or self._jumps):
            self._below.append((error, point.lam, point.x.copy()))

    def iterates(self) -> Iterates:
        point, residuals = self._path.point, list[float]()
        lam = first = point.lam
        move, previous, longest = math.log(STEP), None, _LONGEST_MOVE
        while 1 / RANGE < lam / first < RANGE:
            caught_up, before = CatchingUp(point), point.x.copy()
            for iterate in self._path.at(lam):
                yield iterate
                residuals.append(iterate.residual_norm)
                tried = lam < first / _TRIED and len(residuals) % _LOOK == 0
                if tried and _hopeless(residuals, self._goal):
                    return StopReason.DISCREPANCY_UNREACHABLE
                if caught_up(iterate, _CAUGHT_UP * abs(move)) and not self.holds(iterate):
                    break
            else:
                if self.holds(iterate):
                    return None
            error = self._error()
            self._visited.update(self._norms())
            self._keep(error)
            if previous is not None and abs(move) > _MEASURABLE:
                self._slope = min(max((error - previous) / move, self._slope / 4), 1.0)
                self._drift = point.space.norm(point.x - before) / abs(move) / (point.x_norm or 1.0)
            if previous is not None and error * previous < 0:  # The residual may jump on the way.
                longest, self._crossings = min(longest, abs(move)) / 2, self._crossings + 1
                if self._jumps and self._below:
                    previous, lam, x = self._below.pop()
                    point.jump(x)
                    continue
                if self._jumps and error < 0:
                    return (yield from self._path.finish(point.lam))
            else:
                longest = min(_REGAINED * longest, _LONGEST_MOVE)
            move = min(max(-error / self._slope, -longest), longest)
            lam, previous = point.lam * math.exp(move), error
        return StopReason.DISCREPANCY_UNREACHABLE

    def holds(self, iterate: Iterate) -> bool:
        excess = iterate.residual_norm / self._goal - 1
        return excess <= self._slack and (self._jumps or -excess <= self._slack)

    def doubt(self) -> str | None:
        if self._error() < -2 * self._slack and self._jumps:
            return _JUMPS
        if abs(self._error()) > 2 * self._slack:
            return None
        sensitive = self._slope < _FLAT or 0.01 * self._drift > _SENSITIVE * self._slope
        return _DOUBT if sensitive else None

    def criterion(self) -> Criterion:
        curve = self.lcurve()
        return Criterion(_NAME, curve.lam, curve.residual_norm / self._goal)
