"""The discrepancy principle: λ makes the residual as large as the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from .._methods.base import Method, Rule
from .._methods.subspace import Subspace
from .._result import Criterion, StopReason
from .._types import Array
from .._vectors import norm
from .base import RANGE, STEP, Scripted, imbalance, settle

_NAME = "residual norm / target"


@dataclass(frozen=True)
class Discrepancy:
    """Choose λ so that ‖Ax − b‖ = safety·noise_norm.

    Give either `noise_norm`, ‖e‖, or `noise_level`, ‖e‖/‖b − e‖. With `weights`, both describe
    the weighted data.

    >>> Discrepancy(noise_level=0.01).safety
    1.01
    """

    noise_norm: float | None = None
    safety: float = 1.01
    noise_level: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.noise_norm is None) == (self.noise_level is None):
            raise ValueError("Discrepancy needs either noise_norm or noise_level")
        for name in ("noise_level" if self.noise_norm is None else "noise_norm", "safety"):
            object.__setattr__(self, name, _checks.real(getattr(self, name), name, positive=True))


def target(options: Discrepancy, b: Array) -> float:
    """The residual norm to aim for."""
    level = options.noise_level or 0.0
    return options.safety * (options.noise_norm or norm(b) * level / math.hypot(1, level))


def _hopeless(residuals: list[float], goal: float) -> bool:
    """Whether the residual falls so slowly that twenty times the work would not reach the goal."""
    if len(residuals) < 100:
        return False
    half = len(residuals) // 2
    before, now = min(residuals[:half]), min(residuals[half:])
    return now > goal and now - goal > 40 * (before - now)


class Projected(Rule):
    """Solves for λ in every iteration, with the exact residual of the projected problem."""

    settled = False

    def __init__(self, goal: float, lam: float) -> None:
        self._goal, self._limits = goal, (lam / RANGE, lam * RANGE)
        self._least: list[float] = []
        self._visited: dict[float, float] = {}

    def update(self, method: Subspace) -> float:
        from scipy.optimize import brentq

        family, lam, square = method.family(), method.lam, self._goal**2
        least, below, above = family.norms(lam * np.array([1e-4, 1 / 2, 2]))[0]
        self._least.append(math.sqrt(least))
        self.settled = bool(below < square < above)
        if self.settled:
            shift = brentq(lambda t: family.norms(lam * np.exp(t))[0] / square - 1, -0.7, 0.7)
            return lam * math.exp(shift)
        if _hopeless(self._least, self._goal):
            self.failure = StopReason.DISCREPANCY_UNREACHABLE
        # The basis says little of a distant λ, so solve roughly at this one before moving on.
        if len(self._least) == 1 or imbalance(method) > 0.3:
            return lam
        self._visited[lam] = math.sqrt(max(method.misfit, 0.0)) / self._goal
        moved = lam * STEP if above <= square else lam / STEP
        if not self._limits[0] < moved < self._limits[1]:
            self.failure = StopReason.DISCREPANCY_UNREACHABLE
        return moved

    def confirm(self, method: Method) -> bool:
        slack = max(1e-6, 1e3 * method.problem.A.precision)
        return self.settled and abs(math.sqrt(method.misfit) / self._goal - 1) <= slack

    def criterion(self, method: Subspace) -> Criterion:
        near = method.lam * np.geomspace(1 / 2, 2, 9)
        points = {
            lam: value for lam, value in self._visited.items() if not near[0] <= lam <= near[-1]
        }
        points |= zip(near, np.sqrt(method.family().norms(near)[0]) / self._goal, strict=True)
        return Criterion(_NAME, *np.array(sorted(points.items())).T)


class Secant(Scripted):
    """For ℓp–ℓq: a secant iteration on log λ, each step taken once the iterate has caught up."""

    _SLACK = 2e-4

    def __init__(self, goal: float) -> None:
        super().__init__()
        self._goal, self._visited = goal, dict[float, float]()

    def _error(self, method: Method) -> float:
        return math.log(max(method.misfit, 1e-300) / self._goal**2) / 2

    def script(self, method: Any) -> Iterator[float]:
        lam = first = method.lam
        slope, move, previous, residuals = 0.2, math.log(STEP), None, []
        while 1 / RANGE < lam / first < RANGE:
            for _ in settle(method, lam, 0.1 * abs(move)):
                yield lam
                residuals.append(math.sqrt(method.misfit))
                if len(residuals) % 500 == 0 and _hopeless(residuals, self._goal):
                    self.failure = StopReason.DISCREPANCY_UNREACHABLE
            while abs(self._error(method)) <= self._SLACK:
                self.settled = True
                yield lam
            self.settled, error = False, self._error(method)
            self._visited[lam] = math.exp(error)
            if previous is not None and abs(move) > 0.01:
                slope = min(max((error - previous) / move, slope / 4), 1.0)
            move = min(max(-error / slope, -2.0), 2.0)
            lam, previous = lam * math.exp(move), error
        self.failure = StopReason.DISCREPANCY_UNREACHABLE

    def confirm(self, method: Method) -> bool:
        return self.settled and abs(self._error(method)) <= self._SLACK

    def criterion(self, method: Method) -> Criterion:
        points = self._visited | {method.lam: math.exp(self._error(method))}
        return Criterion(_NAME, *np.array(sorted(points.items())).T)
