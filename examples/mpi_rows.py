"""CT with the views shared among MPI ranks, none of which ever holds the whole matrix.

mpiexec -n 2 python examples/mpi_rows.py
"""

import numpy as np
from mpi4py import MPI

from sgks_fast import Gradient, problems, solve

SIZE, comm = 128, MPI.COMM_WORLD

angles = np.array_split(np.arange(0, 180, 1.5), comm.size)[comm.rank]
A, truth = problems.parallel_beam(SIZE, angles), problems.shepp_logan(SIZE).ravel()
b = A @ truth + np.random.default_rng(comm.rank).normal(0, 0.2, A.shape[0])

result = solve(A, b, Gradient((SIZE, SIZE)), bounds=(0, None), x_true=truth, comm=comm)
if comm.rank == 0:
    print(f"{result.stop_reason.message} λ = {result.lam:.3g}, RRE {result.history.rre[-1]:.3f}")
