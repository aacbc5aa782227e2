"""Bounds and other terms where plain steps crawl, so that Newton's method must finish."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, spsolve

from reference import PROMISE, difference_matrix, distance
from sgks_fast import Convolution, Gradient, IsotropicTV, Lp, Poisson, problems, solve
from sgks_fast._linalg.space import Space
from sgks_fast._objective.power import Power


@pytest.mark.parametrize("weight", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("n", [6, 40])
@pytest.mark.parametrize("seed", range(4))
def test_a_heavy_row_with_bounds(seed, n, weight):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 90)[:, None]
    A = 0.2 + np.exp(-(((t - np.linspace(0.1, 0.9, n)) * n / 1.2) ** 2))
    b = A @ rng.dirichlet(np.full(n, 0.3)) + 0.01 * rng.standard_normal(90)
    answer = optimize.nnls(np.r_[A, np.full((1, n), 1e4)], np.r_[b, 1e4])[0]
    result = solve(np.r_[A, np.full((1, n), weight)], np.r_[b, weight], lam=0, bounds=(0, None))
    assert result.converged and distance(result.x, answer) < PROMISE


@pytest.mark.parametrize("lam", [0, 1e-3])
def test_a_heavy_row_does_not_pass_for_solved_without_a_factor(rng, lam):
    A = rng.random((90, 30))
    b = A @ rng.dirichlet(np.full(30, 0.3)) + 0.01 * rng.standard_normal(90)
    rows = np.r_[A, lam**0.5 * np.eye(30), np.full((1, 30), 1e4)]
    answer = optimize.nnls(rows, np.r_[b, np.zeros(30), 1e4])[0]
    heavy = np.r_[A, np.full((1, 30), 1e8)], np.r_[b, 1e8]
    result = solve(*heavy, lam=lam, bounds=(0, None), preconditioner=None, maxiter=300)
    assert result.converged == (distance(result.x, answer) < PROMISE)
    assert 3 * result.error > distance(answer, result.x)


@pytest.mark.slow
def test_a_derivative_under_total_variation():
    t = (np.arange(1500) + 0.5) / 1500
    A, slope = np.tri(1500) / 1500, np.sign(t - 0.4) + (t > 0.75)
    b = A @ slope + 0.01 * np.random.default_rng(0).standard_normal(1500)
    result = solve(A, b, Gradient(1500), 0.01, penalty=Lp(1, 1e-5))
    assert result.converged and distance(result.x, slope) < 0.1


def polished(W, b, lam, eps, x):
    """The minimiser under Lp(1) with L = I, by damped Newton steps from x."""

    def value(v):
        return norm(W @ v - b) ** 2 + 2 * lam * np.hypot(v, eps).sum()

    for _ in range(30):
        size = np.hypot(x, eps)
        hessian = (W.T @ W + sp.diags_array(lam * eps**2 / size**3)).tocsc()
        step = spsolve(hessian, W.T @ (W @ x - b) + lam * x / size)
        x = min((x - step / 2**k for k in range(30)), key=value)
        if norm(step) < 1e-6 * norm(x):
            return x
    raise AssertionError("the reference has not converged")


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_image_under_uneven_weights(seed):
    """The valley is so flat that the objective has six digits right while x has one."""
    rng = np.random.default_rng(seed)
    A = Convolution(np.outer([1, 2, 1], [1, 2, 1]) / 16, (50, 50)).tocsr()
    b = A @ problems.shepp_logan(50).ravel() + 0.02 * rng.normal(size=2500)
    w = 10 ** rng.uniform(-3, 3, 2500)
    result = solve(A, b, None, 200, weights=w, penalty=Lp(1, 1e-3))
    answer = polished(sp.diags_array(w) @ A, w * b, 200, result.penalty.eps, result.x)
    assert result.converged and distance(result.x, answer) < PROMISE


def slope(term, t):
    """Half the gradient of a term whose entries stand alone."""
    return t if term is None else t * np.hypot(t, term.eps) ** (term.p - 2)


@pytest.mark.parametrize("seed", range(40))
def test_random_terms_and_bounds_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    n, lam = rng.integers(20, 200), 10 ** rng.uniform(-4, 2)
    t, L = np.linspace(0, 1, n), difference_matrix((n,), order=rng.integers(3))
    A = np.exp(-(((np.sort(rng.random(2 * n))[:, None] - t) / rng.uniform(0.01, 0.1)) ** 2))
    counts = rng.poisson(1 + 30 * A @ (np.sin(9 * t) > 0.3)).astype(float)
    w = 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, 2 * n))
    fit = rng.choice([None, Lp(1, 0.5), Poisson(1.0)])
    penalty = rng.choice([None, Lp(1, 0.1), Lp(1.3)])
    upper = rng.choice([np.inf, 25.0])
    result = solve(A, counts, L, lam, weights=w, fidelity=fit, penalty=penalty, bounds=(0, upper))
    x, mean = result.x, A @ result.x
    rows = (
        1 - counts / (mean + 1)
        if fit == Poisson(1.0)
        else slope(result.fidelity, w * (mean - counts))
    )
    gradient = A.T @ (w * rows) + lam * L.T @ slope(result.penalty, L @ x)
    held = (x == 0) & (gradient > 0) | (x == upper) & (gradient < 0)
    assert result.converged
    assert norm(gradient[~held]) < 1e-4 * norm(A.T @ np.abs(w * rows))


@pytest.mark.parametrize("groups", [1, 2, 3])
@pytest.mark.parametrize("p", [1.0, 1.4])
def test_the_hessian_of_a_power_is_the_derivative_of_its_slope(rng, groups, p):
    term, (t, v) = Power(Space(12), p, 0.3, groups), rng.standard_normal((2, 12))
    slopes = np.empty((2, 12))
    for sign, out in zip((1, -1), slopes, strict=True):
        term.slope(t + sign * 1e-6 * v, out)
    root = term.hessian_root(t, None)
    root = root if groups > 1 else np.diag(root)
    assert root.T @ (root @ v) == pytest.approx((slopes[0] - slopes[1]) / 2e-6, rel=1e-6)


def test_isotropic_total_variation_with_a_tiny_eps(rng):
    b = problems.shepp_logan(40).ravel() + 0.1 * rng.standard_normal(1600)
    problem = sp.eye_array(1600), b, Gradient((40, 40)), 0.1
    sharp, near = (solve(*problem, penalty=IsotropicTV(eps), tol=1e-9) for eps in (1e-7, 1e-5))
    assert sharp.converged and sharp.iterations < 1000
    assert distance(sharp.x, near.x) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("exact", [True, False])
def test_samples_through_an_operator_within_bounds(rng, exact):
    """Transforms leave no entry zero. Each Newton step must then be solved for by iterating."""
    u, v = np.mgrid[0:1:75j, 0:1:75j].reshape(2, -1)
    seen, L = np.hypot(u - 0.5, v - 0.4) > 0.3, Gradient((75, 75), order=2)
    A = sp.diags_array(10 ** np.sin(5 * u)).tocsr()[seen]
    b = A @ np.maximum(np.sin(9 * u) * np.cos(7 * v), 0) + rng.normal(0, 0.01, seen.sum())
    same = (lambda v: v) if exact else (lambda v: np.fft.ifft(np.fft.fft(v)).real)
    given = LinearOperator(A.shape, lambda v: same(A @ v), lambda v: same(A.T @ v))
    result = solve(given, b, L, 1e-5, bounds=(0, None))
    free, M = result.x > 0, (A.T @ A + 1e-5 * L.tocsr().T @ L.tocsr()).tocsr()
    for _ in range(20):  # An active-set method, which ends only at the minimiser.
        answer = np.zeros(free.size)
        answer[free] = spsolve(M[free][:, free].tocsc(), (A.T @ b)[free])
        free ^= (wrong := np.where(free, answer, M @ answer - A.T @ b) < -1e-12)
        if not wrong.any():
            break
    assert not wrong.any()
    assert result.converged and distance(result.x, answer) < PROMISE
