"""A small dense problem compiles nothing, and loses no accuracy for it."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from reference import distance, ill_posed, minimiser, objective
from sgks_fast import solve
from sgks_fast._runtime.short import TWINS

DENSE = """
import numpy as np
from sgks_fast import Discrepancy, Gradient, Solver, solve
A = np.exp(-((np.linspace(0, 1, 200)[:, None] - np.linspace(0, 1, 80)) / 0.05) ** 2)
b = np.random.default_rng(0).normal(A @ np.sin(np.arange(80) / 9), 0.01)
for L in None, Gradient(80), np.diff(np.eye(80), 2, axis=0):
    for lam in 1, 1e-8, "auto", "gcv", "lcurve", Discrepancy(0.2):
        assert solve(A, b, L, lam).converged
        assert Solver(A, L).solve(b, lam, weights=1 + b / 1e3).converged
"""


def in_a_new_process(cache, *words):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, *words], env=variables, capture_output=True, check=True)


@pytest.mark.slow
def test_nothing_is_compiled(tmp_path):
    in_a_new_process(tmp_path, "-c", DENSE)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_terminal_is_told_of_compiling_once(tmp_path):
    code = (
        "import sys, numpy as np, sgks_fast; sys.stderr.isatty = lambda: True;"
        "sgks_fast.Gradient(9).T @ (sgks_fast.Gradient(9) @ np.ones(9))"
    )
    said = [in_a_new_process(tmp_path, "-c", code).stderr.count(b"compiling") for _ in range(2)]
    assert said == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("kernel", TWINS, ids=lambda kernel: kernel.__name__)
def test_a_twin_does_what_its_kernel_does(rng, kernel):
    x, (u, v, g) = rng.normal(size=50).clip(-1, 1), rng.standard_normal((3, 50))
    free = np.where(np.abs(x) < 1, g, 0)
    arguments = {
        "dot": (u, v),
        "combine": (2.0, u, -3.0, v, x),
        "cg_direction": (2.0, u, 0.5, v, g, np.zeros(2)),
        "cg_step": (0.3, u, v, x, g, np.zeros(3)),
        "box_conjugacy": (u, free, g, v, np.zeros(2)),
    }[kernel.__name__]
    ours, theirs = ([np.copy(a) if np.ndim(a) else a for a in arguments] for _ in range(2))
    assert TWINS[kernel](*ours) == pytest.approx(kernel(*theirs))
    assert_allclose(np.hstack(ours), np.hstack(theirs), atol=1e-13)


@pytest.mark.parametrize("shape", [(50, 20), (20, 50), (400, 300)])
@pytest.mark.parametrize("lam", [10.0, 1e-2, 1e-6, 1e-14])
def test_a_small_solve_ends_at_the_minimiser(shape, lam):
    A, b = ill_posed(*shape, decades=8)
    result = solve(A, b, lam=lam)
    assert result.converged
    assert distance(result.x, minimiser(A, b, None, lam)) < 3e-3
    assert len(result.history.objective) == result.iterations + 1
    assert result.history.objective[0] == pytest.approx(b @ b)
    assert result.objective == pytest.approx(objective(A, b, None, lam, result.x))
