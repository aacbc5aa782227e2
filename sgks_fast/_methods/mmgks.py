"""ℓp–ℓq by majorisation–minimisation in a generalized Krylov subspace (MM-GKS).

The method is that of Lanza, Morigi, Reichel and Sgallari (2015) and Huang and others (2017). Here
the basis is kept to a few columns, as in the memory-gradient form of Chouzenoux, Idier and
Moussaoui (2011), so that weighting AV and LV anew is one short pass and nothing is refactored.
"""

from .._linalg.lp import Newton
from .._options import CG, GKS, SGKS
from .._preconditioners import Preconditioner, choose
from .iterate import Iterates, Method, Rule
from .point import LpPoint
from .settings import Settings
from .subspace import OnePassSubspace, Restart, Subspace

# The weights change in every iteration, so old columns soon stop helping.
_COLUMNS, _COLUMNS_OF_GKS = 6, 20


def mmgks(V: Subspace, lam: float, preconditioner: Preconditioner, restart: Restart) -> Iterates:
    """Minimise over x + range(V), weight anew, and extend V by the gradient r."""

    def expand() -> bool:
        return V.propose(preconditioner) and V.append()  # v = r; Av and Lv are stored

    while True:
        y = V.projected.solve(lam)  # Newton steps, or the majorant's where one fails
        yield V.move(y, lam)  # x += Vy; weights ω; r = Aᵀω_A(Ax − b) + λLᵀω_L·Lx
        if y.any():
            restart.make_room(y)
        else:
            restart.afresh()
        if not expand():
            return None


class LpPath:
    """MM-GKS in one basis that passes from λ to λ."""

    def __init__(self, settings: Settings, lam: float) -> None:
        settings.require("a penalty or fidelity", SGKS, GKS, CG)
        problem = settings.problem
        column = 2 * problem.space.size + problem.A.range.size + problem.L.range.size
        default = _COLUMNS_OF_GKS if isinstance(settings.options, GKS) else _COLUMNS
        capacity, self.maxiter = settings.bounded(default, 2, column)
        self.point = LpPoint(problem, lam)
        projected = Newton(problem.terms, self.point.residuals(), capacity)
        kind = OnePassSubspace if problem.terms[0].p == 2 else Subspace
        self.subspace = kind(self.point, projected, settings.start, capacity)
        self._preconditioner = choose(problem, self.point, settings.preconditioner.normal)
        self._restart = Restart(self.subspace, 0, capacity)

    def at(self, lam: float) -> Iterates:
        return mmgks(self.subspace, lam, self._preconditioner, self._restart)

    finish = at

    def method(self, iterates: Iterates, rule: Rule = Rule()) -> Method:  # noqa: B008
        return Method(iterates, self.subspace.W, self._preconditioner, self.maxiter, True, rule)
