"""ℓp–ℓq against SciPy's L-BFGS-B on the objective written out."""

import numpy as np
import pytest
import scipy.optimize

from reference import difference_matrix, distance, minimiser
from sgks_fast import SGKS, Discrepancy, Gradient, IsotropicTV, Lp, StopReason, problems, solve


def lp(t, term, pixels=None):
    """The value of a term, and its gradient in t. `pixels` gives the group of each entry."""
    if term is None:
        return np.vdot(t, t).real, 2 * t
    p, groups = getattr(term, "p", 1), np.arange(t.size) if pixels is None else pixels
    count = t.size if pixels is None else pixels.max() + 2  # The last pixel has no difference.
    squares = np.bincount(groups, np.abs(t) ** 2, count) + term.eps**2
    return 2 / p * np.sum(squares ** (p / 2)), 2 * t * squares[groups] ** (p / 2 - 1)


def compare(A, b, shape, result):
    """The objective of the result, and the least that L-BFGS-B finds."""
    L = difference_matrix(shape)
    L.eliminate_zeros()
    isotropic = isinstance(result.penalty, IsotropicTV)
    pixels = np.minimum.reduceat(L.indices, L.indptr[:-1]) if isotropic else None

    def function(x):
        x = x.view(result.x.dtype)
        (fit, u), (rough, v) = lp(A @ x - b, result.fidelity), lp(L @ x, result.penalty, pixels)
        return fit + result.lam * rough, (A.T @ u + result.lam * (L.T @ v)).view(float)

    options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-13, "gtol": 0}
    start = np.zeros_like(result.x).view(float)
    best = scipy.optimize.minimize(function, start, jac=True, method="L-BFGS-B", options=options)
    return function(result.x.view(float))[0], best.fun


@pytest.fixture(scope="module")
def ct():
    return problems.ct(24, angles=14)


@pytest.mark.parametrize("method", ["sgks", "gks", "cg", SGKS(max_basis=2)], ids=str)
@pytest.mark.parametrize(
    "terms",
    [
        {"penalty": Lp(1, 0.003)},
        {"penalty": Lp(1.4, 0.01)},
        {"penalty": IsotropicTV(0.003)},
        {"fidelity": Lp(1, 0.05)},
        {"fidelity": Lp(1.2), "penalty": IsotropicTV(0.01)},
    ],
    ids=str,
)
def test_reaches_an_independent_minimum_and_never_rises(ct, method, terms):
    result = solve(ct.A, ct.b, ct.L, 0.1, method=method, **terms)
    ours, best = compare(ct.A, ct.b, ct.shape, result)
    assert result.converged
    assert ours == pytest.approx(best, rel=1e-5)
    assert result.objective == pytest.approx(ours, rel=1e-10)
    assert np.diff(result.history.objective).max() <= 1e-12 * ours


def test_space_time_and_complex_isotropic_tv(rng):
    p = problems.dynamic_ct(8, frames=3, angles=6)
    for b in (p.b, p.b + 1j * p.b[::-1]):
        result = solve(p.A, b, p.L, 0.05, penalty=IsotropicTV(0.01), x0=rng.random(192))
        ours, best = compare(p.A, b, p.shape, result)
        assert ours == pytest.approx(best, rel=1e-5)
        assert result.objective == pytest.approx(ours)


@pytest.mark.parametrize("q", [0.1, 0.5])
def test_nonconvex_penalties_descend_to_a_stationary_point(ct, q):
    result = solve(ct.A, ct.b, ct.L, 0.01, penalty=Lp(q, 0.02), tol=1e-8)
    pull = 0.01 * (ct.L.T @ lp(ct.L @ result.x, result.penalty)[1])
    assert result.converged
    assert np.diff(result.history.objective).max() <= 1e-12 * result.objective
    assert distance(2 * ct.A.T @ (ct.b - ct.A @ result.x), pull) < 1e-3


def test_exponent_two_is_tikhonov(ct):
    result = solve(ct.A, ct.b, ct.L, 0.1, penalty=Lp(2), fidelity=Lp(2), tol=1e-9)
    assert distance(result.x, minimiser(ct.A, ct.b, ct.L.tocsr(), 0.1)) < 1e-6


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_default_eps_follows_the_data(ct, scale):
    plain = solve(ct.A, ct.b, ct.L, 0.1, penalty=Lp(1.5))
    scaled = solve(ct.A, scale * ct.b, ct.L, 0.1 * scale**0.5, penalty=Lp(1.5))
    assert scaled.penalty.eps == pytest.approx(scale * plain.penalty.eps)
    assert distance(scaled.x / scale, plain.x) < 1e-3


def test_robust_fidelity_ignores_outliers(rng):
    p = problems.ct(24, angles=60)
    b = p.b + 100 * (rng.random(p.b.size) < 0.03)
    robust, plain = (solve(p.A, b, p.L, 0.3, fidelity=f).x for f in (Lp(1), None))
    assert distance(robust, p.x_true) < 0.1 * distance(plain, p.x_true)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["discrepancy", "gcv"])
def test_tv_with_a_rule_halves_the_error(rule):
    p = problems.ct(64, angles=30)
    result = solve(
        p.A, p.b, p.L, rule if rule == "gcv" else Discrepancy(p.noise_norm), penalty=IsotropicTV()
    )
    assert result.converged
    assert distance(result.x, p.x_true) < 0.5 * distance(solve(p.A, p.b, p.L).x, p.x_true)
    assert (
        distance(result.x, solve(p.A, p.b, p.L, result.lam, penalty=IsotropicTV(), tol=1e-8).x)
        < 3e-3
    )
    if rule == "discrepancy":
        assert np.linalg.norm(p.A @ result.x - p.b) == pytest.approx(1.01 * p.noise_norm, rel=1e-3)


@pytest.mark.parametrize("factor", [0.3, 1e4])
def test_tv_reports_an_unreachable_discrepancy(factor):
    p = problems.seismic(12)
    result = solve(p.A, p.b, p.L, Discrepancy(factor * p.noise_norm), penalty=Lp(1))
    assert result.stop_reason is StopReason.DISCREPANCY_UNREACHABLE


@pytest.mark.parametrize(
    "terms", [{"penalty": Lp(1)}, {"fidelity": Lp(1)}, {"penalty": IsotropicTV()}]
)
def test_zero_data_and_the_smallest_shape(terms):
    for b, expected in (([0.0], 0), ([4.0], 2)):
        result = solve([[2.0]], b, Gradient(1), 1, **terms)
        assert result.converged
        assert result.x == pytest.approx(expected, abs=1e-6)
