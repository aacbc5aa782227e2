"""Algorithm 2 of the paper: sketched GKS (sGKS), as printed and with refinement."""

from collections.abc import Callable

import numpy as np

from .._linalg.projected import Cholesky, Projected
from .._linalg.sketched import Fossils, SketchAndSolve, SketchedQR, Warm
from .._options import SGKS
from .._preconditioners import Preconditioner
from . import cg
from .iterate import Iterates, Method
from .point import Point
from .settings import SMALL, Settings
from .subspace import NoRestart, OnePassSubspace, Subspace, short_restart

# Staying orthogonal saves iterations only over a long stretch, so a shorter one is not kept.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 64, 200


def sgks(
    W: Subspace, rule: Callable[[], float], preconditioner: Preconditioner, restart: NoRestart
) -> Iterates:
    """Minimise over x + range(W), and extend W by the gradient r as it is."""

    def expand() -> bool:
        return (
            W.propose(preconditioner)  # w = r, with no orthogonalisation
            and W.append()  # S_A·Aw and S_L·Lw; the sketch's QR factors gain a column
        )

    while True:
        lam = rule()
        y = W.projected.solve(lam)  # min ‖S_A(AWy − b)‖² + λ‖S_L·LWy‖², perhaps refined
        yield W.move(y, lam)  # x += Wy, and r = Aᵀ(Ax − b) + λLᵀLx
        restart.make_room(y)
        if not (expand() or (restart.afresh() and expand())):
            return None


def _default_capacity(settings: Settings, options: SGKS) -> int:
    """As many columns as add about an eighth to the cost of a pass over A."""
    space = settings.problem.space
    capacity = n = space.dimension  # A small problem is never restarted, so its run is finite.
    if n > SMALL:
        affordable = min(settings.problem.A.cost // (8 * n), _LONGEST_STRETCH)
        capacity = max(affordable * (affordable >= _SHORTEST_STRETCH), settings.start_size + 3)
    if options._kind is not None and options.sketch_size is not None:
        capacity = min(capacity, int(np.min(options.sketch_size)) // 2)
    return capacity


def _projected(settings: Settings, options: SGKS, point: Point, capacity: int) -> Projected:
    if options._kind is None:
        return Cholesky(point.lam, capacity)
    spaces = settings.problem.A.range, settings.problem.L.range
    qr = SketchedQR(settings.sketches(options, capacity, spaces), point.lam, capacity)
    if options.refine == "warm":
        return Warm(qr)
    plain = SketchAndSolve(qr, point.residuals())
    return plain if options.refine is None else Fossils(plain, int(options.refine))


def build(settings: Settings, options: SGKS, lam: float) -> Method:
    n = settings.problem.space.size
    # The paper's forms store W alone, and restart only if asked to.
    printed = options._kind is not None and options.refine != "warm"
    restarts = not printed or options.max_basis is not None
    if restarts:
        default, least = _default_capacity(settings, options), settings.start_size + 2
        capacity, maxiter = settings.bounded(default, least, n if printed else 2 * n)
        large = settings.problem.space.dimension > SMALL
        short = large and default < _SHORTEST_STRETCH and options.max_basis is None
        if short and options._open and options._kind is None and not settings.keep_basis:
            return cg.build(settings, lam)  # The same iterates, without the basis.
    else:
        capacity, maxiter = settings.unbounded(n)
    point = Point(settings.problem, lam)
    projected = _projected(settings, options, point, capacity)
    W = (Subspace if printed else OnePassSubspace)(point, projected, settings.start, capacity)
    restart = short_restart(W, W.W.size) if restarts else NoRestart()
    iterates = sgks(W, lambda: lam, settings.preconditioner, restart)
    return Method(iterates, W.W, settings.preconditioner, maxiter, projected.exact)
