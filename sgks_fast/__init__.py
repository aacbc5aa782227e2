"""Large ill-posed problems, min ‖Ax − b‖² + λ‖Lx‖², by sketched generalized Krylov subspaces."""

from . import problems
from ._batch import Results
from ._frames import solve_frames
from ._nonlinear import Nonlinear
from ._objective import Groups, IsotropicTV, Lp, Poisson
from ._operators import ConeBeam, Convolution, Gradient, ParallelBeam, Slices, check_adjoint
from ._options import CG, GKS, RLSQR, SGKS, Discrepancy, HybridLSQR
from ._result import History, Result, State, StopReason
from ._solve import Solver, solve, solve_path
from ._uncertainty import Posterior

__version__ = "0.2.0"

__all__ = [
    "CG",
    "GKS",
    "RLSQR",
    "SGKS",
    "ConeBeam",
    "Convolution",
    "Discrepancy",
    "Gradient",
    "Groups",
    "History",
    "HybridLSQR",
    "IsotropicTV",
    "Lp",
    "Nonlinear",
    "ParallelBeam",
    "Poisson",
    "Posterior",
    "Result",
    "Results",
    "Slices",
    "Solver",
    "State",
    "StopReason",
    "check_adjoint",
    "problems",
    "solve",
    "solve_frames",
    "solve_path",
]
