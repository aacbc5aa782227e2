"""Problems whose error hides from the gradient: holes in the data, and a huge λ on a high order."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

from reference import PROMISE, difference_matrix, distance, smoothed_norm
from sgks_fast import Gradient, Lp, solve


def differences(n, order):
    stencil = np.diff(np.eye(order + 1), order, axis=0)[0]
    return sp.diags_array(list(stencil), offsets=range(order + 1), shape=(n - order, n)).tocsr()


def holed(shape, kind, rng):
    places = np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    b = np.prod(np.sin(8 * places + 1), axis=0) + 0.02 * rng.standard_normal(shape)
    known = {
        "round": np.linalg.norm(places - 0.47, axis=0) > 0.33,
        "at the edge": places[0] < 0.6,
        "scattered": rng.random(shape) < 0.01,
    }[kind]
    return b, known


@pytest.mark.parametrize("kind", ["round", "at the edge", "scattered"])
@pytest.mark.parametrize("factors", [True, False], ids=["matrix", "too large to factorize"])
def test_a_hole_is_filled(request, rng, kind, factors):
    if not factors:
        request.getfixturevalue("unfactorized")
    b, known = holed((96, 110), kind, rng)
    A, L = sp.eye_array(b.size, format="csr"), Gradient(b.shape, order=2)
    M = sp.diags_array(known.ravel() * 1.0) + 0.01 * L.tocsr().T @ L.tocsr()
    result = solve(A if factors else aslinearoperator(A), b, L, 0.01, weights=known)
    assert result.converged
    assert distance(result.x, spsolve(M.tocsc(), (known * b).ravel())) < PROMISE


@pytest.mark.parametrize("options", [{"method": "gks"}, {"preconditioner": None}], ids=str)
def test_a_hole_does_not_pass_for_filled(unfactorized, rng, options):
    b, known = holed((64, 64), "round", rng)
    L = Gradient(b.shape, order=2)
    M = sp.diags_array(known.ravel() * 1.0) + 0.01 * L.tocsr().T @ L.tocsr()
    A, answer = sp.eye_array(b.size, format="csr"), spsolve(M.tocsc(), (known * b).ravel())
    start = answer + 0.3 * (filled := spsolve(M.tocsc(), 1.0 * ~known.ravel())) / filled.max()
    assert np.linalg.norm(M @ (start - answer)) < 1e-5 * np.linalg.norm(known * b)
    early = solve(A, b, L, 0.01, weights=known, x0=start, maxiter=20, **options)
    assert not early.converged and early.error > distance(early.x, answer) > 10 * PROMISE


def clusters(rng, bridge, count=8, size=500):
    """Weighted differences along the edges of a graph: tight clusters in a chain."""
    n = count * size
    ends = rng.integers(n, size=4 * n)
    others = ends // size * size + (ends + rng.integers(1, size, ends.size)) % size
    first, second = np.r_[ends, np.arange(n - 1)], np.r_[others, np.arange(1, n)]
    weights, rows = np.where(first // size == second // size, 1.0, bridge), np.arange(first.size)
    return sp.csr_array((np.r_[weights, -weights], (np.r_[rows, rows], np.r_[first, second])))


@pytest.mark.slow
@pytest.mark.parametrize("bridge", [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10, 0.0])
@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_values_pass_over_the_weak_links_of_a_graph(unfactorized, rng, bridge, form):
    L, b = clusters(rng, bridge), rng.normal(np.repeat([1.0, 3.0], 250), 0.005)
    A = sp.eye_array(4000, format="csr")[np.r_[:250, 3750:4000]]
    result = solve(form(A), b, form(L), 1.0, maxiter=3000)
    levels = np.linspace(1, 3, 8) if bridge else np.r_[1, np.zeros(6), 3]
    assert distance(result.x, np.repeat(levels, 500)) < PROMISE or not result.converged
    assert result.converged or 0 < bridge < 1e-4  # There M is singular in double precision.


@pytest.mark.parametrize(
    ("n", "order", "lam"), [(2000, 6, 1e12), (5000, 4, 1e16), (30_000, 3, 1e15), (801, 8, 1e14)]
)
def test_smoothing_of_high_order(rng, n, order, lam):
    b, weights = np.sin(np.linspace(0, 9, n)) + 0.1 * rng.standard_normal(n), np.ones(n)
    weights[n // 3 : n // 3 + 20] = 0
    A, L = sp.diags_array(weights), lam**0.5 * differences(n, order)
    K = sp.block_array([[A, L.T], [L, -sp.eye_array(n - order)]], format="csc")
    result = solve(sp.eye_array(n, format="csr"), b, differences(n, order), lam, weights=weights)
    assert result.converged
    assert distance(result.x, spsolve(K, np.r_[weights * b, np.zeros(n - order)])[:n]) < PROMISE


def stable(A, b, L, lam):
    """By Householder QR with the heavy rows first and the columns pivoted (Cox and Higham)."""
    rows, side = np.vstack([A, lam**0.5 * L]), np.r_[b, np.zeros(len(L))]
    order = np.argsort(-np.abs(rows).max(axis=1))
    Q, R, columns = scipy.linalg.qr(rows[order], mode="economic", pivoting=True)
    return scipy.linalg.solve_triangular(R, Q.T @ side[order])[np.argsort(columns)]


@pytest.mark.parametrize("seed", range(12))
def test_converged_always_means_the_minimiser(seed):
    rng, converged = np.random.default_rng(seed), 0
    for _ in range(20):
        n, order, lam = rng.integers(20, 250), rng.integers(0, 7), 10 ** rng.uniform(-8, 12)
        t, start = np.linspace(0, 1, n), rng.uniform(0, 0.7)
        blur = np.exp(-(((t[:, None] - t) * n / rng.uniform(0.1, 3)) ** 2))
        A = (blur * (blur > 1e-6), np.eye(n), rng.standard_normal((n, n)))[rng.integers(3)]
        b = A @ (np.sin(rng.uniform(1, 20) * t) + rng.choice([0, 5])) + rng.normal(0, 0.02, n)
        lost = ((t > start) & (t < start + rng.uniform(0, 0.3))) | (rng.random(n) < 0.1)
        weights, L = 10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, n)), differences(n, order)
        form = (np.asarray, sp.csr_array, aslinearoperator)[rng.integers(3)]
        result = solve(form(A), np.ma.array(b, mask=lost), L, lam, weights=weights)
        answer = stable((weights * ~lost)[:, None] * A, weights * ~lost * b, L.toarray(), lam)
        converged += result.converged
        assert distance(result.x, answer) < PROMISE or not result.converged, (n, order, lam)
    assert converged >= 19


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 10, 28, 44, 82])
def test_a_loose_patch_under_tv_does_not_pass(seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:40, :43] / 40
    waves = np.sin(rng.normal(0, 7) * x + rng.normal(0, 7) * y).clip(0)
    known = np.hypot(x - rng.random(), y - rng.random()) > 0.3
    weights = known * 10 ** rng.uniform(-1, 1, x.shape)
    b = rng.normal(waves + ((abs(x - 0.5) < 0.15) & (abs(y - 0.5) < 0.15)), 0.01)
    arguments = sp.eye_array(b.size), b, Gradient(b.shape), 0.01
    options = {"penalty": Lp(1, eps=1e-3), "weights": weights}
    want = solve(*arguments, tol=1e-13, **options).x  # By Newton's method, and checked here.
    pull = 0.01 * smoothed_norm(difference_matrix(b.shape), 1, 1e-3)(want)[1]
    assert np.linalg.norm(2 * weights.ravel() ** 2 * (want - b.ravel()) + pull) < 1e-9
    result = solve(*arguments, preconditioner=None, **options)
    assert not result.converged or distance(result.x, want) < PROMISE
