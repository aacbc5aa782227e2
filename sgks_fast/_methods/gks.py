"""Algorithm 1 of the paper: the generalized Krylov subspace method (GKS)."""

from collections.abc import Callable

from .._linalg.projected import TallQR
from .._preconditioners import Preconditioner
from .iterate import Iterates, Method
from .point import Point
from .settings import SMALL, Settings
from .subspace import NoRestart, OnePassSubspace, Subspace


def gks(
    V: Subspace, rule: Callable[[], float], preconditioner: Preconditioner, restart: NoRestart
) -> Iterates:
    """Minimise over x + range(V), and extend the orthonormal V by the gradient r."""

    def expand() -> bool:
        return (
            V.propose(preconditioner)  # r
            and V.orthonormalise()  # v = (I − VVᵀ)r, a second time if the loss is above τ
            and V.append()  # Av and Lv; the QR factors of AV and LV gain a column
        )

    while True:
        lam = rule()
        y = V.projected.solve(lam)  # min ‖[R_A; √λ R_L]·y − [Q_Aᵀb; 0]‖
        yield V.move(y, lam)  # x += Vy, and r = Aᵀ(Ax − b) + λLᵀLx
        restart.make_room(y)
        if not (expand() or (restart.afresh() and expand())):
            return None


def build(settings: Settings, lam: float) -> Method:
    A, L = settings.problem.A, settings.problem.L
    n = A.domain.dimension
    capacity, maxiter = settings.unbounded(A.domain.size + A.range.size + L.range.size)
    point = Point(settings.problem, lam)
    # Keep AᵀAV where a pass over it costs less than the second pass over A that it saves.
    kind = OnePassSubspace if capacity * n < 2 * A.cost and n > SMALL else Subspace
    V = kind(point, TallQR(point.residuals(), lam, capacity), settings.start, capacity)
    return Method(
        gks(V, lambda: lam, settings.preconditioner, NoRestart()),
        V.W,
        settings.preconditioner,
        maxiter,
    )
