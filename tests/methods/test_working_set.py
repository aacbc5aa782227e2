from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from reference import distance
from sgks_fast import Discrepancy, Lp, solve, solve_path


def regression(rng, m=120, n=700, density=1.0):
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
    x = np.zeros(n)
    x[rng.choice(n, 10, replace=False)] = rng.choice([-1, 1], 10) * rng.uniform(1, 2, 10)
    return A, rng.normal(A @ x, 0.1), x


def violation(A, b, x, w):
    """Of the conditions for a minimiser of ‖Ax − b‖² + 2·Σw|x|, over the largest w."""
    pull = A.T @ (b - A @ x)
    return np.where(x, abs(pull - w * np.sign(x)), abs(pull) - w).max() / np.max(w)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_lasso(monkeypatch, rng, form, weighted):
    monkeypatch.setattr("sgks_fast._operators.dense.LARGE", 0 if weighted else 2**22)
    (A, b, _), weights = regression(rng, density=0.3), rng.random(120) if weighted else np.ones(120)
    result = solve(
        form(A), b, lam=0.5, penalty=Lp(1), weights=weights if weighted else None, tol=1e-12
    )
    assert result.converged and (result.iterations == 1 or form is aslinearoperator)
    assert violation(weights[:, None] * A, weights * b, result.x, 0.5) < 1e-6


def test_an_intercept_and_other_units(rng):
    (A, b, _), units = regression(rng), 10 ** rng.uniform(-5, 5, 700)
    A[:, 0] = 1
    result = solve(A * units, b + 1e4, sp.diags_array(units).tocsr()[1:], 2.0, penalty=Lp(1))
    assert result.converged and result.iterations == 1
    assert violation(A, b + 1e4, result.x * units, np.r_[0, np.full(699, 2.0)]) < 1e-7


def test_a_path_down_to_as_many_unknowns_as_data(rng):
    A, b, _ = regression(rng)
    results = solve_path(A, b, None, lams := np.geomspace(1e-5, 1e3, 17), penalty=Lp(1))
    assert results.converged.all() and not results.x[-1].any()
    assert np.count_nonzero(results.x[0]) == 120
    assert max(violation(A, b, *each) for each in zip(results.x, lams, strict=True)) < 1e-5


@pytest.mark.parametrize("lam", [0, 1e-2])
def test_an_x_that_is_mostly_at_its_bound(rng, lam):
    A, b = rng.random((150, 600)), rng.random(150)
    result = solve(A, b, lam=lam, bounds=(0, None))
    assert result.converged and result.iterations == 1
    assert (
        distance(result.x, nnls(np.vstack([A, lam**0.5 * np.eye(600)]), np.pad(b, (0, 600)))[0])
        < 1e-8
    )


@pytest.mark.parametrize("lam", ["auto", Discrepancy(0.1 * 120**0.5)], ids=str)
def test_a_rule_finds_a_sparse_x(rng, lam):
    A, b, x = regression(rng)
    result = solve(A, b, lam=lam, penalty=Lp(1))
    assert result.converged and distance(result.x, x) < 0.05
    assert violation(A, b, result.x, result.lam) < 1e-8


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("gain", [1e-3, 1.0])
def test_an_orthogonal_transform_by_proximal_steps(rng, kind, gain):
    n, unit = 6000, 1j if kind is complex else 0
    kept, sparse = rng.random(n) < 0.4, rng.standard_normal(n) * (rng.random(n) < 0.05)
    W = LinearOperator((n, n), partial(dct, norm="ortho"), partial(idct, norm="ortho"), dtype=float)
    A = sp.eye_array(n, format="csr")[kept]
    b = A @ (W.T @ (sparse + unit * np.roll(sparse, 1))) + 0.01 * rng.standard_normal(kept.sum())
    result, want = solve(A, b, gain * W, 0.02 / gain, penalty=Lp(1)), np.zeros(n, kind)
    for _ in range(1500):  # Iterative shrinking.
        ahead = want - 1.9 * (W @ (A.T @ (A @ (W.T @ want) - b)))
        want = ahead * np.maximum(1 - 1.9 * 0.02 / abs(ahead), 0)
    assert result.converged and result.iterations < 80
    assert distance(W @ result.x, want) < 3e-3
