"""GKS or sGKS in one basis that passes from λ to λ."""

from collections.abc import Callable

import numpy as np

from .._linalg.family import Family
from .._linalg.projected import Cholesky
from .._options import GKS, SGKS
from .._runtime.clock import timed
from .gks import gks
from .iterate import Iterates, Method, Rule
from .point import Point
from .settings import SMALL, Settings
from .sgks import sgks
from .subspace import OnePassSubspace, Restart, short_restart

# A restart keeps the projected solutions at these multiples of a λ that may still change.
_NEIGHBOURS = 10.0 ** np.array([-1.5, -0.75, -0.25, 0.25, 0.75, 1.5])
# Enough to gain between restarts; more where columns are cheap, or "gks" asks for a long basis.
_COLUMNS, _COLUMNS_IF_SMALL, _COLUMNS_OF_GKS = 16, 64, 300


class Path:
    """The projected problem is kept as its two Gram matrices, and needs no sketch."""

    def __init__(self, settings: Settings, lam: float) -> None:
        settings.require("choosing or varying lam", SGKS, GKS)
        space, orthonormal = settings.problem.space, isinstance(settings.options, GKS)
        default = _COLUMNS_IF_SMALL if space.dimension <= SMALL else _COLUMNS
        capacity, self.maxiter = settings.bounded(
            _COLUMNS_OF_GKS if orthonormal else default,
            settings.start_size + len(_NEIGHBOURS) + 3,
            2 * space.size,
        )
        self.point, self._projected = Point(settings.problem, lam), Cholesky(lam, capacity)
        self.subspace = OnePassSubspace(self.point, self._projected, settings.start, capacity)
        self._loop, self._preconditioner = gks if orthonormal else sgks, settings.preconditioner
        self._keep = self.subspace.W.size

    @timed("projected solve")
    def family(self) -> Family:
        """The projected solutions for every λ."""
        return Family(self._projected.gram, self.point.lam, self.point.misfit, self.point.penalty)

    def follow(self, rule: Callable[[], float]) -> Iterates:
        """Iterates at whatever λ the rule gives for each."""
        restart = Restart(
            self.subspace,
            min(self._keep, self.subspace.W.size),
            self.subspace.capacity,
            lambda: self.family().steps(self.point.lam * _NEIGHBOURS),
        )
        return self._loop(self.subspace, rule, self._preconditioner, restart)

    def at(self, lam: float) -> Iterates:
        """Iterates at a λ that may change again."""
        return self.follow(lambda: lam)

    def finish(self, lam: float) -> Iterates:
        """Iterates at the final λ."""
        restart = short_restart(self.subspace, min(self._keep, self.subspace.W.size))
        return self._loop(self.subspace, lambda: lam, self._preconditioner, restart)

    def method(self, iterates: Iterates, rule: Rule = Rule()) -> Method:  # noqa: B008
        return Method(iterates, self.subspace.W, self._preconditioner, self.maxiter, True, rule)
