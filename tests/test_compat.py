import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, lsqr

from reference import distance
from sgks_fast import Convolution, Discrepancy, Lp, compat, problems, solve

KEYS = {"xHistory", "regParam", "regParam_history", "Residual", "its"}


@pytest.fixture(scope="module")
def p():
    return problems.ct(24, angles=30)


def test_gks_has_the_layout_of_trips(p):
    x, info = compat.GKS(p.A, p.b[:, None], p.L, 3, 12, 0.5, p.x_true[:, None])
    assert x.shape == (576, 1)
    assert info.keys() == KEYS | {"relError"}
    assert (info["its"], info["regParam_history"]) == (11, [0.5] * 12)
    assert_allclose(x[:, 0], solve(p.A, p.b, p.L, 0.5, method="gks", maxiter=11).x, atol=1e-10)
    assert_allclose(info["relError"], [distance(v[:, 0], p.x_true) for v in info["xHistory"]])


@pytest.mark.parametrize(
    ("regparam", "rule"), [("gcv", "gcv"), ("l_curve", "lcurve"), ("dp", None)]
)
def test_gks_rules(p, regparam, rule):
    _, info = compat.GKS(p.A, p.b, p.L, n_iter=80, regparam=regparam, delta=p.noise_norm, eta=1.1)
    expected = solve(p.A, p.b, p.L, rule or Discrepancy(p.noise_norm, 1.1)).lam
    assert info["regParam"] == pytest.approx(expected, rel=0.05)
    assert len(info["xHistory"]) == 80


def test_dp_needs_delta(p):
    with pytest.raises(ValueError, match="delta"):
        compat.GKS(p.A, p.b, p.L, regparam="dp")


def test_mmgks_minimises_the_stated_objective(p):
    x, info = compat.MMGKS(p.A, p.b, p.L, 1.5, 1, n_iter=300, regparam=0.2, epsilon=0.05)
    best = solve(p.A, p.b, p.L, 0.2, penalty=Lp(1, 0.05), fidelity=Lp(1.5, 0.05), tol=1e-9)
    assert info.keys() == KEYS
    assert distance(x[:, 0], best.x) < 1e-4


@pytest.mark.parametrize("options", [{}, {"regparam": "dp"}, {"isoTV": "isoTV"}])
def test_mmgks_rules_and_isotropy(p, options):
    x, _ = compat.MMGKS(
        p.A, p.b, p.L, n_iter=80, delta=p.noise_norm, prob_dims=(24, 24, 1), epsilon=0.01, **options
    )
    assert distance(x[:, 0], p.x_true) < 0.15


def test_group_sparsity_is_stationary():
    p = problems.dynamic_ct(8, frames=3, angles=6)
    x = compat.MMGKS(p.A, p.b, p.L, n_iter=400, regparam=0.1, GS="GS", prob_dims=(8, 8, 3))[0][:, 0]
    D = type(p.L)((8, 8)).tocsr()
    t = x.reshape(3, -1) @ D.T
    pull = 0.1 * (t / np.sqrt(np.sum(t**2, 0) + 0.1**2)) @ D
    assert distance(p.A.T @ (p.b - p.A @ x), pull.ravel()) < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("regparam", [0.5, "dp"])
def test_against_the_real_trips(p, regparam):
    trips = pytest.importorskip("trips.solvers.GKS")
    import pylops

    arguments = (
        pylops.MatrixMult(p.A),
        p.b[:, None],
        pylops.MatrixMult(p.L.tocsr()),
        3,
        60,
        regparam,
    )
    options = {"x_true": p.x_true[:, None], "delta": p.noise_norm, "explicitProj": True}
    (x, ours), (y, theirs) = compat.GKS(*arguments, **options), trips.GKS(*arguments, **options)
    assert (ours.keys(), ours["its"], x.shape) == (theirs.keys(), theirs["its"], y.shape)
    if regparam == "dp":
        assert np.linalg.norm(p.A @ x[:, 0] - p.b) == pytest.approx(1.01 * p.noise_norm)
        assert ours["regParam"] == pytest.approx(theirs["regParam"], rel=0.05)
    else:
        for key in ("xHistory", "relError", "Residual"):
            assert_allclose(ours[key], theirs[key], atol=1e-8)


@pytest.mark.parametrize("regparam", [1e-2, "gcv", "dp"])
@pytest.mark.parametrize("solver", [compat.GKS, compat.MMGKS])
def test_an_inexact_adjoint_warns_and_runs(solver, regparam):
    p = problems.deblur(32, psf=problems.motion_psf(5, 0), noise=0.02)
    flipped = Convolution(np.flip(p.A.psf), p.shape)  # The adjoint, but for the boundary.
    A = sla.LinearOperator(p.A.shape, p.A.matvec, flipped.matvec)
    with pytest.warns(UserWarning, match="not the transpose"):
        x, _ = solver(A, p.b, p.L, n_iter=30, regparam=regparam, delta=p.noise_norm)
    assert distance(x[:, 0], p.x_true) < distance(p.b, p.x_true)


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(
    "options",
    [
        {"atol": 1e-2, "btol": 1e-2},
        {"damp": 0.7, "iter_lim": 6, "calc_var": True},
        {"conlim": 5.0},
        {"iter_lim": 0},
        {"iter_lim": 4, "damp": 0.3, "x0": True},
    ],
    ids=str,
)
def test_lsqr_is_scipys(rng, shape, form, kind, options):
    A = form(rng.standard_normal(shape) + (kind is complex and 1j * rng.standard_normal(shape)))
    b, x0 = rng.standard_normal(shape[0]).astype(kind), rng.standard_normal(shape[1]).astype(kind)
    options = options | {"x0": x0 if "x0" in options else None}
    options["calc_var"] = "calc_var" in options and kind is float
    for ours, theirs in zip(compat.lsqr(A, b, **options), lsqr(A, b, **options), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("b", [[0, 0, 0], [1, 0, -1], [1, -1, 1], [1, 0.01, -1]], ids=str)
@pytest.mark.parametrize("tol", [1e-6, 0])
def test_lsqr_on_degenerate_data(b, tol):
    arguments = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]), np.array(b, float), 0.0, tol, tol
    ours, theirs = compat.lsqr(*arguments), lsqr(*arguments)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-12)
    assert ours[1] == theirs[1] or not tol
