"""The sparse part and the sketch, on problems that are too large for a dense factor to be cheap."""

import functools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from scipy.spatial import Delaunay

from reference import dense, distance
from sgks_fast import (
    Convolution,
    Discrepancy,
    Gradient,
    Lp,
    Poisson,
    Solver,
    problems,
    solve,
    solve_path,
)
from sgks_fast._linalg.panels import panels, vectors
from sgks_fast._operators import as_operator
from sgks_fast._preconditioners import sketch

PROMISE = 1e-5**0.5
N, M = 2600, 200


@pytest.fixture(autouse=True)
def no_factor_of_M(iterating):
    """So that a mesh of this size stands for a large one."""


@functools.cache
def mesh(dimension, n=N):
    """Nodes that crowd into a corner, and a difference along each edge."""
    nodes = np.random.default_rng(n).random((n, dimension)) ** 1.5
    starts, others = Delaunay(nodes).vertex_neighbor_vertices
    links = sp.triu(sp.csr_array((np.ones(others.size), others, starts)), format="coo")
    unit = sp.eye_array(n, format="csr")
    return nodes, unit[links.row] - unit[links.col]


@functools.cache
def survey(dimension, m=M):
    rng, (nodes, L) = np.random.default_rng(0), mesh(dimension)
    stations = rng.random((m, 1, dimension))
    A = (0.02 + np.sum((stations - nodes) ** 2, axis=2)) ** -1.5 / N
    return A, rng.normal(A @ np.sin(4 * nodes[:, 0]) ** 2, 0.02), L


def cholesky(A, b, L, lam):
    A, gram = dense(A), dense(L.T @ L)
    return scipy.linalg.solve(A.conj().T @ A + lam * gram, A.conj().T @ b, assume_a="pos")


def check(result, want, *words):
    assert result.converged and distance(result.x, want) < PROMISE
    assert [word for word in words if word not in str(result.plan)] == []


@pytest.mark.parametrize(("dimension", "part"), [(2, "Cholesky"), (3, "multigrid")])
@pytest.mark.parametrize("lam", [1e-6, 1e-2, 1e3])
def test_a_smooth_kernel_gets_a_sketch(dimension, part, lam):
    A, b, L = survey(dimension)
    result = solve(A, b, L, lam)
    check(result, cholesky(A, b, L, lam), part, "a sketch of")
    assert result.iterations < 80


def test_the_sketch_grows_as_lam_falls():
    A, b, L = survey(2, 600)
    plans = [str(solve(A, b, L, lam).plan) for lam in (1e2, 1e-1, 1e-4)]
    sizes = [int(plan.split("a sketch of ")[1].removeprefix("all ").split()[0]) for plan in plans]
    assert sizes[0] == 32 < sizes[1] < sizes[2] < 600


