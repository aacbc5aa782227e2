"""What a new process pays."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter

from .common import unit

FIRST_SOLVE = """
import numpy as np, scipy.sparse as sp
from sgks_fast import Gradient, solve
A = sp.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(1600, 1600), format="csr")
assert solve(A, np.arange(1600.0), Gradient((40, 40)), 1.0).converged
"""
FIRST_DENSE_SOLVE = """
import numpy as np
from sgks_fast import solve
A = np.random.default_rng(0).standard_normal((200, 80))
assert solve(A, A.sum(1), lam=1).converged
"""


def _first_solve(code=FIRST_SOLVE, **variables):
    start = perf_counter()
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)
    return perf_counter() - start


def timeraw_import():
    return "import sgks_fast"


@unit("seconds")
def track_first_solve_cold():
    with tempfile.TemporaryDirectory() as cache:
        return _first_solve(NUMBA_CACHE_DIR=cache)


@unit("seconds")
def track_first_dense_solve_cold():
    with tempfile.TemporaryDirectory() as cache:
        return _first_solve(FIRST_DENSE_SOLVE, NUMBA_CACHE_DIR=cache)


@unit("seconds")
def track_first_solve_warm():
    return min(_first_solve() for _ in range(4))
