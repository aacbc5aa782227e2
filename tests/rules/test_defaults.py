"""The default λ and eps, on ordinary problems in which a rule is easily misled."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

from reference import distance
from sgks_fast import Convolution, Discrepancy, Gradient, Lp, Poisson, problems, solve


def levelling(seed, rise, noise=0.1):
    """Differences of height between nearby stations, of which every eleventh is misread."""
    rng, count = np.random.default_rng(seed), 50
    first, step = np.indices((count, 5)).reshape(2, -1)
    first, second = first[first + step + 1 < count], (first + step + 1)[first + step + 1 < count]
    A = (np.eye(count)[second] - np.eye(count)[first])[:, 1:]
    heights = rise * np.arange(1, count) + rng.standard_normal(count - 1)
    b = rng.normal(A @ heights, noise)
    b[3::11] += 5
    return A, b, heights


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rise", [0.5, 30, 2000])
@pytest.mark.parametrize("lam", [0, "auto"])
def test_a_robust_fit_resists_outliers_beside_any_trend(seed, rise, lam):
    A, b, heights = levelling(seed, rise)
    result = solve(A, b, lam=lam, fidelity=Lp(1))
    assert result.converged
    assert np.abs(result.x - heights).max() < 1 < np.abs(solve(A, b, lam=0).x - heights).max()


def test_a_lower_eps_goes_on_in_the_same_history():
    (A, b, heights), seen = levelling(0, 2000, noise=0), []
    result = solve(A, b, lam=0, fidelity=Lp(1.05), callback=seen.append, x_true=heights)
    assert [state.iteration for state in seen] == list(range(result.iterations + 1))
    assert result.history.rre.size == result.iterations + 1
    assert np.abs(result.x - heights).max() < 0.05
    assert distance(solve(A, b, lam=0, fidelity=result.fidelity).x, result.x) < 1e-6


def test_eps_stays_where_x_meets_the_data(rng):
    """The residual is then no noise, and would fall as fast as eps."""
    A, b = rng.standard_normal((30, 80)), rng.standard_normal(30)
    first = solve(A, b, lam=1e-4, fidelity=Lp(1.05), maxiter=0).fidelity.eps
    result = solve(A, b, lam=1e-4, fidelity=Lp(1.05))
    assert result.converged and result.fidelity.eps == first > 100 * np.abs(A @ result.x - b).max()


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_centred_data_with_more_columns_than_rows(seed, groups, dtype):
    def centred(v):
        v = v.reshape(groups, 60 // groups, -1).astype(dtype)
        return np.squeeze((v - v.mean(1, keepdims=True)).reshape(60, -1))

    rng = np.random.default_rng(seed)
    X = centred(rng.normal(rng.standard_normal((60, 4)) @ rng.standard_normal((4, 300)), 0.3))
    clean = X @ rng.standard_normal(300) / 40
    y = centred(rng.normal(clean))
    assert norm(X @ solve(X, y).x - clean) < 0.7 * norm(y - clean)


@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")  # A square A leaves no noise to see.
@pytest.mark.parametrize("shape", [(100, 5), (40, 40), (30, 28)])
def test_exact_data_is_still_fitted(rng, shape):
    errors = []
    for _ in range(9):
        A, x = rng.standard_normal(shape) + 3 * np.eye(*shape), rng.standard_normal(shape[1])
        errors.append(distance(solve(A, A @ x).x, x))
    assert np.median(errors) < (1e-3 if shape[0] > shape[1] else 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_of_a_poor_prior_does_not_lower_lam(seed):
    p = problems.foxgood(150, noise=0.01, rng=seed)
    assert distance(solve(p.A, p.b).x, p.x_true) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("stations", [25, 80])
def test_few_data_are_not_fitted_exactly(stations):
    depth, east = np.mgrid[1:12, 0:40].reshape(2, -1) + 0.5
    places = np.linspace(0, 40, stations)[:, None]
    covariance = 1e-2 * (np.exp(-abs(places - places.T) / 3) + 0.1 * np.eye(stations))
    A = np.linalg.solve(np.linalg.cholesky(covariance), depth / ((places - east) ** 2 + depth**2))
    body = np.exp(-(((east - 17) / 4) ** 2) - ((depth - 5) / 2.5) ** 2)
    for seed in range(20):
        b = np.random.default_rng(seed).normal(A @ body)
        x = solve(A, b, Gradient((11, 40))).x
        assert norm(A @ x - b) > 0.1 * stations**0.5
        assert distance(x, body) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["auto", "lcurve"])
@pytest.mark.parametrize("seed", range(10))
def test_decay_times_that_cannot_be_negative(seed, rule):
    times, decades = np.linspace(1e-3, 1, 800), np.linspace(-3, 1, 70)
    A = np.exp(-times[:, None] / 10**decades)
    x = np.exp(-(((decades + 1.8) / 0.25) ** 2)) + np.exp(-(((decades + 0.5) / 0.3) ** 2))
    b = np.random.default_rng(seed).normal(A @ x, 0.01 * x.sum())
    assert distance(solve(A, b, Gradient(70, order=2), rule, bounds=(0, None)).x, x) < 0.6


@pytest.mark.parametrize("rule", ["auto", "lcurve"])
@pytest.mark.parametrize("weight", [1e4, 1e8])
@pytest.mark.parametrize("order", [0, 1])
def test_one_heavy_row_does_not_decide_lam(order, weight, rule):
    p, row = problems.phillips(120), np.full((1, 120), weight)
    L = p.L if order else None
    tied = solve(np.r_[p.A, row], np.r_[p.b, row @ p.x_true], L, rule)
    assert distance(tied.x, p.x_true) < 1.5 * distance(solve(p.A, p.b, L, rule).x, p.x_true)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_nor_does_it_in_a_large_problem(order):
    p, row = problems.ct(60, noise=0.03), np.full((1, 3600), 1e6)
    L = p.L if order else None
    tied = solve([p.A, row], [p.b, row @ p.x_true], L)
    assert distance(tied.x, p.x_true) < 1.1 * distance(solve(p.A, p.b, L).x, p.x_true)


@pytest.mark.slow
def test_a_slow_trend_in_a_long_record(rng):
    trend = np.sin(np.linspace(0, 5, 300_000))
    result = solve(sp.eye_array(trend.size), rng.normal(trend), Gradient(trend.size, order=2))
    assert result.converged and result.lam > 1e14 and distance(result.x, trend) < 0.011


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_compact_body_within_bounds_meets_the_discrepancy_or_says_that_it_jumps(seed, recwarn):
    """Rounding decides which local minima a run meets, and so which of the two happens."""
    depth, east = np.mgrid[0:10, 0:40].reshape(2, -1) + 0.5
    A = depth / ((np.linspace(0, 40, 35)[:, None] - east) ** 2 + depth**2)
    noise = np.random.default_rng(seed).normal(0, 0.02, 35)
    b, rule = A @ ((abs(east - 15) < 4) & (abs(depth - 4) < 2)) + noise, Discrepancy(norm(noise))
    result = solve(A, b, sp.diags_array(1 / depth), rule, penalty=Lp(0.5), bounds=(0, 1))
    excess = norm(A @ result.x - b) / (1.01 * norm(noise)) - 1
    jumps = any("jumps across" in str(each.message) for each in recwarn)
    assert result.converged and (-0.5 < excess < 0 if jumps else abs(excess) < 1e-3)


@pytest.mark.parametrize("noise", [0.7, 0.8, 0.9])
def test_a_discrepancy_within_a_jump_ends_near_its_lower_edge(noise):
    """(x − 1)² + 4λ√|x| has a minimum away from zero as long as its x is above 1/3."""
    with pytest.warns(UserWarning, match="jumps across"):
        result = solve(np.eye(1), [1.0], lam=Discrepancy(noise), penalty=Lp(0.5, eps=0.01))
    assert result.converged and 1 / 3 < result.x[0] < 0.5


@pytest.mark.slow
def test_bright_counts_on_a_black_background(rng):
    x = 1e7 * problems.shepp_logan(25).ravel().clip(0)
    A = Convolution(np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256, (25, 25))
    counts = rng.poisson((A @ x).clip(0))
    result = solve(A, counts, Gradient((25, 25)), fidelity=Poisson())
    lower = solve(A, counts, Gradient((25, 25)), result.lam / 30, fidelity=Poisson())
    assert result.converged and distance(result.x, x) < 1.2 * distance(lower.x, x)
