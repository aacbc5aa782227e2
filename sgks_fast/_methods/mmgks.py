"""ℓp–ℓq by majorisation–minimisation in a generalized Krylov subspace (MM-GKS).

The method is that of Lanza, Morigi, Reichel and Sgallari (2015) and Huang and others (2017). Here
the basis is kept to a few columns, as in the memory-gradient form of Chouzenoux, Idier and
Moussaoui (2011), so that weighting AV and LV anew is one short pass and nothing is refactored.
"""

from typing import cast

from .._plan import Preconditioner
from .iterate import Iterates
from .path import Path
from .projected_newton import ProjectedNewton
from .settings import Settings
from .subspace import Restart, Subspace, subspace
from .terms_point import TermsPoint


def mmgks(V: Subspace, lam: float, preconditioner: Preconditioner, restart: Restart) -> Iterates:
    """Minimise over x + range(V), weight anew, and extend V by the gradient r."""

    def expand() -> bool:
        return V.propose(preconditioner) and V.append()  # v = r; Av and Lv are stored

    point = cast(TermsPoint, V.point)
    while True:
        y = V.projected.solve(lam)  # Newton steps, or the majorant's where one fails
        yield V.move(y, lam)  # x += Vy; weights ω; r = Aᵀω_A(Ax − b) + λLᵀω_L·Lx
        if point.update_is_due() or not y.any():  # The multipliers of any term with a kink.
            point.update_multipliers()
        if y.any():
            restart.make_room(y)
        else:
            restart.afresh()
        if not expand():
            return None


class MMPath(Path):
    """MM-GKS in one basis that passes from λ to λ."""

    def __init__(self, settings: Settings, lam: float) -> None:
        super().__init__(settings, point := TermsPoint(settings.problem, lam))
        self._subspace = subspace(
            settings,
            point,
            ProjectedNewton(point, settings.plan.columns, settings.basis_sketches()),
        )
        self.basis = self._subspace.W
        self._restart = Restart(self._subspace, 0, settings.plan.columns)

    def _steps(self, lam: float) -> Iterates:
        return mmgks(self._subspace, lam, self.preconditioner, self._restart)
