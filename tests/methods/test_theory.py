"""The paper's propositions, and the claims that link the methods."""

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose

from reference import distance, minimiser, objective
from sgks_fast import RLSQR, SGKS, Gradient, StopReason, diagnostics, problems, solve, solve_frames
from sgks_fast._input.sketches import draw
from sgks_fast._linalg.sketches import KINDS
from sgks_fast._linalg.space import Space


@pytest.fixture(scope="module")
def p():
    return problems.ct(36, angles=20)


def iterates(p, method, count, **options):
    xs = []
    solve(
        p.A,
        p.b,
        p.L,
        p.lam,
        method=method,
        tol=0,
        maxiter=count,
        callback=lambda s: xs.append(s.x),
        **options,
    )
    return np.array(xs)


def printed(p, count, sketches=None):
    """Algorithm 2 with dense least squares; without sketches, the method of Proposition 1."""
    A, L = p.A.toarray(), p.L.tocsr().toarray()
    S_A, S_L = sketches or (np.eye(len(A)), np.eye(len(L)))
    B, rhs = np.vstack([S_A @ A, np.sqrt(p.lam) * S_L @ L]), np.pad(S_A @ p.b, (0, len(S_L)))
    columns, xs = [A.T @ p.b], []
    for _ in range(2):
        columns.append(A.T @ (A @ columns[-1]))
    for _ in range(count + 1):
        W = np.column_stack(columns) / np.linalg.norm(columns, axis=1)
        xs.append(W @ np.linalg.lstsq(B @ W, rhs, rcond=None)[0])
        columns.append(A.T @ (A @ xs[-1] - p.b) + p.lam * L.T @ (L @ xs[-1]))
    return np.array(xs)


@pytest.mark.parametrize(
    "method", ["gks", SGKS(sketch=None, max_basis=30), SGKS(sketch=None), "cg", "sgks"], ids=str
)
def test_proposition_1_equal_iterates(p, method):
    assert_allclose(iterates(p, method, 10, preconditioner=None), printed(p, 10), atol=1e-8)


@pytest.mark.parametrize("as_function", [False, True])
def test_algorithm_2_as_printed_with_own_sketches(rng, p, as_function):
    matrices = {n: rng.standard_normal((60, n)) / 60**0.5 for n in (p.A.shape[0], p.L.shape[0])}
    sketch = (
        (lambda size, length, rng: matrices[length]) if as_function else tuple(matrices.values())
    )
    ours = iterates(p, SGKS(sketch, sketch_size=60, refine=None), 10)
    assert_allclose(ours, printed(p, 10, tuple(matrices.values())), atol=1e-8)


def distortion(sketch, columns):
    Q = np.linalg.qr(columns)[0]
    values = np.linalg.svd([sketch(column.copy()) for column in Q.T], compute_uv=False)
    return np.abs(values**2 - 1).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_proposition_2_bound_with_measured_epsilon(p, kind, seed):
    method, L = SGKS(kind, sketch_size=300, refine=None), p.L.tocsr()
    result = solve(p.A, p.b, L, p.lam, method=method, tol=0, maxiter=8, rng=seed, keep_basis=True)
    W, lengths = result.basis, (p.A.shape[0], L.shape[0])
    rng = np.random.default_rng(seed)
    S_A, S_L = (draw(kind, 300, Space(length), rng) for length in lengths)
    epsilon = max(distortion(S_A, np.column_stack([p.A @ W, p.b])), distortion(S_L, L @ W))
    best = objective(p.A, p.b, L, p.lam, W @ minimiser(p.A @ W, p.b, L @ W, p.lam))
    assert epsilon < 0.7
    assert best < result.history.objective[-1] <= (1 + epsilon) / (1 - epsilon) * best


