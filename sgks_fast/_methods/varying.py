"""GKS or sGKS in one basis that passes from λ to λ, for callers who ask for a basis."""

from .._linalg.projected import NormalEquations
from .._linalg.sketched import SketchedQR, Warm
from .._options import GKS
from .gks import gks
from .iterate import Iterates
from .path import Path
from .settings import Settings
from .sgks import sgks
from .split_point import SplitPoint
from .subspace import Restart, short_restart, subspace


class BasisPath(Path):
    """The projected problem is kept as its two Gram matrices. A sketch only preconditions it."""

    def __init__(self, settings: Settings, lam: float) -> None:
        super().__init__(settings, SplitPoint(settings.problem, lam))
        columns, sketches = settings.plan.columns, settings.basis_sketches()
        projected = (
            Warm(SketchedQR(sketches, lam, columns)) if sketches else NormalEquations(lam, columns)
        )
        self._subspace = subspace(settings, self.point, projected)
        self._loop = gks if isinstance(settings.options, GKS) else sgks
        self.basis, self._keep = self._subspace.W, self._subspace.W.size

    def _steps(self, lam: float) -> Iterates:
        restart = Restart(self._subspace, min(self._keep, self.basis.size), self._subspace.capacity)
        return self._loop(self._subspace, lam, self.preconditioner, restart)

    def finish(self, lam: float) -> Iterates:
        restart = short_restart(self._subspace, min(self._keep, self.basis.size))
        return self._loop(self._subspace, lam, self.preconditioner, restart)