def penalties(dimension):
    rng, (nodes, D) = np.random.default_rng(1), mesh(dimension)
    across = abs(D) @ (nodes[:, 0] < 0.4) == 1
    unpenalised = abs(D) @ (np.arange(N) < 5) > 0
    return {
        "edges across decades": sp.diags_array(10 ** rng.uniform(-2, 2, D.shape[0])) @ D,
        "cells across decades": D @ sp.diags_array(10 ** rng.uniform(-1.5, 1.5, N)),
        "two pieces": D[~across],
        "a weak link": sp.diags_array(np.where(across, 1e-7, 1.0)) @ D,
        "unpenalised unknowns": D[~unpenalised],
        "a Laplacian": D.T @ D,
        "a diagonal": sp.diags_array(10 ** rng.uniform(-1, 1, N)),
        "with smallness": sp.vstack([D, 0.1 * sp.eye_array(N)]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", penalties(2))
def test_any_sparse_penalty(dimension, kind):
    (A, b, _), L = survey(dimension), penalties(dimension)[kind]
    result = solve(A, b, L, 1e-3)
    check(result, cholesky(A, b, L, 1e-3), "a sketch of")
    assert result.iterations < 150


@pytest.mark.parametrize(
    "L",
    [None, Gradient((50, 52)), Gradient((10, 13, 20), (1, 3, 0.2)), Gradient((50, 52), order=2)],
    ids=["identity", "plane", "volume", "second"],
)
def test_a_grid(L):
    A, b, _ = survey(2)
    matrix = sp.eye_array(N) if L is None else L.tocsr()
    check(solve(A, b, L, 1e-6), cholesky(A, b, matrix, 1e-6), "a sketch of")


def test_a_list_of_penalties_and_of_data():
    A, b, D = survey(3)
    want = cholesky(A, b, sp.vstack([D, sp.eye_array(N)]), 1e-4)
    check(solve([A[:70], A[70:]], b, [D, None], 1e-4), want, "a sketch of")


def test_a_null_space_that_is_not_constant():
    """Second derivatives on an uneven line leave a slope alone, which only the factor can find."""
    rng = np.random.default_rng(0)
    t, D = np.cumsum(rng.uniform(0.5, 1.5, N)) / N, Gradient(N).tocsr()
    L = Gradient(N - 1).tocsr() @ sp.diags_array(1 / np.diff(t) / N) @ D
    A = 1 / (1 + 400 * (np.linspace(0, 1, M)[:, None] - t) ** 2)
    b = rng.normal(A @ (np.sin(9 * t) + 5 * t), 1.0)
    B = sp.vstack([A, 1e4 * L])
    system = sp.block_array([[sp.eye_array(B.shape[0]), B], [B.T, None]], format="csc")
    want = splu(system).solve(np.pad(b, (0, 2 * N - 2)))[-N:]
    check(solve(A, b, L, 1e8), want, "a sketch of")


@pytest.mark.parametrize("dimension", [2, 3])
def test_what_neither_term_sees_stays_as_it_was(dimension):
    A, b, L = survey(dimension)
    A = A - A.mean(axis=1, keepdims=True)
    want = cholesky(np.vstack([A, np.ones(N) / N]), np.append(b, 7.0), L, 1e-3)
    check(solve(A, b, L, 1e-3, x0=np.full(N, 7.0)), want, "a sketch of")


def rays(dimension, count=9000):
    """Each row averages over the nodes that are nearest to a stretch of a line."""
    rng, (nodes, L) = np.random.default_rng(0), mesh(dimension)
    ends, along = 0.8 * rng.random((2, count, 1, dimension)), np.linspace(0, 1, 25)[:, None]
    cells = scipy.spatial.KDTree(nodes).query(ends[0] + along * (ends[1] - 0.4) / 4)[1]
    A = sp.csr_array((np.ones(cells.size), cells.ravel(), 25 * np.arange(count + 1)), (count, N))
    A.sum_duplicates()
    return A, rng.normal(A @ np.cos(5 * nodes[:, 1]), 0.1), L


@pytest.fixture
def large(monkeypatch):
    """As on a large mesh, where no sketch would pay and the iterations soon earn a sparse part."""
    monkeypatch.setattr("sgks_fast._preconditioners.sketching._MOST_STEPS", 0)
    monkeypatch.setattr("sgks_fast._preconditioners.parts._GATHERED", 1)
    monkeypatch.setattr("sgks_fast._preconditioners.parts._HARD", 1000)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["edges across decades", "two pieces", "a Laplacian"])
def test_rays_get_the_diagonal_in_place_of_a_sketch(large, dimension, kind):
    (A, b, _), L = rays(dimension), penalties(dimension)[kind]
    check(solve(A, b, L, 30.0), cholesky(A, b, L, 30.0), "with no sketch")


@pytest.mark.slow
def test_a_piece_without_data_stays_as_it_was(large):
    (A, b, _), L, right = rays(2), penalties(2)["two pieces"], mesh(2)[0][:, 0] >= 0.4
    A = A @ sp.diags_array(1.0 * ~right)
    want = cholesky(sp.vstack([A, right / right.sum()]), np.append(b, 2.0), L, 300.0)
    check(solve(A, b, L, 300.0, x0=np.full(N, 2.0)), want, "with no sketch")


@pytest.mark.parametrize("unit", [1e-30, 1e25])
def test_other_units_a_background_and_weights(rng, unit):
    A, b, L = survey(3)
    b, weights = b + 1e3 * A.sum(1), 10 ** rng.uniform(-2, 2, M) * (rng.random(M) > 0.1)
    want = cholesky(weights[:, None] * A, weights * b, L, 0.1)
    result = solve(unit * A, b, L / unit, 0.1 * unit**4, weights=weights)
    check(result, want / unit, "a sketch of")
    assert distance(unit * result.x - 1e3, want - 1e3) < PROMISE


def test_complex_data():
    A, b, L = survey(2)
    A, b = A * np.exp(3j * mesh(2)[0][:, 1]), b + 1j * b[::-1]
    check(solve(A, b, L, 1e-3), cholesky(A, b, L, 1e-3), "a sketch of")


@pytest.mark.parametrize("blocks", [False, True])
def test_an_operator_is_sketched_through_matmat_if_it_has_one(blocks):
    (A, b, L), shapes = survey(2), []

    def product(matrix):
        return lambda v: shapes.append(v.shape) or matrix @ v

    more = {"matmat": product(A), "rmatmat": product(A.T)} if blocks else {}
    operator = LinearOperator(A.shape, product(A), product(A.T), dtype=float, **more)
    check(solve(operator, b, L, 1e-2), cholesky(A, b, L, 1e-2), "a sketch of")
    assert {shape[1:] for shape in shapes} == ({(), (16,)} if blocks else {()})
    assert len(shapes) < 300


def test_a_block_of_the_wrong_shape_is_refused():
    A, b, L = survey(2)
    products = {"matvec": A.dot, "rmatvec": A.T.dot, "rmatmat": A.T.dot}
    operator = SimpleNamespace(shape=A.shape, matmat=lambda V: (A @ V).T, **products)
    with pytest.raises(ValueError, match=r"A\.matmat has shape"):
        solve(operator, b, L, 1e-2)


def test_the_plan_says_why_there_is_no_sparse_part():
    A, b, L = survey(2)
    assert "L as a sparse matrix" in str(solve(A, b, aslinearoperator(L), 1e3, maxiter=9).plan)
    with_a_blur = [L, Convolution([1, 2, 1], N)]
    assert "L as a sparse matrix" in str(solve(A, b, with_a_blur, 1e3, maxiter=9).plan)
    n = 200_000  # A full row makes LᵀL dense.
    L = sp.vstack([Gradient(n).tocsr()[1:], np.ones((1, n))])
    assert "not fit in memory" in str(solve(np.ones((2, n)), [1, 2], L, 1.0, maxiter=9).plan)


@pytest.mark.parametrize("dimension", [2, 3])
def test_gcv_agrees_with_dense_algebra(dimension):
    A, b, D = survey(dimension)
    L = sp.vstack([D, 0.01 * sp.eye_array(N)])
    values, U = np.linalg.eigh(A @ splu(sp.csc_array(L.T @ L)).solve(A.T))
    lams = np.geomspace(1e-7, 1e3, 2000)[:, None]
    lost = lams / (values + lams)
    best = lams[np.argmin(lost**2 @ (b @ U) ** 2 / lost.sum(1) ** 2), 0]
    result = solve(A, b, L, "gcv")
    assert result.lam == pytest.approx(best, rel=0.02 if dimension == 2 else 0.2)
    check(result, cholesky(A, b, L, result.lam), "for every λ at once", f"all {M} rows")


@pytest.mark.slow
def test_the_whole_sketch_chooses_as_a_generalized_svd_does(monkeypatch):
    A, b, L = survey(2)
    weights = np.arange(M) % 7
    ours = solve(A, b, L, weights=weights)
    monkeypatch.setattr(
        "sgks_fast._preconditioners.sketching.Sketching.curve_price", lambda _: np.inf
    )
    monkeypatch.setattr("sgks_fast._preconditioners.costs.Costs.gsvd", 0.0)
    theirs = solve(A, b, L, weights=weights)
    assert "few enough rows" in str(ours.plan) and "generalized SVD" in str(theirs.plan)
    assert ours.lam == pytest.approx(theirs.lam, rel=0.03)


def test_a_discrepancy_and_a_path():
    A, b, L = survey(3)
    result = solve(A, b, L, Discrepancy(0.3))
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(0.303, rel=1e-4)
    for each in result, *solve_path(A, b, L, [1e-4, 1.0]):
        check(each, cholesky(A, b, L, each.lam), "a sketch of")


def test_bounds():
    A, b, L = survey(3)
    result = solve(A, b, L, 1e-2, bounds=(0.1, 0.9))
    free, M = (result.x > 0.1) & (result.x < 0.9), A.T @ A + 1e-2 * dense(L.T @ L)
    want, pull = result.x.copy(), A.T @ b - M[:, ~free] @ result.x[~free]
    want[free] = scipy.linalg.solve(M[free][:, free], pull[free], assume_a="pos")
    check(result, want, "a sketch of")
    pushed = (M @ want - A.T @ b)[~free] * np.sign(0.5 - want[~free])
    assert 100 < pushed.size < N - 100 and np.mean(pushed > 0) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("term", ["penalty", "fidelity", "counts"])
def test_other_terms(term):
    """Newton's method, with dense algebra, hardly moves the result."""
    A, b, L = survey(2)
    options, L = {term: Lp(1, 0.02)}, L.toarray()
    if term == "counts":
        A, options = 1e3 * A, {"fidelity": Poisson()}
        b = np.random.default_rng(0).poisson(A @ (1 + mesh(2)[0][:, 0])) * 1.0
    result = solve(A, b, sp.csr_array(L), 0.1, **options)
    residual, Lx = A @ result.x - b, L @ result.x
    fit, penalty = (residual, np.ones(M)), (Lx, np.ones(Lx.size))
    if term == "counts":
        fit = residual / (residual + b), b / (residual + b) ** 2
    else:
        t = Lx if term == "penalty" else residual
        smoothed = t / np.hypot(t, 0.02), 0.02**2 / np.hypot(t, 0.02) ** 3
        fit, penalty = (fit, smoothed) if term == "penalty" else (smoothed, penalty)
    L = sp.csr_array(L)
    hessian = A.T * fit[1] @ A + 0.1 * dense(L.T @ sp.diags_array(penalty[1]) @ L)
    step = scipy.linalg.solve(hessian, A.T @ fit[0] + 0.1 * L.T @ penalty[0], assume_a="pos")
    check(result, result.x - step, "a sketch of")


def test_a_solver_keeps_the_sketch_and_forgets_the_call_before(monkeypatch):
    (A, b, L), grown, grow = survey(2), [], sketch.Sketch._grow
    monkeypatch.setattr(sketch.Sketch, "_grow", lambda self: grown.append(1) or grow(self))
    solver = Solver(A, L)
    first = solver.solve(b, 1.0)
    solver.solve(b, 1e-3)
    count = len(grown)
    assert np.array_equal(solver.solve(b, 1.0).x, first.x)
    assert solver.solve(b[::-1], 1e-3).converged and len(grown) == count > 2


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.slow
def test_a_large_dense_matrix(dtype, layout):
    p = problems.gravity_survey(30)
    A = np.array(p.A, dtype, order=layout)
    Z = splu(sp.csc_array(p.L.T @ p.L)).solve(A.T.astype(float))
    result = solve(A, p.b, p.L, p.lam)
    check(result, Z @ np.linalg.solve(A @ Z + p.lam * np.eye(len(A)), p.b), "single precision")
    misfit = np.sum((A.astype(float) @ result.x - p.b) ** 2)
    assert result.objective == pytest.approx(misfit + p.lam * np.sum((p.L @ result.x) ** 2), 1e-10)
    assert np.array_equal(A, p.A.astype(dtype))
    A[-1, -1] = np.nan
    with pytest.raises(ValueError, match="A has non-finite"):
        solve(A, p.b, p.L, p.lam)


@pytest.mark.slow
def test_pyamg_is_imported_only_when_it_is_used():
    code = "import sys, sgks_fast; sgks_fast.solve([[1]], [1], lam=1); exit('pyamg' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_block_products_are_those_of_each_vector(rng):
    B = rng.normal(size=(9, 7))
    for given in B + 1j * B[::-1], [B, sp.csr_array(B)], [B, 1j * B], aslinearoperator(B):
        A = as_operator(given, "A")
        A, whole = A.weighted(w := rng.random(A.shape[0])), w[:, None] * A.toarray()
        X, Y = (rng.normal(size=(16, length)) for length in A.shape[::-1])
        assert np.allclose(vectors(A.matmat(panels(X))), X @ whole.T)
        assert np.allclose(vectors(A.rmatmat(panels(Y))), Y @ whole)


@pytest.mark.slow
@pytest.mark.parametrize("smallness", [3e-5, 1e-3, 1e-2])
def test_a_slight_smallness_term_does_not_spoil_the_sketch(rng, smallness):
    nodes, unit = np.indices((18, 18, 18)).reshape(3, -1).T / 18, sp.eye_array(18**3, format="csr")
    stations = rng.random((100, 3)) * [1, 1, 0] - [0, 0, 0.02]
    A = 10 ** rng.uniform(-4, -1, (100, 1)) / (((stations[:, None] - nodes) ** 2).sum(2) + 0.001)
    L = [Gradient((18, 18, 18)).tocsr(), smallness * unit]
    result = solve(A, A @ np.sin(6 * nodes[:, 0]), L, 1e-4, maxiter=30)
    assert result.converged and "a sketch of" in str(result.plan)
