"""A file for each algorithm. This one builds the one that the plan names."""

from .._plan import Algorithm
from . import cg, gks, hybrid, sgks
from .method import Method
from .mmgks import MMPath
from .ncg import LeanPath
from .path import Path
from .settings import Settings
from .varying import BasisPath

_PATHS = {Algorithm.PATH: BasisPath, Algorithm.MMGKS: MMPath, Algorithm.NCG: LeanPath}
_AT_ONE_LAM = {
    Algorithm.GKS: gks.build,
    Algorithm.SGKS: sgks.build,
    Algorithm.CG: cg.build,
    Algorithm.HYBRID: hybrid.build,
}


def open_path(settings: Settings, lam: float) -> Path:
    """For a λ that may change."""
    return _PATHS[settings.plan.algorithm](settings, lam)  # type: ignore[abstract]


def build(settings: Settings, lam: float) -> Method:
    """For a given λ."""
    if settings.plan.algorithm in _PATHS:
        path = open_path(settings, lam)
        return path.method(path.at(lam))
    return _AT_ONE_LAM[settings.plan.algorithm](settings, lam)
