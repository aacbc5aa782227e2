import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose

from reference import difference_matrix, distance, minimiser
from sgks_fast import Convolution, Gradient, IsotropicTV, Slices, problems, solve

SMALL = problems.parallel_beam(5, np.arange(0, 180, 30.0))


@pytest.mark.parametrize("count", [1, 3, 19])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.coo_array, np.array, sla.aslinearoperator])
def test_it_is_the_block_diagonal_matrix(rng, count, kind):
    A, whole = Slices(kind(SMALL.toarray()), count), sp.block_diag([SMALL] * count).toarray()
    x, (b, weights) = rng.random(whole.shape[1]), rng.random((2, len(whole)))
    assert_allclose(pickle.loads(pickle.dumps(A)) @ x, whole @ x)
    assert_allclose(A.T @ b, whole.T @ b)
    assert_allclose(A.tocsr().toarray(), whole)
    L = difference_matrix((count, 5, 5))
    result = solve(
        A, b.reshape(count, -1), Gradient((count, 5, 5)), 0.3, weights=weights, tol=1e-10
    )
    assert result.converged
    assert distance(result.x, minimiser(weights[:, None] * whole, weights * b, L, 0.3)) < 1e-8


def volume(count, size=64, noise=0.01):
    p, rng = problems.ct(size, angles=30), np.random.default_rng(0)
    truth = np.linspace(1, 1.3, count)[:, None] * p.x_true
    clean = (p.A @ truth.T).T
    return p, truth, clean + noise * clean.std() * rng.standard_normal(clean.shape)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("count", [2, 18])
def test_a_zero_weight_leaves_the_slices_independent(count, order):
    p, _, B = volume(count)
    B[0], B[-1] = 0, B[-1] + p.A @ np.full(64**2, 100.0)
    L = Gradient((count, 64, 64), (0, 1, 1), order=order)
    result = solve(Slices(p.A, count), B, L, 2.0, tol=1e-8)
    x = result.x.reshape(count, -1)
    assert result.converged
    assert not x[0].any()
    for k in (1, count - 1):
        alone = solve(p.A, B[k], Gradient((64, 64), order=order), 2.0, tol=1e-8)
        assert distance(x[k] - x[k].mean(), alone.x - alone.x.mean()) < 1e-5
    assert result.iterations < 2 * alone.iterations + 20


@pytest.mark.slow
def test_coupled_slices_meet_the_normal_equations(rng):
    p, _, B = volume(17)
    weights = rng.random(B.shape) * (np.arange(17) != 5)[:, None]  # One slice has no data.
    A, L = sp.block_diag([p.A] * 17, format="csr"), difference_matrix((17, 64, 64))
    result = solve(Slices(p.A, 17), B, Gradient((17, 64, 64)), 2.0, weights=weights, tol=1e-10)
    residual = weights.ravel() * (A @ result.x - B.ravel())
    penalty = 2.0 * (L.T @ (L @ result.x))
    assert result.converged
    assert distance(-(A.T @ (weights.ravel() * residual)), penalty) < 1e-5
    assert result.objective == pytest.approx(residual @ residual + result.x @ penalty, rel=1e-11)


def test_tv_with_bounds_and_an_automatic_lam():
    p, truth, B = volume(6, 32, 0.1)
    run = lambda **options: solve(Slices(p.A, 6), B, Gradient((6, 32, 32)), **options)  # noqa: E731
    smooth, sharp = run(), run(penalty=IsotropicTV(), bounds=(0, None))
    assert smooth.converged and sharp.converged
    assert sharp.x.min() == 0
    assert distance(sharp.x, truth.ravel()) < 0.6 * distance(smooth.x, truth.ravel())


def test_channels_under_one_blur(rng):
    blur, b = Convolution(rng.random((3, 4)), (9, 8)), rng.random((3, 72))
    x = solve(Slices(blur, 3), b, Gradient((3, 9, 8), (0, 1, 1)), 0.1, tol=1e-10).x
    expected = [minimiser(blur.tocsr(), each, difference_matrix((9, 8)), 0.1) for each in b]
    assert distance(x, np.ravel(expected)) < 1e-8


@pytest.mark.parametrize(
    ("A", "count", "message"),
    [(SMALL, 0, "count"), (1j * SMALL, 2, "real"), (np.ones(3), 2, "two dimensions")],
)
def test_bad_input(A, count, message):
    with pytest.raises(ValueError, match=message):
        Slices(A, count)


@pytest.mark.slow
def test_a_volume_of_ct_slices_is_preconditioned():
    p = problems.ct(64, angles=100)
    problem = Slices(p.A, 4), np.outer([1, 2, 3, 4], p.b), Gradient((4, 64, 64), (0, 1, 1)), 5.0
    auto, plain = solve(*problem), solve(*problem, preconditioner=None)
    assert auto.converged
    assert auto.iterations < 0.75 * plain.iterations
