"""A magnetotelluric sounding, whose tangent at a poor start says little of the solution."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import least_squares

from sgks_fast import Discrepancy, Gradient, Lp, Nonlinear, solve
from soundings import N, forward, jacobian, sounding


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
    assert far.converged and far.evaluations < 80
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


@pytest.mark.parametrize("seed", range(3))
def test_a_blocky_inversion_from_a_half_space(seed):
    (truth, b, noise), model = sounding(seed), Nonlinear(forward, jacobian)
    x0 = np.full(N, truth.mean() + np.log(100) * (-1) ** seed)
    result = solve(model, b, Gradient(N), Discrepancy(noise), x0=x0, penalty=Lp(1))
    assert result.converged and np.std(result.x - truth) < np.std(truth)
