"""The searches for λ away from the paper's problems: global optima, real noise, and doubt."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from quality import TEXTBOOK, least_rre, noisy_blurs, textbook_runs
from reference import difference_matrix, distance, ill_posed, minimiser
from sgks_fast import Discrepancy, Gradient, IsotropicTV, Lp, StopReason, problems, solve


def dense_gcv(A, b, L, lam):
    Q = np.linalg.qr(np.vstack([A, lam**0.5 * L]))[0][: len(A)]
    return np.sum((b - Q @ (Q.T @ b)) ** 2) / (len(A) - np.sum(Q**2)) ** 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # The errors are counted.
def test_the_textbook_problems_with_no_lam():
    bad, runs = 0, list(textbook_runs(150, draws=1))
    for p, least in runs:
        result = solve(p.A, p.b, p.L)
        assert result.converged
        bad += distance(result.x, p.x_true) > 3 * least + 0.03
    assert bad <= len(runs) / 25


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # Plain GCV has rival minima.
def test_gcv_is_global(name, order):
    p, L = getattr(problems, name)(60), difference_matrix((60,), order=order).toarray()
    result = solve(p.A, p.b, L, "gcv")
    least = min(dense_gcv(p.A, p.b, L, lam) for lam in np.geomspace(1e-14, 1e8, 90))
    assert result.converged
    assert dense_gcv(p.A, p.b, L, result.lam) < 1.001 * least


@pytest.mark.slow
@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("rule", ["auto", "gcv"])
@pytest.mark.parametrize("name", ["phillips", "gravity"])
def test_the_optimum_may_lie_many_decades_above_the_ripples(name, rule):
    p = getattr(problems, name)(400)
    result = solve(p.A, p.b, Gradient(400, order=2), rule)
    assert result.converged
    assert distance(result.x, p.x_true) < 0.06


@pytest.mark.parametrize("rule", ["auto", "gcv"])
def test_a_fine_signal_beyond_a_first_optimum(rng, rule):
    t = np.linspace(0, 1, 20_000)
    x = np.sin(6 * t) + 0.3 * np.sin(3000 * t)
    b = x + 0.1 * rng.standard_normal(t.size)
    result = solve(sp.eye_array(t.size), b, Gradient(t.size, order=2), rule)
    assert result.converged
    assert distance(result.x, x) < 0.07


def test_gcv_with_columns_in_any_units(rng):
    units = 10.0 ** rng.uniform(0, 8, 10)
    A = rng.standard_normal((200, 10))
    b, A = A @ rng.standard_normal(10) + rng.standard_normal(200), A * units
    least = min(dense_gcv(A, b, np.eye(10), lam) for lam in np.geomspace(1e-4, 1e20, 100))
    assert dense_gcv(A, b, np.eye(10), solve(A, b, lam="gcv").lam) < 1.001 * least


@pytest.mark.parametrize("name", ["foxgood", "shaw", "gravity"])
def test_the_corner_is_the_sharpest_bend(name):
    p, L, lams = getattr(problems, name)(80), difference_matrix((80,)), np.geomspace(1e-9, 1e5, 281)
    xs = np.array([minimiser(p.A, p.b, L, lam) for lam in lams])
    norms = np.linalg.norm(xs @ p.A.T - p.b, axis=1), np.linalg.norm(xs @ L.T, axis=1)
    du, dv = np.gradient(np.log(norms), axis=1)
    curvature = (du * np.gradient(dv) - np.gradient(du) * dv) / np.hypot(du, dv) ** 3
    assert solve(p.A, p.b, p.L, "lcurve").lam == pytest.approx(lams[curvature.argmax()], rel=0.15)


@pytest.mark.usefixtures("search")
def test_a_curve_without_a_corner_has_no_optimum(rng):
    result = solve(np.eye(40), rng.standard_normal(40), None, "lcurve")
    assert result.stop_reason is StopReason.NO_OPTIMUM


@pytest.mark.slow
@pytest.mark.parametrize("index", range(12))
def test_noise_that_is_not_white(index):
    p = list(noisy_blurs(0.16))[index][2]
    result = solve(p.A, p.b, p.L)
    assert result.converged
    assert distance(result.x, p.x_true) < 1.5 * least_rre(p, result.lam)


@pytest.mark.slow
@pytest.mark.parametrize("psf", [[[1.0]], np.outer([1, 6, 1], [1, 6, 1]) / 64])
@pytest.mark.parametrize("noise", [0.05, 0.4])
@pytest.mark.parametrize("penalty", [IsotropicTV(), Lp(1)])
def test_total_variation_for_denoising_and_mild_blur(psf, noise, penalty):
    p = problems.deblur(image=problems.shepp_logan(48), psf=psf, noise=noise)
    result = solve(p.A, p.b, p.L, penalty=penalty)
    assert result.converged
    assert distance(result.x, p.x_true) < 1.25 * least_rre(p, result.lam, penalty=penalty)


def test_doubtful_choices_warn(rng):
    with pytest.warns(UserWarning, match="is flat.*give lam or a Discrepancy"):
        solve(np.eye(50), rng.standard_normal(50))
    p = problems.shaw(rng=0)
    with pytest.warns(UserWarning, match="about as good at lam"):
        solve(p.A, p.b, p.L, "gcv")
    A, b = ill_posed(200, 20)
    least = np.linalg.norm(A @ minimiser(A, b, None, 0) - b)
    with pytest.warns(UserWarning, match="close to the least residual") as caught:
        solve(A, b, None, Discrepancy(1.001 * least, safety=1))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "make", [problems.ct, problems.deblur, problems.seismic, problems.phillips]
)
def test_ordinary_choices_do_not_warn(make):
    p = make(150 if make is problems.phillips else 24)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(p.A, p.b, p.L).converged
        assert solve(p.A, p.b, p.L, Discrepancy(p.noise_norm)).converged


@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", Discrepancy(noise_level=0.01)])
@pytest.mark.parametrize("terms", [{}, {"penalty": IsotropicTV()}, {"fidelity": Lp(1)}], ids=str)
def test_no_data(rule, terms):
    p = problems.ct(8)
    result = solve(p.A, 0 * p.b, p.L, rule, **terms)
    assert result.converged
    assert not result.x.any()


@pytest.mark.parametrize("terms", [{}, {"penalty": IsotropicTV()}], ids=str)
def test_data_that_is_all_background(terms):
    p = problems.ct(16)
    result = solve(p.A, p.A @ np.full(256, 7.0), p.L, **terms)
    assert result.converged
    assert result.x == pytest.approx(7)


@pytest.mark.parametrize("terms", [{}, {"penalty": IsotropicTV()}], ids=str)
def test_denoising_a_volume(rng, terms):
    """Here λ damps all modes about alike, yet GCV can tell signal from noise."""
    x = np.kron(rng.random((3, 3, 3)), np.ones((8, 8, 8))).ravel()
    b = x + 0.4 * rng.standard_normal(x.size)
    assert distance(solve(sp.eye_array(x.size), b, Gradient((24,) * 3), **terms).x, x) < 0.25
