"""Large ill-posed problems, min ‖Ax − b‖² + λ‖Lx‖², by sketched generalized Krylov subspaces."""

from . import problems
from ._frames import solve_frames
from ._operators import Convolution, Gradient, Slices, check_adjoint
from ._options import CG, GKS, RLSQR, SGKS, HybridLSQR
from ._result import History, Result, State, StopReason
from ._rules import Discrepancy
from ._solve import solve, solve_path
from ._terms import IsotropicTV, Lp

__version__ = "0.1.0"

__all__ = [
    "CG",
    "GKS",
    "RLSQR",
    "SGKS",
    "Convolution",
    "Discrepancy",
    "Gradient",
    "History",
    "HybridLSQR",
    "IsotropicTV",
    "Lp",
    "Result",
    "Slices",
    "State",
    "StopReason",
    "check_adjoint",
    "problems",
    "solve",
    "solve_frames",
    "solve_path",
]
