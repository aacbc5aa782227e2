"""Algorithm 1 of the paper: the generalized Krylov subspace method (GKS)."""

from .._linalg.projected import TallQR
from .._plan import Preconditioner
from .iterate import Iterates
from .method import Method
from .settings import Settings
from .split_point import SplitPoint
from .subspace import NoRestart, Subspace, subspace


def gks(V: Subspace, lam: float, preconditioner: Preconditioner, restart: NoRestart) -> Iterates:
    """Minimise over x + range(V), and extend the orthonormal V by the gradient r."""

    def expand() -> bool:
        return (
            V.propose(preconditioner)  # r
            and V.orthonormalise()  # v = (I − VVᵀ)r, a second time if the loss is above τ
            and V.append()  # Av and Lv; the QR factors of AV and LV gain a column
        )

    while True:
        y = V.projected.solve(lam)  # min ‖[R_A; √λ R_L]·y − [Q_Aᵀb; 0]‖
        yield V.move(y, lam)  # x += Vy, and r = Aᵀ(Ax − b) + λLᵀLx
        restart.make_room(y)
        if not (expand() or (restart.afresh() and expand())):
            return None


def build(settings: Settings, lam: float) -> Method:
    point, columns = SplitPoint(settings.problem, lam), settings.plan.columns
    V = subspace(settings, point, TallQR(point.residuals(), lam, columns))
    iterates = gks(V, lam, settings.preconditioner, NoRestart())
    return Method(iterates, point, V.W, settings.preconditioner)
