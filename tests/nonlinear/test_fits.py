"""Curve fits from the starts that people give, against SciPy's `least_squares`."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import least_squares

import fits
from sgks_fast import Gradient, Nonlinear, StopReason, solve

T = np.linspace(0, 10, 100)


def two_decays(p):
    return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T)


def growth(p):
    return p[0] / (1 + np.exp(-p[1] * (T - p[2])))


@pytest.mark.parametrize("differences", [False, True])
def test_seeded_fits_get_there_and_converge_only_at_a_minimum(differences):
    reached = 0
    for fit in map(fits.draw, range(54)):
        model = Nonlinear(fit.forward, None if differences else fit.jacobian)
        result = solve(model, fit.b, lam=0, x0=fit.x0)
        reached += result.objective < 1.001 * fit.polished(fit.truth)
        assert not result.converged or result.objective < 1.001 * fit.polished(result.x)
    assert reached >= 48


@pytest.mark.parametrize(
    ("forward", "truth", "x0"),
    [
        (growth, [20, 0.8, 4], [1, 1, 1]),  # A plateau is one long step away.
        (two_decays, [3, 2, 1, 0.3], [1, 1, 1, 1]),  # Equal starts lead to a saddle.
        (two_decays, [3, 2, 1, 0.3], [5, 1, 1, 0.5]),  # The Jacobian turns singular.
        (lambda p: p[0] + p[1] * np.sin(T + p[2]), [1e-9, 3e-8, 0.4], [0, 0, 0]),
    ],
)
def test_awkward_starts(rng, forward, truth, x0):
    b = rng.normal(clean := forward(np.array(truth)), 0.01 * clean.max())
    least = norm(least_squares(lambda p: (forward(p) - b) / b.max(), truth, x_scale=truth).fun)
    result = solve(Nonlinear(forward), b, lam=0, x0=x0)
    assert result.converged and result.objective < 1.001 * (least * b.max()) ** 2


def test_a_maximum_is_left():
    model = Nonlinear(lambda x: x**2, lambda x: np.diag(2 * x))
    result = solve(model, np.ones(30), Gradient(30), 0.1)
    assert result.converged and np.allclose(abs(result.x), 1, atol=0.01)


def test_differences_stay_within_the_bounds():
    def forward(p):
        assert 0 <= p[0] <= 1 and 0 <= p[1] <= 1e-12
        return np.sqrt([p[0], 1e12 * p[1]])

    result = solve(Nonlinear(forward), [2.0, 0.5], lam=0, x0=[1, 1e-12], bounds=(0, [1, 1e-12]))
    assert result.converged and result.x == pytest.approx([1, 2.5e-13], rel=1e-3, abs=0)


def test_differences_of_a_model_in_single_precision():
    b = growth([20, 0.8, 4])
    result = solve(Nonlinear(lambda p: growth(p).astype("f")), b, lam=0, x0=[10, 1, 3])
    assert result.x == pytest.approx([20, 0.8, 4], rel=1e-4)


def test_a_plateau_is_no_minimum():
    """The curve has risen long before the first datum, so only its height has any effect."""

    def jacobian(p):
        return np.transpose([growth(p + 1e-20j * e).imag * 1e20 for e in np.eye(3)])

    result = solve(Nonlinear(growth, jacobian), growth([20, 0.8, 4]), lam=0, x0=[1, 9, -40])
    assert result.stop_reason is StopReason.PLATEAU


@pytest.mark.parametrize("seed", [*range(6), 5132, 5144])
def test_underdetermined_runs_are_as_near_as_they_say(seed):
    case = fits.underdetermined(seed)
    result = solve(case.model, case.b, None, case.lam, x0=case.x0)
    assert result.converged and norm(result.x - case.polished(result.x)) < 3.2e-3 * norm(result.x)


@pytest.mark.parametrize("centre", [20, 31, 90])
def test_nor_is_a_peak_far_from_the_data(centre):
    def peak(p):
        return p[0] * np.exp(-((T - p[1]) ** 2))

    def jacobian(p):
        return np.transpose([peak(p) / p[0], 2 * (T - p[1]) * peak(p)])

    for model in Nonlinear(peak), Nonlinear(peak, jacobian):
        result = solve(model, peak([2, 4]), lam=0, x0=[1, centre])
        assert result.converged == (result.objective < 1e-6)
