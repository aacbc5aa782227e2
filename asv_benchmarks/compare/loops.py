"""Our operators in other people's loops, where BLAS's threads take turns with ours."""

from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, lsqr
from threadpoolctl import threadpool_limits

from sgks_fast import Convolution, Gradient, ParallelBeam, problems, solve

from .timing import interleaved, print_table


def _lbfgsb(A, b):
    def objective(x):
        residual = A @ x - b
        # NumPy's BLAS and SciPy's have a pool each, which would slow this loop by themselves.
        return np.einsum("i,i", residual, residual), 2 * (A.T @ residual)

    minimize(objective, np.zeros(A.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 20})


def _alone(function):
    with threadpool_limits(1, "blas"):
        function()


def _row(name, function, rounds):
    times = interleaved({0: function, 1: partial(_alone, function)}, rounds, pause=0.15)
    return [name, f"{times[0]:.3f} s", f"{times[1]:.3f} s", f"{times[0] / times[1]:.2f}"]


def race(arguments):
    """Our operators in SciPy's loops, and BLAS in ours, beside the same with BLAS on one thread."""
    rng, rows, angles = np.random.default_rng(0), [], np.arange(0, 180, 2.0)
    operators = {
        "ParallelBeam, 128²": ParallelBeam(128, angles),
        "ParallelBeam, 400²": ParallelBeam(400, angles),
        "Convolution, 256²": Convolution(problems.motion_psf(), (256, 256)),
    }
    for name, A in operators.items():
        b = rng.random(A.shape[0])
        loops = {"lsqr": partial(lsqr, A, b, 0, 0, 0, 0, 50), "L-BFGS-B": partial(_lbfgsb, A, b)}
        rows += [_row(f"{name}, in {loop}", run, arguments.rounds) for loop, run in loops.items()]
    B = np.exp(-(np.subtract.outer(*[np.arange(320)] * 2) ** 2) / 8)

    def both_sides(v):
        return (B @ v.reshape(B.shape) @ B).ravel()

    A, L = LinearOperator((B.size,) * 2, both_sides, both_sides, dtype=float), Gradient(B.shape)
    run = partial(solve, A, rng.random(B.size), L, 1e-2, tol=0, maxiter=50)
    rows.append(_row("solve, with an operator on BLAS", run, arguments.rounds))
    print_table(["", "as it is", "BLAS on one thread", "ratio"], rows)
