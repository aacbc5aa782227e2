"""The races of a drop-in: small problems, a new process, and many right-hand sides."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from sgks_fast import Solver, problems, solve

from .timing import interleaved, print_table

FIRST_SOLVE = """
import numpy as np
from sgks_fast import solve
A = np.random.default_rng(0).standard_normal((200, 80))
assert solve(A, A.sum(1), lam=1).converged
"""
SHAPES = [(50, 20), (200, 80), (600, 150), (1000, 300), (3000, 500)]


def _small_problems(rng):
    for m, n in SHAPES + [shape[::-1] for shape in SHAPES]:
        yield f"Gaussian, {m} × {n}", rng.standard_normal((m, n))
        yield f"uniform, {m} × {n}", rng.random((m, n))
        distance = np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
        yield f"a blur, {m} × {n}", np.exp(-((distance / 0.05) ** 2))
    for m in (3000, 10_000, 50_000):
        for n in (m // 4, m):
            yield f"sparse, {m} × {n}", sp.random_array((m, n), density=8 / n, rng=rng).tocsr()
    for size in (32, 64, 96):
        yield f"CT, {size}²", problems.ct(size).A


def small(arguments):
    """`solve(A, b, lam=1)` against `lsqr(A, b, damp=1)`, both with their defaults."""
    rng, rows = np.random.default_rng(0), []
    for name, A in _small_problems(rng):
        b = A @ rng.random(A.shape[1]) + 0.01 * rng.standard_normal(A.shape[0])
        runs = {"lsqr": partial(lsqr, A, b, damp=1), "ours": partial(solve, A, b, lam=1)}
        theirs, ours = (1e3 * t for t in interleaved(runs, 5 * arguments.rounds).values())
        exact = lsqr(A, b, damp=1, atol=1e-14, btol=1e-14, iter_lim=10**4)[0]
        found = runs["lsqr"]()[0], runs["ours"]().x
        errors = (f"{np.linalg.norm(x - exact) / np.linalg.norm(exact):.0e}" for x in found)
        rows.append([name, f"{theirs:.2f}", f"{ours:.2f}", f"{ours - theirs:+.2f}", *errors])
    print_table(["", "LSQR, ms", "ours, ms", "difference", "LSQR's error", "ours"], rows)


def in_a_new_process(code):
    """With an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", code], env=variables, check=True)


def cold(arguments):
    """A dense 200 × 80 solve in a new process with an empty cache, against the imports alone."""
    codes = "import numba, scipy.linalg, scipy.sparse.linalg", FIRST_SOLVE
    runs = {code: partial(in_a_new_process, code) for code in codes}
    imports, ours = interleaved(runs, arguments.rounds).values()
    row = [f"{imports:.2f} s", f"{ours:.2f} s", f"{ours / imports:.1f}×"]
    print_table(["import Numba and SciPy", "import and solve", "ratio"], [row])


def many(arguments):
    """100 right-hand sides on `heat(600)`: a `Solver` against 60 steps of LSQR for each."""
    p = problems.heat(600)
    noise = np.random.default_rng(0).standard_normal((100, p.b.size))
    sides = p.b + noise * p.noise_norm / p.b.size**0.5
    stacked = np.vstack([p.A, p.lam**0.5 * p.L.tocsr().toarray()])
    zeros = np.zeros(p.L.shape[0])

    def theirs():
        return [lsqr(stacked, np.r_[b, zeros], atol=0, btol=0, iter_lim=60)[0] for b in sides]

    def ours(lam):
        solver = Solver(p.A, p.L)
        return [solver.solve(b, lam).x for b in sides]

    runs = {"LSQR": theirs, "Solver": partial(ours, p.lam), "with auto": partial(ours, "auto")}
    times = interleaved(runs, arguments.rounds, pause=0.15)
    exact = np.linalg.lstsq(stacked, np.vstack([sides.T, np.outer(zeros, np.ones(100))]))[0].T
    errors = [
        f"{np.linalg.norm(x - exact) / np.linalg.norm(exact):.0e}" for x in (theirs(), ours(p.lam))
    ]
    rows = [
        [name, f"{seconds:.3f} s", f"{times['LSQR'] / seconds:.1f}×", error]
        for (name, seconds), error in zip(times.items(), [*errors, ""], strict=True)
    ]
    print_table(["", "time", "against LSQR", "error"], rows)
