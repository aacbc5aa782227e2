"""A magnetotelluric sounding, whose tangent at a poor start says little of the solution."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import least_squares

from sgks_fast import Discrepancy, Gradient, Nonlinear, solve

N = 41
THICKNESSES = 20 * 1.15 ** np.arange(N - 1)
OMEGA_MU = 8e-7 * np.pi**2 * np.logspace(-2, 3.5, 27)
SIGMA = np.repeat([0.04, 0.02], 27)


def forward(x):
    """The log of the apparent resistivity, and the phase, over layers of conductivity exp(x)."""
    with np.errstate(all="ignore"):
        waves = np.sqrt(1j * OMEGA_MU * np.exp(x.T)[..., None])
        own = 1j * OMEGA_MU / waves
        z = own[-1]
        for i in reversed(range(N - 1)):
            t = np.tanh(waves[i] * THICKNESSES[i])
            z = own[i] * (z + own[i] * t) / (own[i] + z * t)
        return np.concatenate([np.log(abs(z) ** 2 / OMEGA_MU), np.angle(z)], axis=-1) / SIGMA


def jacobian(x):
    return (forward(x + 1e-6 * np.eye(N)) - forward(x - 1e-6 * np.eye(N))).T / 2e-6


def sounding(seed):
    rng = np.random.default_rng(seed)
    truth = np.repeat(rng.normal(-4.5, 1.5, 6), 7)[:N]
    noise = rng.standard_normal(SIGMA.size)
    return truth, forward(truth) + noise, norm(noise)


@pytest.mark.filterwarnings("ignore:lam = .* is doubtful")
@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", "discrepancy"])
@pytest.mark.parametrize(
    ("seed", "start"),
    [(10, -12.8)]
    + [pytest.param(*each, marks=pytest.mark.slow) for each in [(2, -11.1), (8, -9.6), (27, 2.9)]],
)
def test_a_rule_ends_where_it_would_from_the_truth(rule, seed, start):
    truth, b, noise = sounding(seed)
    lam = Discrepancy(noise) if rule == "discrepancy" else rule
    far, near = (
        solve(Nonlinear(forward, jacobian), b, Gradient(N), lam, x0=x0)
        for x0 in (np.full(N, start), truth)
    )
    assert far.converged and far.evaluations < 50
    assert norm(far.x - truth) < 1.2 * norm(near.x - truth)


def test_a_curved_valley_takes_about_as_many_calls_as_a_trust_region():
    b, L, x0, lam = sounding(0)[1], Gradient(N), np.full(N, -7.0), 0.03
    D = lam**0.5 * L.tocsr().toarray()
    peer = least_squares(
        lambda x: np.r_[forward(x) - b, D @ x], x0, lambda x: np.vstack([jacobian(x), D])
    )
    result = solve(Nonlinear(forward, jacobian), b, L, lam, x0=x0)
    assert result.converged and result.objective == pytest.approx(2 * peer.cost, rel=1e-4)
    assert result.evaluations < 1.5 * peer.nfev
