"""GKS or sGKS in one basis that passes from λ to λ."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg.family import Family
from .._linalg.projected import NormalEquations
from .._linalg.sketched import SketchedQR, Warm
from .._options import GKS
from .._runtime.clock import timed
from .gks import gks
from .iterate import Iterates
from .path import Path
from .settings import Settings
from .sgks import sgks
from .split_point import SplitPoint
from .subspace import Restart, short_restart, subspace

# A restart keeps the projected solutions at these multiples of a λ that may still change.
_NEIGHBOURS = 10.0 ** np.array([-1.5, -0.75, -0.25, 0.25, 0.75, 1.5])
_NEAR = 2.0  # The basis says little of a λ that is further from its own than this factor.


def _excess(shift: float, misfits: Callable[[Any], Any], lam: float, goal: float) -> float:
    return float(misfits(lam * np.exp(shift)) / goal**2 - 1)


class BasisPath(Path):
    """The projected problem is kept as its two Gram matrices. A sketch only preconditions it."""

    def __init__(self, settings: Settings, lam: float) -> None:
        super().__init__(settings, SplitPoint(settings.problem, lam))
        columns, sketches = settings.plan.columns, settings.basis_sketches()
        self._projected = (
            Warm(SketchedQR(sketches, lam, columns)) if sketches else NormalEquations(lam, columns)
        )
        self.subspace = subspace(settings, self.point, self._projected)
        self._loop = gks if isinstance(settings.options, GKS) else sgks
        self.basis, self._keep = self.subspace.W, self.subspace.W.size

    @timed("projected solve")
    def family(self) -> Family:
        """The projected solutions for every λ."""
        return Family(self._projected.gram, self.point.lam, self.point.misfit)

    def _follow(self, rule: Callable[[], float]) -> Iterates:
        """Iterates at whatever λ the rule gives for each."""
        restart = Restart(
            self.subspace,
            min(self._keep, self.subspace.W.size),
            self.subspace.capacity,
            lambda: self.family().steps(self.point.lam * _NEIGHBOURS),
        )
        return self._loop(self.subspace, rule, self.preconditioner, restart)

    def _steps(self, lam: float) -> Iterates:
        return self._follow(lambda: lam)

    def meeting(self, lam: float, goal: float) -> Iterates:
        """From that λ on, at the one whose residual is the goal, whenever the basis has it near."""
        from scipy.optimize import brentq

        def rule() -> float:
            nonlocal lam
            misfits = self.family().misfits
            below, above = misfits(lam * np.array([1 / _NEAR, _NEAR]))
            if (
                below < goal**2 < above
            ):  # SciPy keeps the function in a cycle, so it holds no basis.
                ends, more = (-math.log(_NEAR), math.log(_NEAR)), (misfits, lam, goal)
                lam *= math.exp(brentq(_excess, *ends, more))
            return lam

        return self._follow(rule)

    def finish(self, lam: float) -> Iterates:
        restart = short_restart(self.subspace, min(self._keep, self.subspace.W.size))
        return self._loop(self.subspace, lambda: lam, self.preconditioner, restart)
