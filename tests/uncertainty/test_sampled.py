"""Error bars from perturbed solves, against SciPy's solves and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import LinearConstraint, curve_fit, isotonic_regression, nnls
from scipy.sparse.linalg import LinearOperator

import bands
from sgks_fast import Convolution, Gradient, IsotropicTV, Lp, Nonlinear, Poisson, Solver

POSITIVE = (0, None)


@pytest.mark.parametrize("n", [12, 300])
def test_a_sample_is_a_perturbed_solve_within_the_bounds(rng, n):
    A, weights, reference = rng.random((n + 5, n)), rng.uniform(1, 2, n + 5), rng.random(n) / 9
    b, D = A @ rng.normal(size=n).clip(0), np.diff(np.eye(n), axis=0)
    solver = Solver(A, Gradient(n), bounds=POSITIVE, weights=weights, reference=reference)
    samples = solver.posterior(b, 4.0, 0.5).samples(3, rng=7)
    data = np.r_[weights * b, 2 * D @ reference]
    for sample, e in zip(
        samples, np.random.default_rng(7).normal(size=(3, data.size)), strict=True
    ):
        x = nnls(np.vstack([weights[:, None] * A, 2 * D]), data + 0.5 * e)[0]
        assert np.linalg.norm(sample - x) < 0.01 * np.linalg.norm(x) and sample.min() >= 0


def test_or_within_the_inequalities(rng):
    b, rising = np.linspace(0, 1, 15) ** 2, LinearConstraint(Gradient(15).tocsr(), 0, np.inf)
    samples = Solver(np.eye(15), constraints=rising).posterior(b, 0.25, 0.1).samples(3, rng=7)
    for sample, e in zip(samples, np.random.default_rng(7).normal(size=(3, 2, 15)), strict=True):
        centre = (b + 0.1 * e[0] + 0.05 * e[1]) / 1.25
        assert_allclose(sample, isotonic_regression(centre).x, atol=3e-3)


def test_under_l1_only_b_is_perturbed():
    b = np.array([3.0, 0.9, -0.2, -5.0])
    samples = Solver(np.eye(4), penalty=Lp(1)).posterior(b, 1.0, 0.3).samples(50, rng=7)
    noisy = b + 0.3 * np.random.default_rng(7).normal(size=(50, 4))
    assert_allclose(samples, noisy - noisy.clip(-1, 1), atol=1e-9)


def test_a_band_at_a_bound_is_a_cut_gaussian():
    posterior = Solver(np.eye(3), bounds=POSITIVE).posterior([-1.0, 0.5, 9.0], 0, noise=1.0)
    low, high = posterior.interval(0.9)
    assert_allclose([low, high], [[0, 0, 7.36], [0.64, 2.14, 10.64]], atol=0.15)
    assert_allclose(posterior.covariance().diagonal(), posterior.std() ** 2)
    assert posterior.std(of=[0, 0, 2]) == pytest.approx([2], rel=0.05)
    with pytest.raises(ValueError, match="resolution needs"):
        posterior.resolution(0)
    with pytest.raises(ValueError, match="below 1"):
        posterior.interval(95)


@pytest.mark.parametrize("gain", [1.0, 1e-6])
def test_counts_have_their_own_variance(rng, gain):
    counts = rng.poisson([2.0, 400.0], (60, 2))
    A = np.tile(np.eye(2), (60, 1))
    posterior = Solver(A, fidelity=Poisson()).posterior(gain * counts.ravel(), 0)
    assert posterior.noise == pytest.approx(gain**0.5, rel=0.2)
    assert_allclose(posterior.std(), gain * (counts.mean(0) / 60) ** 0.5, rtol=0.25)


def test_the_noise_and_the_dof_of_a_bounded_fit(rng):
    A = rng.standard_normal((90, 40))
    b = rng.normal(A @ rng.normal(size=40).clip(0), 0.01)
    posterior = Solver(A, bounds=POSITIVE).posterior(b, 0)
    assert posterior.dof == pytest.approx(np.count_nonzero(posterior.result.x), rel=0.1)
    assert posterior.noise == pytest.approx(0.01, rel=0.2)


def test_a_robust_fit_ignores_outliers(rng):
    b = rng.normal(1e4, 0.1, 101)
    b[:5] += 500
    posterior = Solver(np.ones((101, 1)), fidelity=Lp(1)).posterior(b, 0)
    assert 0.006 < posterior.std()[0] < 0.025


def test_a_narrow_posterior_is_not_lost_in_the_error_of_the_solves(rng):
    x = np.pad(1 + rng.random((14, 14)), 3)
    A = Convolution(np.outer([1, 6, 1], [1, 6, 1]) / 64, x.shape)
    solver = Solver(A, Gradient(x.shape))
    free = solver.posterior(A @ x.ravel(), 1e-6, 1e-5).std()
    bounded = (
        solver.posterior(A @ x.ravel(), 1e-6, 1e-5, bounds=POSITIVE).samples(12).std(0, ddof=1)
    )
    assert np.mean((bounded / free)[x.ravel() > 0]) == pytest.approx(0.95, abs=0.1)


def test_a_complex_x_has_an_interval_for_each_part():
    b, L = np.repeat([1 + 2j, 5 - 1j], 6), Gradient(6 * 2)
    posterior = Solver(np.eye(12), L, penalty=IsotropicTV()).posterior(b, 0.01, 0.2)
    low, high = posterior.interval()
    assert np.mean(high - low) == pytest.approx((1 + 1j) * 3.92 * 0.2 / 2**0.5, rel=0.15)


@pytest.mark.parametrize("kind", [float, complex])
def test_the_covariance_and_interval_of_a_gaussian(rng, kind):
    A = (rng.normal(size=(9, 4)) + (kind is complex and 1j * rng.normal(size=(9, 4)))) * [
        1,
        9,
        1,
        1,
    ]
    posterior = Solver(A).posterior(A.sum(1), 2.0, 0.1)
    assert_allclose(posterior.covariance(), 0.01 * np.linalg.inv(A.conj().T @ A + 2 * np.eye(4)))
    reach = stats.norm.ppf(0.75) * posterior.std() / (2**0.5 if kind is complex else 1)
    assert_allclose(posterior.interval(0.5)[1].real, posterior.result.x.real + reach)


@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_the_covariance_of_a_curve_fit_is_scipys(rng, bounds):
    def curve(t, height, rate):
        return height * np.exp(-rate * t)

    t = np.linspace(0, 4e-3, 50)
    b = rng.normal(curve(t, 2e-6, 900), 2e-8)
    solver = Solver(Nonlinear(lambda p: curve(t, *p)), x0=[1e-6, 500], bounds=bounds)
    assert_allclose(
        solver.posterior(b, 0).covariance(), curve_fit(curve, t, b, [2e-6, 900])[1], rtol=0.01
    )


def test_a_nonlinear_model_at_a_bound():
    posterior = Solver(Nonlinear(np.exp), x0=[1.0, 1.0], bounds=POSITIVE).posterior(
        [0.9, 5], 0, 0.2
    )
    noisy = [0.9, 5] + 0.2 * np.random.default_rng(7).normal(size=(9, 2))
    assert_allclose(posterior.samples(9, rng=7), np.log(noisy.clip(1)), atol=5e-3)
    assert not posterior.linearized


def test_later_changes_to_b_and_to_a_jacobians_state_change_nothing(rng):
    K, state = rng.random((12, 5)), {}

    def jacobian(x):
        state["J"] = K * np.exp(x)
        return LinearOperator(
            K.shape, lambda v: state["J"] @ v, lambda r: r @ state["J"], dtype=float
        )

    solver, b = Solver(Nonlinear(lambda x: K @ np.exp(x), jacobian), x0=np.zeros(5)), K.sum(1)
    first, bounded = solver.posterior(b, 0.1, 1.0), solver.posterior(b, 0.1, 1.0, bounds=POSITIVE)
    samples, b[:] = bounded.samples(2), 20 * b
    solver.solve(b, 0.1)
    assert_allclose(first.covariance(), np.linalg.inv(K.T @ K + 0.1 * np.eye(5)), rtol=1e-3)
    assert_allclose(bounded.samples(2), samples)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")
@pytest.mark.parametrize(("draw", "count"), [(bands.decays, 30), (bands.counts, 6)])
def test_bands_hold_the_truth(draw, count):
    cases = map(draw, range(count))
    shares = [bands.held(Solver(A, L, **more).posterior(b), x) for A, b, L, x, more in cases]
    assert np.mean(shares) > 0.88
