"""Error bars and blocks of right-hand sides, against the dense inverse."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sgks_fast import (
    Convolution,
    Gradient,
    Nonlinear,
    Solver,
    StopReason,
    problems,
    solve,
)


def dense(B):
    return B if isinstance(B, np.ndarray) else B.tocsr().toarray()


def covariance(A, L, lam, C=None):
    A, L = dense(A), sp.csr_array(L.tocsr() if hasattr(L, "tocsr") else L)
    M = A.conj().T @ A + lam * (L.T @ L).toarray()
    Z = None if C is None else scipy.linalg.null_space(C)
    return np.linalg.inv(M) if C is None else Z @ np.linalg.solve(Z.conj().T @ M @ Z, Z.conj().T)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("weighted", ["no", "vector", "matrix"])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.filterwarnings("error")
def test_a_small_posterior_is_exact(rng, constrained, weighted, kind):
    def draw(*shape):
        return rng.standard_normal(shape) + (
            1j * rng.standard_normal(shape) if kind is complex else 0
        )

    A, b, L, of = draw(45, 30), draw(45), Gradient(30), draw(3, 30)
    weights = {
        "no": None,
        "vector": rng.random(45) * (np.arange(45) > 3),
        "matrix": np.eye(45) + np.eye(45, k=1),
    }[weighted]
    W = np.eye(45) if weights is None else np.diag(weights) if weights.ndim == 1 else weights
    C = np.vstack([np.ones(30), np.eye(30)[4]]) if constrained else None
    options = {"weights": weights, "reference": draw(30)}
    options["constraints"] = LinearConstraint(C, [1, 2], [1, 2]) if constrained else None
    posterior, inverse = Solver(A, L, **options).posterior(b, 3.0), covariance(W @ A, L, 3.0, C)

    assert_allclose(posterior.result.x, solve(A, b, L, 3.0, **options).x, atol=1e-5)
    passed = inverse @ (W @ A).conj().T @ W @ A
    assert posterior.dof == pytest.approx(passed.trace().real, rel=1e-6)
    left = W.any(axis=1).sum() - posterior.dof
    noise = norm(W @ (A @ posterior.result.x - b)) / left**0.5
    assert posterior.noise == pytest.approx(noise, rel=1e-6) and not posterior.linearized
    assert_allclose(posterior.std(), noise * np.abs(inverse.diagonal()) ** 0.5, atol=1e-6)
    forms = np.einsum("ij,ij->i", of @ inverse, of.conj()).real
    assert_allclose(posterior.std(of), noise * forms**0.5, rtol=1e-5)
    assert_allclose(posterior.std(sp.csr_array(of)), posterior.std(of), rtol=1e-5)
    assert_allclose(posterior.resolution(-2), passed[:, -2], atol=1e-5)

    draws = posterior.samples(400) - posterior.result.x
    assert norm(draws.T @ draws.conj() / 400 - noise**2 * inverse) < 0.3 * noise**2 * norm(inverse)
    assert not constrained or np.abs(draws @ C.T).max() < 1e-9


def large(kind):
    rng, grid = np.random.default_rng(0), Gradient((47, 47))
    if kind == "CT":
        return problems.ct(47, angles=12).A, grid, 1.0
    if kind == "blur":
        return Convolution(np.outer([1, 3, 1], [1, 2, 1]) / 20, (47, 47)), grid, 0.05
    A = (
        np.sum((rng.random((40, 1, 2)) - np.indices((47, 47)).reshape(2, -1).T / 47) ** 2, 2) + 0.01
    ) ** -1
    return A, sp.diags_array(rng.uniform(0.5, 2, grid.shape[0])) @ grid.tocsr(), 1e3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["CT", "blur", pytest.param("mesh", marks=pytest.mark.slow)])
@pytest.mark.parametrize("factors", [True, False])
def test_a_large_one_is_good_to_a_few_percent(kind, factors, rng, request):
    if not factors:
        request.getfixturevalue("iterating")
    A, L, lam = large(kind)
    inverse, fit = covariance(A, L, lam), dense(A).T @ dense(A)
    posterior = Solver(A, L).posterior(rng.standard_normal(A.shape[0]), lam, noise=0.5)
    assert np.median(np.abs(posterior.std() / (0.5 * inverse.diagonal() ** 0.5) - 1)) < 0.04
    assert posterior.dof == pytest.approx(np.sum(inverse * fit), rel=0.02)
    region = np.arange(47**2) % 47 < 9
    assert posterior.std(region) == pytest.approx(
        [0.5 * (region @ inverse @ region) ** 0.5], rel=1e-3
    )
    assert norm(posterior.resolution(700) - inverse @ fit[700]) < 3e-3 * norm(inverse @ fit[700])


def test_truths_from_the_prior_lie_within_the_bars(rng):
    A, L = problems.gravity(60).A, np.vstack([0.1 * np.eye(60), np.diff(np.eye(60), axis=0)])
    truths = rng.multivariate_normal(np.zeros(60), 0.1**2 / 2 * np.linalg.inv(L.T @ L), 400)
    data, solver = rng.normal(truths @ A.T, 0.1), Solver(A, L)
    means = np.array([each.x for each in solver.solve_many(data, 2.0)])
    assert (
        0.94
        < np.mean(np.abs(means - truths) < 1.96 * solver.posterior(data[0], 2.0, 0.1).std())
        < 0.96
    )


def test_samples_follow_their_seed():
    p = problems.phillips(40)
    posterior = Solver(p.A, p.L).posterior(p.b)
    assert np.array_equal(posterior.samples(5), posterior.samples(5, rng=0))
    assert not np.allclose(posterior.samples(5), posterior.samples(5, rng=1))
    assert posterior.samples(0).shape == (0, 40)


def test_a_nonlinear_model_is_linearized_at_the_solution(rng):
    K = rng.random((30, 10))
    model = Nonlinear(lambda x: K @ np.exp(x), lambda x: aslinearoperator(K * np.exp(x)))
    posterior = Solver(model).posterior(
        rng.normal(K @ np.arange(1, 11), 0.1), 1e-3, 0.1, x0=np.zeros(10)
    )
    inverse = covariance(K * np.exp(posterior.result.x), np.eye(10), 1e-3)
    assert posterior.linearized and "linearized" in repr(posterior)
    assert_allclose(posterior.std(), 0.1 * inverse.diagonal() ** 0.5, rtol=1e-5)


@pytest.mark.parametrize("n", [20, pytest.param(2100, marks=pytest.mark.slow)])
def test_so_is_a_direction_that_nothing_restrains(n):
    differences = Gradient(n).tocsr()
    solver = Solver(differences, differences)
    with pytest.raises(ValueError, match="variance is infinite"):
        solver.posterior(np.ones(n - 1), 1.0, 1.0)
    first = LinearConstraint(np.eye(1, n), 0, 0)  # Then x is a random walk.
    posterior = solver.posterior(np.ones(n - 1), 1.0, 1.0, constraints=first)
    assert posterior.std(np.eye(1, n, n - 1)) == pytest.approx([((n - 1) / 2) ** 0.5], rel=1e-3)


def test_the_noise_cannot_come_from_an_exact_fit(rng):
    posterior = Solver(rng.standard_normal((5, 9))).posterior(rng.standard_normal(5), 1e-9)
    with pytest.raises(ValueError, match="says nothing of the noise"):
        posterior.std()


@pytest.mark.parametrize("kind", ["CT", "blur", pytest.param("mesh", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "options",
    [{}, {"preconditioner": None}, {"constraints": LinearConstraint(np.ones(47**2), 5, 5)}],
)
def test_each_of_a_block_keeps_the_promise(kind, options, rng, iterating):
    A, L, lam = large(kind)
    B = rng.standard_normal((19, 47**2)) @ dense(A).T * 10 ** rng.uniform(-6, 6, (19, 1))
    B[3] = 0
    solver = Solver(A, L, reference=np.linspace(0, 1e-6, 47**2), **options)
    for b, result in list(zip(B, solver.solve_many(B, lam), strict=True))[::3]:
        want = solver.solve(b, lam, tol=1e-10)
        assert result.converged and norm(result.x - want.x) <= 3.2e-3 * norm(want.x)
        assert result.objective == pytest.approx(want.objective, rel=1e-2)
        assert result.history.objective[-1] == result.objective
    assert "block" in str(result.plan)


def test_a_block_shares_each_pass(rng):
    A, passes = rng.standard_normal((3000, 2500)) / 50, []

    def times(v):
        passes.append(v.size // 2500)
        return A @ v

    operator = LinearOperator(A.shape, times, A.T.dot, times, float, A.T.dot)
    results = Solver(operator).solve_many(rng.standard_normal((3000, 32)), 1.0)
    assert len(results) == 32 and all(result.converged for result in results)
    assert len(passes) < 3 * results[0].iterations and max(passes) == 32


@pytest.mark.parametrize(
    ("lam", "options"), [("auto", {}), (0.1, {"bounds": (0, None)}), (0.1, {})]
)
def test_what_cannot_share_a_run_is_solved_alone(rng, lam, options):
    p = problems.phillips(40)
    B = [*rng.normal(p.b, 0.01, (4, 40)), np.ma.array(p.b, mask=np.arange(40) < 5), 1j * p.b][
        : 5 if options else 6
    ]
    for b, result in zip(B, Solver(p.A, p.L, **options).solve_many(B, lam), strict=True):
        assert_allclose(result.x, solve(p.A, b, p.L, lam, **options).x, atol=1e-4)


def test_a_block_reports_what_has_not_converged(rng):
    A, L, lam = large("CT")
    results = Solver(A, L).solve_many(rng.standard_normal((5, A.shape[0])), lam, maxiter=3)
    assert {(each.stop_reason, each.iterations) for each in results} == {(StopReason.MAXITER, 3)}
