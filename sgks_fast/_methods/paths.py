"""The choice between the methods that can pass from λ to λ."""

from .._options import CG, SGKS
from .mmgks import LpPath
from .ncg import LeanPath
from .path import Path
from .settings import Settings

AnyPath = Path | LpPath | LeanPath

# With fewer entries of A than this for each unknown, a basis costs more than the third of the
# iterations that it saves when λ varies.
_CHEAP = 50


def open_path(settings: Settings, lam: float, lp: bool) -> AnyPath:
    """The path for a quadratic objective, or for an `lp` one."""
    options = settings.options
    if settings.problem.box:
        settings.require("bounds", SGKS, CG)
        if isinstance(options, SGKS) and options._kind is not None:
            raise ValueError("bounds cannot be used with a sketch: use method='sgks' as it is")
    cheap = settings.problem.products.A.cost < _CHEAP * settings.problem.space.dimension
    if settings.problem.box or (settings.lean and (lp or cheap)):
        return LeanPath(settings, lam, lp)
    return LpPath(settings, lam) if lp else Path(settings, lam)
