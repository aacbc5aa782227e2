"""The discrepancy principle: λ makes the residual as large as the noise."""

import math

import numpy as np

from .._methods.iterate import Iterate, Iterates, Rule
from .._methods.path import Path
from .._methods.varying import BasisPath
from .._objective import Objective
from .._options import Discrepancy
from .._plan import Choice
from .._result import Criterion, StopReason
from .base import RANGE, STEP, relative_gradient

_NAME = "residual norm / target"
# The choice is doubtful if the residual is this insensitive to λ: 1% in the noise moves λ tenfold.
_FLAT = 0.004
# Or if 1% in the noise moves x by this share of its norm.
_SENSITIVE = 0.25
_DOUBT = (
    "the discrepancy is close to the least residual that any lam reaches, so a small error in the "
    "noise level changes lam greatly. Check the noise level, raise safety, or use lam='auto'"
)


def target(options: Discrepancy, problem: Objective) -> float:
    """The residual norm to aim for."""
    level, data = options.noise_level or 0.0, problem.A.range.norm(problem.b)
    return options.safety * (options.noise_norm or data * level / math.hypot(1, level))


def _hopeless(residuals: list[float], goal: float) -> bool:
    """Whether the residual falls so slowly that twenty times the work would not reach the goal."""
    if len(residuals) < 100:
        return False
    half = len(residuals) // 2
    before, now = min(residuals[:half]), min(residuals[half:])
    return now > goal and now - goal > 40 * (before - now)


class ProjectedDiscrepancy(Rule):
    """Solves for λ in every iteration, with the exact residual of the projected problem."""

    choice = Choice("the discrepancy principle, solved in the basis", "the noise was given")

    def __init__(self, path: BasisPath, goal: float) -> None:
        self._path, self._goal, self._first = path, goal, path.point.lam
        self._least: list[float] = []
        self._visited: dict[float, float] = {}
        self._bracketed = self._unreachable = self._solved = False

    def iterates(self) -> Iterates:
        while True:
            for iterate in self._path.follow(self._next_lam):
                self._solved = relative_gradient(iterate, self._path.point.space) <= 0.3
                yield iterate
                if self._unreachable:
                    return StopReason.DISCREPANCY_UNREACHABLE
            if self._bracketed:
                return None
            self._solved = True  # The basis holds all there is.

    def _next_lam(self) -> float:
        from scipy.optimize import brentq

        family, point, square = self._path.family(), self._path.point, self._goal**2
        lam = point.lam
        least, below, above = family.misfits(lam * np.array([1e-4, 1 / 2, 2]))
        self._least.append(math.sqrt(least))
        self._bracketed = bool(below < square < above)
        if self._bracketed:
            # SciPy keeps the function in a cycle, so it must not hold the basis.
            shift = brentq(lambda t, f: f(lam * np.exp(t)) / square - 1, -0.7, 0.7, family.misfits)
            return lam * math.exp(shift)
        if self._solved:  # The basis says little of a distant λ, so it moves only now.
            self._visited[lam] = math.sqrt(max(point.misfit, 0.0)) / self._goal
            lam = lam * STEP if above <= square else lam / STEP
        inside = 1 / RANGE < lam / self._first < RANGE
        self._unreachable = not inside or _hopeless(self._least, self._goal)
        return lam

    def holds(self, iterate: Iterate) -> bool:
        slack = max(1e-6, 1e3 * self._path.point.problem.A.precision)
        return self._bracketed and abs(iterate.residual_norm / self._goal - 1) <= slack

    def doubt(self) -> str | None:
        point, family = self._path.point, self._path.family()
        if not self._bracketed:
            return None
        half, step = np.array(point.lam / 2), point.space.empty()
        slope = math.log(point.misfit / family.misfits(half)) / math.log(4)
        self._path.basis.times(family.steps(half), step)
        drift = point.space.norm(step) / math.log(2) / point.x_norm
        return _DOUBT if slope < _FLAT or 0.01 * drift > _SENSITIVE * slope else None

    def criterion(self) -> Criterion:
        near = self._path.point.lam * np.geomspace(1 / 2, 2, 9)
        points = {
            lam: value for lam, value in self._visited.items() if not near[0] <= lam <= near[-1]
        }
        points |= zip(near, np.sqrt(self._path.family().misfits(near)) / self._goal, strict=True)
        return Criterion(_NAME, *np.array(sorted(points.items())).T)


class SecantDiscrepancy(Rule):
    """For ℓp terms and bounds: secant steps in log λ, each once the iterate has caught up."""

    choice = Choice("the discrepancy principle, by secant steps", "the noise was given")
    _SLACK = 2e-4  # Of the residual: 0.1% of λ, at the usual slope.

    def __init__(self, path: Path, goal: float) -> None:
        self._path, self._goal, self._visited = path, goal, dict[float, float]()
        self._slope = 0.2  # Of the log residual in log λ.

    def _error(self) -> float:
        return math.log(max(self._path.point.misfit, 1e-300) / self._goal**2) / 2

    def iterates(self) -> Iterates:
        lam = first = self._path.point.lam
        move, previous, residuals = math.log(STEP), None, []
        while 1 / RANGE < lam / first < RANGE:
            for iterate in self._path.at(lam):
                yield iterate
                residuals.append(iterate.residual_norm)
                if len(residuals) % 500 == 0 and _hopeless(residuals, self._goal):
                    return StopReason.DISCREPANCY_UNREACHABLE
                solved = relative_gradient(iterate, self._path.point.space) <= 0.1 * abs(move)
                if solved and not self.holds(iterate):
                    break
            error = self._error()
            self._visited[lam] = math.exp(error)
            if previous is not None and abs(move) > 0.01:
                self._slope = min(max((error - previous) / move, self._slope / 4), 1.0)
            move = min(max(-error / self._slope, -2.0), 2.0)
            lam, previous = lam * math.exp(move), error
        return StopReason.DISCREPANCY_UNREACHABLE

    def holds(self, iterate: Iterate) -> bool:
        return abs(iterate.residual_norm / self._goal - 1) <= self._SLACK

    def doubt(self) -> str | None:
        return _DOUBT if self._slope < _FLAT else None

    def criterion(self) -> Criterion:
        points = self._visited | {self._path.point.lam: math.exp(self._error())}
        return Criterion(_NAME, *np.array(sorted(points.items())).T)
