"""Algorithm 2 of the paper: sketched GKS (sGKS), as printed and with refinement."""

from typing import cast

from .._linalg.projected import NormalEquations, Projected
from .._linalg.sketched import Fossils, SketchAndSolve, SketchedQR, Warm
from .._options import SGKS
from .._plan import Preconditioner
from .iterate import Iterates
from .method import Method
from .settings import Settings
from .split_point import SplitPoint
from .subspace import NoRestart, Subspace, short_restart, subspace


def sgks(W: Subspace, lam: float, preconditioner: Preconditioner, restart: NoRestart) -> Iterates:
    """Minimise over x + range(W), and extend W by the gradient r as it is."""

    def expand() -> bool:
        return (
            W.propose(preconditioner)  # w = r, with no orthogonalisation
            and W.append()  # S_A·Aw and S_L·Lw; the sketch's QR factors gain a column
        )

    while True:
        y = W.projected.solve(lam)  # min ‖S_A(AWy − b)‖² + λ‖S_L·LWy‖², perhaps refined
        yield W.move(y, lam)  # x += Wy, and r = Aᵀ(Ax − b) + λLᵀLx
        restart.make_room(y)
        if not (expand() or (restart.afresh() and expand())):
            return None


def _projected(settings: Settings, options: SGKS, point: SplitPoint) -> Projected:
    columns, sketches = settings.plan.columns, settings.basis_sketches()
    if not sketches:
        return NormalEquations(point.lam, columns)
    qr = SketchedQR(sketches, point.lam, columns)
    if options.refine == "warm":
        return Warm(qr)
    plain = SketchAndSolve(qr, point.residuals())
    return plain if options.refine is None else Fossils(plain, int(options.refine))


def build(settings: Settings, lam: float) -> Method:
    options, point = cast(SGKS, settings.options), SplitPoint(settings.problem, lam)
    W = subspace(settings, point, _projected(settings, options, point))
    restarts = settings.plan.one_pass or options.max_basis  # The paper's forms only if asked to.
    restart = short_restart(W, W.W.size) if restarts else NoRestart()
    iterates = sgks(W, lam, settings.preconditioner, restart)
    return Method(iterates, point, W.W, settings.preconditioner, W.projected.exact)