@pytest.mark.parametrize("options", [{"tol": 0, "maxiter": 90}, {}, {"maxiter": 500}])
@pytest.mark.parametrize("max_basis", [None, 30])
def test_algorithm_2_returns_its_best_iterate_and_says_so(p, options, max_basis):
    method = SGKS(sketch_size=50, refine=None, max_basis=max_basis)
    result = solve(p.A, p.b, p.L, p.lam, method=method, **options)
    assert result.stop_reason is StopReason.DRIFTED
    assert result.objective == result.history.objective.min() < result.history.objective[-1]
    assert objective(p.A, p.b, p.L, p.lam, result.x) == pytest.approx(result.objective)


def test_algorithm_2_approaches_gks_as_the_sketch_grows():
    p = problems.deblur(48)
    best = solve(p.A, p.b, p.L, p.lam, method="gks", tol=1e-9).x
    runs = [
        solve(p.A, p.b, p.L, p.lam, method=SGKS(sketch_size=s, refine=None), tol=0, maxiter=60)
        for s in (80, 400, 2000)
    ]
    errors = [distance(run.x, best) for run in runs]
    assert errors[0] > 1.3 * errors[1] > 1.3**2 * errors[2]


@pytest.fixture(scope="module")
def dynamic():
    p = problems.dynamic_ct(16, frames=5, angles=8)
    return p, solve(p.A, p.b, p.L, p.lam, method="gks", tol=0, maxiter=120, keep_basis=True)


@pytest.mark.parametrize("q", [None, 0, 1])
def test_refinement_restores_the_basis(dynamic, q):
    p, exact = dynamic
    method = SGKS(sketch_size=246, refine=q)
    run = solve(p.A, p.b, p.L, p.lam, method=method, tol=0, maxiter=120, keep_basis=True)
    values, cosines = diagnostics.singular_values(run), np.diag(diagnostics.cross_gram(run, exact))
    if q is None:
        assert values[-1] < 0.01
        assert cosines[:3] == pytest.approx(1)
    else:
        assert_allclose(values, 1, atol=0.05)
        assert cosines.min() > 0.9
        assert distance(run.x, exact.x) < 1e-3


def test_frames_one_by_one(dynamic):
    p, _ = dynamic
    L, options = Gradient(p.shape[1:]), {"x_true": p.x_true, "tol": 1e-9}
    alone = solve_frames(p.frames(), p.b, L, p.lam, **options)
    uncoupled = solve(p.A, p.b, Gradient(p.shape, weights=(0, 1, 1)), p.lam, **options)
    assert alone.converged
    assert distance(alone.x, uncoupled.x) < 1e-5
    assert alone.history.objective[-1] == pytest.approx(uncoupled.objective)
    assert alone.history.rre[-1] == pytest.approx(distance(alone.x, p.x_true))
    assert (
        solve(p.A, p.b, p.L, p.lam, x_true=p.x_true).history.rre[-1] < 0.85 * alone.history.rre[-1]
    )


def test_hybrid_lsqr_is_damped_lsqr_and_rlsqr_approaches_it(p):
    reference = sla.lsqr(p.A, p.b, damp=2, iter_lim=6, atol=0, btol=0)[0]
    assert distance(solve(p.A, p.b, lam=4, method="hybrid-lsqr", maxiter=6).x, reference) < 1e-9
    errors = [
        np.mean(
            [
                distance(
                    solve(p.A, p.b, lam=4, method=RLSQR(sketch_size=s), maxiter=6, rng=seed).x,
                    reference,
                )
                for seed in range(5)
            ]
        )
        for s in (30, 150, 700, 2000)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[2] < errors[0] / 3
    assert errors[3] < 1e-9


def test_rlsqr_reports_its_true_objective_and_no_convergence(p):
    result = solve(p.A, p.b, lam=4, method=RLSQR(sketch_size=200))
    assert result.stop_reason is StopReason.DRIFTED
    assert objective(p.A, p.b, None, 4, result.x) == pytest.approx(result.objective)


@pytest.mark.parametrize("method", ["hybrid-lsqr", "rlsqr"])
def test_hybrid_methods_point_to_sgks(p, method):
    with pytest.raises(ValueError, match="sGKS"):
        solve(p.A, p.b, p.L, 1, method=method)
