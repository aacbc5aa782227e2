"""Every method against a dense solve, and what a run reports."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from reference import PROMISE, difference_matrix, distance, ill_posed, minimiser, objective
from sgks_fast import GKS, SGKS, Gradient, StopReason, problems, solve

GENERAL = ["sgks", "gks", "cg", SGKS(sketch=None), SGKS(refine=None), SGKS(refine=1)]
ALL = [*GENERAL, "hybrid-lsqr", "rlsqr"]


@pytest.fixture(scope="module")
def ct():
    p = problems.ct(40)
    return p, minimiser(p.A, p.b, p.L.tocsr(), p.lam)


@pytest.mark.parametrize("method", ["sgks", "gks"])
@pytest.mark.parametrize("shape", [(70, 48), (25, 48)])
@pytest.mark.parametrize("kind", ["identity", "gradient", "rank-deficient"])
@pytest.mark.parametrize("lam", 10.0 ** np.arange(-8, 5, 2))
def test_reaches_the_dense_objective(rng, method, shape, kind, lam):
    A, b = ill_posed(*shape)
    L = {
        "identity": None,
        "gradient": difference_matrix((6, 8)),
        "rank-deficient": rng.standard_normal((50, 30)) @ rng.standard_normal((30, 48)) / 40,
    }[kind]
    result = solve(A, b, L, lam, method=method, tol=1e-13)
    best = objective(A, b, L, lam, minimiser(A, b, L, lam))
    assert result.converged
    assert objective(A, b, L, lam, result.x) == pytest.approx(best, rel=1e-8, abs=0)
    assert result.objective == pytest.approx(best, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_never_converge_falsely(seed):
    rng = np.random.default_rng(seed)
    m, n, p = rng.integers(1, 50, 3)
    A, b = ill_posed(m, n, seed, decades=rng.uniform(0, 5))
    L, lam = rng.standard_normal((p + n, n)), 10 ** rng.uniform(-8, 3)
    result = solve(A, b, L, lam, method=GENERAL[seed % len(GENERAL)], tol=1e-10, rng=seed)
    assert result.converged
    assert distance(result.x, minimiser(A, b, L, lam)) < 1e-4


@pytest.mark.parametrize(
    "method",
    [
        "sgks",
        "cg",
        SGKS(max_basis=5),
        SGKS(sketch=None, max_basis=12),
        SGKS(sketch_size=(40, 90), start=1),
        *(SGKS(sketch=kind, max_basis=20) for kind in ("sparse", "srht", "gaussian")),
        *(SGKS(sketch_size=size) for size in (1, 2, 7, 10**9)),
        *(SGKS(sketch_size=size, max_basis=30) for size in (1, 15, 30)),
    ],
    ids=str,
)
def test_converges_and_never_rises_whatever_the_sketch(ct, method):
    p, best = ct
    result = solve(p.A, p.b, p.L, p.lam, method=method, tol=1e-8)
    assert result.converged
    assert distance(result.x, best) < 1e-5
    assert np.diff(result.history.objective).max() < 1e-9 * result.objective


def test_a_plateau_is_not_convergence(rng):
    """At a tiny λ the data is fitted, and x stands still, long before the penalty has acted."""
    A = np.eye(60)[::4]
    b, L = rng.standard_normal(15), difference_matrix((60,))
    result = solve(A, b, L, 1e-9, preconditioner=None)
    assert result.history.relative_change[1] < 1e-5
    assert result.converged
    assert distance(result.x, minimiser(A, b, L, 1e-9)) < 1e-2


@pytest.mark.parametrize("method", ALL, ids=str)
def test_history_describes_the_iterates(method):
    (A, b), states, x_true = ill_posed(40, 30), [], np.ones(30)
    result = solve(
        A, b, None, 1e-4, method=method, tol=0, maxiter=9, x_true=x_true, callback=states.append
    )
    history, xs = result.history, [state.x for state in states]
    assert (result.iterations, result.stop_reason) == (9, StopReason.MAXITER)
    assert [state.iteration for state in states] == list(range(10))
    assert_array_equal(xs[-1], result.x)
    assert_allclose(history.objective, [objective(A, b, None, 1e-4, x) for x in xs], rtol=1e-8)
    assert_allclose(history.objective, [state.objective for state in states])
    assert_allclose(history.residual_norm, [np.linalg.norm(A @ x - b) for x in xs], rtol=1e-8)
    assert_allclose(
        history.gradient_norm, [np.linalg.norm(A.T @ (A @ x - b) + 1e-4 * x) for x in xs]
    )
    assert_allclose(history.relative_change[2:], list(map(distance, xs[2:], xs[1:-1])))
    assert_allclose(history.rre, [distance(x, x_true) for x in xs])
    assert {"setup", "products", "basis"} <= result.timings.keys()


def test_callback_stops_the_run_and_cannot_harm_it(ct):
    p, _ = ct

    def vandal(state):
        state.x[:] = np.nan
        return state.iteration == 4

    result = solve(p.A, p.b, p.L, p.lam, callback=vandal)
    assert (result.iterations, result.stop_reason, result.converged) == (
        4,
        StopReason.CALLBACK,
        False,
    )
    assert_array_equal(result.x, solve(p.A, p.b, p.L, p.lam, maxiter=4).x)


def test_same_seed_gives_the_same_bits():
    p, method = problems.ct(96), SGKS(refine=None, sketch_size=100)
    for options in ({"method": SGKS("srtt")}, {"method": method}):
        runs = [solve(p.A, p.b, p.L, p.lam, maxiter=15, rng=s, **options).x for s in (1, 1, 2)]
        assert_array_equal(runs[0], runs[1])
        assert (runs[0] != runs[2]).any()


def test_progress_bar(ct, capsys):
    p, _ = ct
    solve(p.A, p.b, p.L, p.lam)
    assert capsys.readouterr() == ("", "")
    result = solve(p.A, p.b, p.L, p.lam, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert re.search(r"\|[█#]+\|", last)
    assert f"{result.error:.1e}" in last
    assert f"iteration {result.iterations}" in last


@pytest.mark.parametrize("method", ["sgks", "gks", "cg"])
@pytest.mark.parametrize("form", ["matrix", "function"])
def test_preconditioner_saves_iterations(method, form):
    (A, b), L = ill_posed(60, 50), difference_matrix((50,))
    inverse = np.linalg.inv(A.T @ A + 2e-4 * (L.T @ L))
    preconditioner = inverse if form == "matrix" else inverse.dot
    result = solve(A, b, L, 1e-4, method=method, tol=1e-9, preconditioner=preconditioner)
    assert result.converged
    assert result.iterations < 16
    assert distance(result.x, minimiser(A, b, L, 1e-4)) < 1e-7


@pytest.mark.parametrize("method", ["sgks", "gks", "cg"])
def test_a_singular_preconditioner_does_not_converge(method):
    A, b = ill_posed(30, 20)
    result = solve(A, b, None, 1e-3, method=method, preconditioner=np.diag(np.arange(20) < 5))
    assert not result.converged


@pytest.mark.parametrize("options", [SGKS, GKS])
def test_own_starting_basis(options):
    A, b = ill_posed(40, 30)
    best = minimiser(A, b, None, 1e-3)
    start = np.column_stack([np.ones(30), np.ones(30), best + 1])
    result = solve(A, b, None, 1e-3, method=options(start=start), maxiter=0, keep_basis=True)
    assert result.basis.shape == (30, 2)
    assert distance(result.x, best) < 1e-10


@pytest.mark.parametrize("method", ALL, ids=str)
class TestEdges:
    def test_zero_data(self, method):
        for A, b in (
            (np.ones((3, 2)), np.zeros(3)),
            ([[1, 2], [0, 0]], [0, 5]),
            (np.zeros((2, 2)), [1, 1]),
        ):
            result = solve(A, b, None, 1, method=method, x0=[3, 4])
            assert result.converged
            assert_array_equal(result.x, 0)

    @pytest.mark.parametrize("tol", [0, 1e-5])
    def test_identity_with_iterations_to_spare(self, method, tol):
        result = solve(
            sp.eye_array(2000), np.arange(2000.0), None, 3, method=method, tol=tol, maxiter=50
        )
        floored = method in ("rlsqr", SGKS(refine=None))
        assert result.stop_reason is (StopReason.DRIFTED if floored else StopReason.CONVERGED)
        assert distance(result.x, np.arange(2000) / 4) < (0.3 if floored else 1e-14)

    @pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 2), (12, 30), (30, 12)])
    @pytest.mark.parametrize("lam", [0, 0.5])
    def test_small_shapes_and_zero_lam(self, rng, method, shape, lam):
        A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
        result = solve(A, b, None, lam, method=method, tol=1e-12)
        assert result.converged
        assert distance(result.x, minimiser(A, b, None, lam)) < 1e-8

    @pytest.mark.parametrize(
        ("a", "c"), [(1e12, 1e12), (1e-12, 1e-12), (1e12, 1e-12), (1e-12, 1e12)]
    )
    def test_scaling(self, method, a, c):
        A, b = ill_posed(30, 20)
        result = solve(a * A, c * b, None, 1e-3 * a**2, method=method, tol=1e-10)
        assert result.converged
        assert distance(result.x * a / c, minimiser(A, b, None, 1e-3)) < 1e-7

    @pytest.mark.parametrize("size", [1, 1e4])
    def test_x0_is_only_a_starting_point(self, rng, method, size):
        A, b = ill_posed(15, 25)
        result = solve(A, b, None, 1e-2, method=method, tol=1e-9, x0=size * rng.standard_normal(25))
        assert result.converged
        assert distance(result.x, minimiser(A, b, None, 1e-2)) < 1e-6

    def test_x0_at_the_minimiser(self, method):
        A, b = ill_posed(15, 25)
        best = minimiser(A, b, None, 1e-2)
        result = solve(A, b, None, 1e-2, method=method, x0=best)
        assert result.converged
        assert result.iterations <= 1
        assert distance(result.x, best) < 1e-10


@pytest.mark.parametrize("method", GENERAL, ids=str)
@pytest.mark.parametrize("tol", [0, 1e-10])
def test_shared_null_space_gives_the_shortest_minimiser(rng, method, tol):
    A, b = rng.standard_normal((20, 30)), rng.standard_normal(20)
    A -= A.mean(axis=1, keepdims=True)
    result = solve(A, b, Gradient(30), 0.3, method=method, tol=tol)
    assert result.converged
    assert distance(result.x, minimiser(A, b, difference_matrix((30,)), 0.3)) < 1e-7


@pytest.mark.parametrize("method", GENERAL, ids=str)
def test_a_regularizer_without_rows(method):
    assert_allclose(solve([[2.0]], [4.0], Gradient(1), 1, method=method).x, 2)


@pytest.mark.parametrize("method", GENERAL, ids=str)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_terms_of_very_different_size_are_judged_by_the_true_error(rng, method, scale):
    A, b, L = rng.standard_normal((12, 20)), rng.standard_normal(12), difference_matrix((20,))
    result = solve(scale * A, scale * b, L, 1, method=method, maxiter=300)
    error = distance(result.x, minimiser(A, b, L, 1e-10 if scale > 1 else 1e10))
    assert error < 3 * result.error + 1e-7 and result.converged == (result.error <= PROMISE)
    assert result.converged or method not in ("sgks", "cg")


@pytest.mark.parametrize("method", GENERAL, ids=str)
def test_a_negligible_penalty_converges_where_the_data_decides(rng, method):
    A, b = rng.standard_normal((30, 20)), rng.standard_normal(30)
    result = solve(1e12 * A, 1e12 * b, Gradient(20), 1, method=method)
    assert result.converged
    assert distance(result.x, minimiser(A, b, None, 0)) < 1e-10


@pytest.mark.parametrize("seed", range(10))
def test_gks_stays_orthogonal_beyond_the_rank_of_l(seed):
    rng, (A, b) = np.random.default_rng(seed), ill_posed(25, 48, seed)
    L = rng.standard_normal((50, 30)) @ rng.standard_normal((30, 48)) / 40
    result = solve(A, b, L, 1, method="gks", tol=1e-14)
    assert result.converged
    assert distance(result.x, minimiser(A, b, L, 1)) < 1e-8
