"""Rules for λ, against a dense computation on a fine grid."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from reference import distance, ill_posed, minimiser
from sgks_fast import Discrepancy, Gradient, StopReason, problems, solve, solve_path

CASES = [(name, noise) for name in ("deblur", "ct", "seismic") for noise in (0.001, 0.01, 0.05)]


def curves(A, b, L, lams):
    """x, ‖Ax − b‖², ‖Lx‖² and GCV at each λ."""
    middle = lams[len(lams) // 2]
    fit, X = scipy.linalg.eigh((A.T @ A).toarray(), (A.T @ A + middle * L.T @ L).toarray())
    diagonal = fit + np.outer(lams / middle, np.maximum(1 - fit, 0))
    xs = (A.T @ b) @ X / diagonal @ X.T
    misfit, roughness = np.sum((xs @ A.T - b) ** 2, 1), np.sum((xs @ L.T) ** 2, 1)
    return xs, misfit, roughness, misfit / (len(b) - np.sum(fit / diagonal, 1)) ** 2


@functools.cache
def case(name, noise):
    p = getattr(problems, name)({"deblur": 34, "ct": 34, "seismic": 20}[name], noise=noise)
    lams = p.lam * np.geomspace(1e-5, 1e5, 1001)
    return p, lams, *curves(p.A.tocsr(), p.b, p.L.tocsr(), lams)


@pytest.mark.parametrize(("name", "noise"), CASES)
def test_discrepancy(name, noise):
    p, lams, _, misfit, *_ = case(name, noise)
    result = solve(p.A, p.b, p.L, Discrepancy(p.noise_norm))
    assert result.converged
    assert np.linalg.norm(p.A @ result.x - p.b) == pytest.approx(1.01 * p.noise_norm, rel=6e-6)
    assert result.lam == pytest.approx(
        np.interp((1.01 * p.noise_norm) ** 2, misfit, lams), rel=0.05
    )
    assert result.history.lam[-1] == result.lam
    assert np.interp(result.lam, *result.criterion[1:]) == pytest.approx(1, rel=6e-6)


@pytest.mark.usefixtures("search")
@pytest.mark.parametrize(("name", "noise"), CASES)
@pytest.mark.slow
def test_gcv_minimises_the_true_gcv(name, noise):
    p, lams, xs, *_, gcv = case(name, noise)
    result = solve(p.A, p.b, p.L, "gcv")
    assert result.converged
    assert np.interp(result.lam, lams, gcv) < 1.03 * gcv.min()
    assert distance(result.x, p.x_true) < 1.25 * min(distance(x, p.x_true) for x in xs)
    assert distance(result.x, solve(p.A, p.b, p.L, result.lam, tol=1e-8).x) < 5e-3


@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_lcurve_finds_the_true_corner(noise):
    p, lams, _, misfit, roughness, _ = case("seismic", noise)
    du, dv = np.gradient(np.log([misfit, roughness]) / 2, axis=1)
    curvature = (du * np.gradient(dv) - np.gradient(du) * dv) / np.hypot(du, dv) ** 3
    result = solve(p.A, p.b, p.L, "lcurve")
    assert result.converged
    assert result.lam == pytest.approx(lams[200 + np.argmax(curvature[200:800])], rel=0.2)
    assert result.criterion.value.max() == pytest.approx(curvature[200:800].max(), rel=0.05)


@pytest.mark.parametrize("method", ["sgks", "gks"])
@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_rules_with_weights_x0_and_any_scale(rng, method, scale):
    (A, b), lams = ill_posed(30, 14, decades=4), np.geomspace(1e-10, 1, 1001)
    _, misfit, _, gcv = curves(sp.csr_array(A[5:]), b[5:], sp.eye_array(14, format="csr"), lams)
    options = {"method": method, "weights": np.arange(30) >= 5, "x0": rng.random(14)}
    for rule, expected in (
        ("gcv", lams[np.argmin(gcv)]),
        (Discrepancy(scale * 0.02, safety=1), np.interp(0.02**2, misfit, lams)),
    ):
        result = solve(scale * A, scale * b, None, rule, **options)
        assert result.converged
        assert result.lam / scale**2 == pytest.approx(expected, rel=0.1)


def test_discrepancy_from_a_relative_level():
    p = case("ct", 0.05)[0]
    result = solve(p.A, p.b, p.L, Discrepancy(noise_level=0.05))
    assert result.history.residual_norm[-1] == pytest.approx(1.01 * p.noise_norm, rel=0.01)


@pytest.mark.parametrize("size", [12, 40])
@pytest.mark.parametrize("factor", [0.3, 90, 1e4])
def test_an_unreachable_discrepancy_is_reported(size, factor):
    p = problems.seismic(size)
    result = solve(p.A, p.b, p.L, Discrepancy(factor * p.noise_norm))
    assert result.stop_reason is StopReason.DISCREPANCY_UNREACHABLE


@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", Discrepancy(1.0)])
def test_rules_on_zero_data(rule):
    result = solve(np.ones((3, 4)), np.zeros(3), Gradient(4), rule)
    assert not result.x.any()
    assert result.converged == isinstance(rule, str)


def test_gcv_on_exact_data_recovers_the_solution(rng):
    A, x = rng.standard_normal((40, 10)), rng.standard_normal(10)
    result = solve(A, A @ x)
    assert result.converged
    assert distance(result.x, x) < 1e-3


@pytest.mark.slow
def test_path_meets_the_tolerance_at_every_lambda():
    p, lams = case("ct", 0.01)[0], [1.0, 1e-3, 100.0, 0.03, 1.0]
    results = solve_path(p.A, p.b, p.L, lams, tol=1e-8)
    for lam, result in zip(lams, results, strict=True):
        assert (result.lam, result.converged) == (lam, True)
        assert distance(result.x, minimiser(p.A, p.b, p.L.tocsr(), lam)) < 1e-4
