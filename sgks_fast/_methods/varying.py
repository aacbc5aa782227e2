"""GKS or sGKS in one basis that passes from λ to λ."""

from collections.abc import Callable

import numpy as np

from .._linalg.family import Family
from .._linalg.projected import NormalEquations
from .._linalg.sketched import SketchedQR, Warm
from .._options import GKS
from .._runtime.clock import timed
from .gks import gks
from .iterate import Iterates
from .path import Path
from .point import Point
from .settings import Settings
from .sgks import sgks
from .subspace import Restart, short_restart, subspace

# A restart keeps the projected solutions at these multiples of a λ that may still change.
_NEIGHBOURS = 10.0 ** np.array([-1.5, -0.75, -0.25, 0.25, 0.75, 1.5])


class BasisPath(Path):
    """The projected problem is kept as its two Gram matrices. A sketch only preconditions it."""

    def __init__(self, settings: Settings, lam: float) -> None:
        super().__init__(settings, Point(settings.problem, lam))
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

    def follow(self, rule: Callable[[], float]) -> Iterates:
        """Iterates at whatever λ the rule gives for each."""
        restart = Restart(
            self.subspace,
            min(self._keep, self.subspace.W.size),
            self.subspace.capacity,
            lambda: self.family().steps(self.point.lam * _NEIGHBOURS),
        )
        return self._loop(self.subspace, rule, self.preconditioner, restart)

    def at(self, lam: float) -> Iterates:
        return self.follow(lambda: lam)

    def finish(self, lam: float) -> Iterates:
        restart = short_restart(self.subspace, min(self._keep, self.subspace.W.size))
        return self._loop(self.subspace, lambda: lam, self.preconditioner, restart)
