"""Units, a background and a few outliers change only what the mathematics says they change."""

import numpy as np
import pytest
import scipy.sparse as sp

from reference import distance
from sgks_fast import Discrepancy, Gradient, IsotropicTV, Lp, problems, solve

CHOICES = ["given", "auto", "gcv", "lcurve", "discrepancy"]


def case(seed):
    """A problem, an L as operator or matrix, and something in its null space."""
    rng, order = np.random.default_rng(seed), 1 + seed % 2
    p = [problems.gravity(90, rng=seed), problems.ct(20, angles=30, noise=0.05, rng=seed)][
        seed // 2 % 2
    ]
    L = Gradient(p.shape, order=order)
    ramp = np.indices(p.shape)[-1].ravel() / p.shape[-1]
    return p, L.tocsr() if seed >= 4 else L, rng.uniform(1e2, 1e4) * (1 + (order - 1) * ramp)


def choice(name, p, data=1.0, lam=1.0):
    return {"given": lam * p.lam, "discrepancy": Discrepancy(data * p.noise_norm)}.get(name, name)


def alike(first, second, x, lam=1.0):
    assert first.converged
    assert second.converged
    assert second.lam == pytest.approx(lam * first.lam, rel=0.03)
    assert abs(second.iterations - first.iterations) <= 10 + 0.25 * first.iterations
    assert distance(x, first.x) < 5e-3


@pytest.mark.slow
@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", CHOICES)
def test_a_background(seed, name):
    p, L, background = case(seed)
    plain, raised = (solve(p.A, b, L, choice(name, p)) for b in (p.b, p.b + p.A @ background))
    alike(plain, raised, raised.x - background)


@pytest.mark.slow
@pytest.mark.usefixtures("search")
@pytest.mark.parametrize("seed", range(4, 8))
@pytest.mark.parametrize("name", CHOICES)
def test_units(seed, name):
    (p, L, _), (a, c, d) = case(seed), 10 ** np.random.default_rng(seed).uniform(-8, 8, 3)
    scaled = solve(a * p.A, c * p.b, d * L, choice(name, p, c, (a / d) ** 2))
    alike(solve(p.A, p.b, L, choice(name, p)), scaled, scaled.x * a / c, (a / d) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("lam", [0.01, "auto"])
def test_an_lp_penalty_with_a_background_and_other_units(seed, lam):
    p, L, background = case(seed)
    plain = solve(p.A, p.b, L, lam, penalty=Lp(1))
    b, scaled = 1e-6 * (p.b + p.A @ background), lam if lam == "auto" else lam * 1e-3
    other = solve(1e3 * p.A, b, L, scaled, penalty=Lp(1))
    assert other.penalty.eps == pytest.approx(1e-9 * plain.penalty.eps, rel=0.01)
    assert plain.converged
    assert other.converged
    assert other.lam == pytest.approx(1e-3 * plain.lam, rel=0.1)
    assert distance(1e9 * other.x - background, plain.x) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 7, 9])
@pytest.mark.parametrize("lam", [0.6, "auto"])
def test_outliers(seed, lam):
    rng, clean = np.random.default_rng(seed), 5 + np.kron(np.eye(4), np.ones((10, 10)))
    A = sp.eye_array(1600)
    L = Gradient((40, 40))
    b = clean.ravel() + 0.05 * rng.standard_normal(1600)
    terms = {"penalty": IsotropicTV(), "fidelity": Lp(1)}
    plain = solve(A, b, L, lam, **terms)
    b[rng.choice(1600, 8)] = 10 ** rng.uniform(3, 9, 8)
    spoilt = solve(A, b, L, lam, **terms)
    assert spoilt.converged
    assert spoilt.lam == pytest.approx(plain.lam, rel=0.5)
    assert distance(spoilt.x - 5, clean.ravel() - 5) < 0.15
