"""The unit of each unknown, and a constant that L does not see, decide nothing."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from reference import PROMISE, distance
from sgks_fast import Discrepancy, Gradient, IsotropicTV, Lp, Nonlinear, Poisson, Solver, solve

pytestmark = pytest.mark.filterwarnings("ignore:lam = .* is doubtful")


def draw(seed, n=None):
    """A curve, its data, and any mixture of terms, bounds, constraints and rules."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(20, 70))
    m, t = int(n * rng.uniform(0.6, 2)), np.linspace(0, 1, n)
    A = np.exp(-(((np.linspace(0, 1, m)[:, None] - t) * n / 2) ** 2))
    A += 0.3 * (rng.random((m, n)) < 5 / n)
    truth = np.maximum(np.sin(9 * t), 0) + (t > 0.6) + 0.1
    noise = 0.1 * rng.standard_normal(m)

    def pick(*options):
        return options[rng.integers(len(options))]

    L = pick(*(Gradient(n, order=k).tocsr() for k in (1, 1, 2)), sp.eye_array(n, format="csr"))
    fidelity = pick(None, None, Lp(1, 0.03), Lp(1.5, 0.03), Poisson(2.0))
    rule = pick("auto", "gcv", Discrepancy(float(np.linalg.norm(noise)) * 1.5))
    C = np.vstack([np.ones(n), np.eye(n)[rng.integers(n)]])
    return SimpleNamespace(
        A=A,
        b=A @ truth + noise + 2.0 * isinstance(fidelity, Poisson),
        L=L,
        lam=pick(rule, *10 ** rng.uniform(-4, 0, 2)),
        terms={"fidelity": fidelity, "penalty": pick(None, Lp(1, 0.01), Lp(1.3, 0.01))},
        bounds=pick((-np.inf, np.inf), (0.2, np.inf), (0.2, 1.8)),
        constraints=pick(None, None, (C, C @ truth.clip(0.3, 1.7))),
        form=pick(np.asarray, np.asarray, sp.csr_array, aslinearoperator),
        units=10 ** rng.uniform(-12, 12, n),
        level=10 ** rng.uniform(3, 7) * (L.shape[0] < n),
    )


def solved(p, units=1.0, level=0.0, **options):
    """x in the plain units, from the problem for (x + level)/units; and the result."""
    units = np.broadcast_to(units, p.A.shape[1])
    counts = isinstance(p.terms["fidelity"], Poisson)  # A level would change their noise.
    if counts and level:
        options["reference"], level = np.full(units.size, level) / units, 0.0
    if p.constraints:
        d = p.constraints[1] + level * p.constraints[0].sum(1)
        options["constraints"] = LinearConstraint(p.constraints[0] * units, d, d)
    options["bounds"] = [(side + level) / units for side in p.bounds]
    L, b = p.L @ sp.diags_array(units).tocsr(), p.b + level * p.A.sum(1)
    result = solve(p.form(p.A * units), b, L, **{"lam": p.lam} | p.terms | options)
    assert (options["bounds"][0] <= result.x).all() and (result.x <= options["bounds"][1]).all()
    return result.x * units - level, result


def check(p, change):
    x, result = solved(p, **{name: getattr(p, name) for name in change.split()})
    plain = solved(p)[1]
    assert result.converged or not plain.converged
    if result.converged:
        assert distance(x, solved(p, lam=result.lam, tol=1e-10)[0]) < PROMISE
    if plain.converged:
        assert result.lam == pytest.approx(plain.lam, rel=0.2) or distance(x, plain.x) < 0.03


@pytest.mark.parametrize("change", ["units", "level", "units level"])
@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 60))]
)
def test_every_term_with_bounds_constraints_and_rules(seed, change):
    check(draw(seed), change)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_problem_that_is_iterated(iterating, seed):
    p = draw(seed, 1200)
    p.lam, p.form = 0.1, sp.csr_array
    p.A *= p.A > 1e-6
    check(p, "units level" if p.L.shape[0] >= 1199 else "units")


@pytest.mark.parametrize("fidelity", [None, Poisson(0.01)], ids=str)
def test_a_constant_in_the_reference_under_isotropic_tv(fidelity):
    rng = np.random.default_rng(13)
    A = rng.random((24, 49)) * (rng.random((24, 49)) < 0.15)
    b, prior = rng.poisson(A @ np.full(49, 1.5) + 0.01), 0.1 * rng.normal(size=49)
    terms = {"fidelity": fidelity, "penalty": IsotropicTV(0.01)}
    plain, raised = (
        solve(A, b, Gradient((7, 7)), 1e-3, reference=prior + c, **terms) for c in (0, 1e6)
    )
    assert raised.converged and distance(raised.x, plain.x) < PROMISE


def test_a_level_that_only_a_constraint_fixes(rng):
    """A levelling survey measures differences, and one height is known."""
    A, L = Gradient(200).tocsr(), Gradient(200, order=2)
    b = 0.01 * np.cos(np.linspace(0, 9, 199)) + 0.01 * rng.standard_normal(199)
    low, high = (
        solve(A, b, L, 100.0, constraints=LinearConstraint(np.eye(1, 200), c, c)) for c in (0, 1e9)
    )
    assert high.converged and distance(high.x - 1e9, low.x) < PROMISE


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("bounds", [None, (0, None)], ids=str)
def test_lam_beside_an_unpenalised_column(rng, unit, bounds):
    p = draw(1)
    n, trend = p.A.shape[1], np.linspace(0, 1, len(p.A)) ** 2
    L, b = Gradient(n).tocsr() @ sp.eye_array(n, n + 1), p.b + 3 * trend
    plain, other = (solve(np.c_[p.A, k * trend], b, L, bounds=bounds) for k in (1, unit))
    assert other.lam == pytest.approx(plain.lam, rel=0.1)
    assert distance(other.x * np.append(np.ones(n), unit), plain.x) < 0.01


@pytest.mark.parametrize("change", ["units", "level"])
@pytest.mark.parametrize("lam", [0.1, "auto"])
def test_a_nonlinear_model(change, lam):
    p = draw(2)
    n, b = p.A.shape[1], p.A @ np.exp(np.sin(np.linspace(0, 7, p.A.shape[1]))) + p.b % 0.1

    def fit(units=1.0, level=0.0):
        model = Nonlinear(
            lambda x: p.A @ np.exp(x * units - level),
            lambda x: p.A * np.exp(x * units - level) * units,
        )
        L = Gradient(n).tocsr() @ sp.diags_array(np.broadcast_to(units, n))
        start, low = (np.full(n, level + value) / units for value in (0.0, -0.8))
        result = solve(model, b, L, lam, x0=start, bounds=(low, None))
        assert result.converged
        return result.x * units - level

    assert distance(fit(**{change: p.units if change == "units" else 1e6}), fit()) < 0.01


def test_a_constraint_on_an_unknown_in_tiny_units(rng):
    A = rng.standard_normal((30, 3)) * [1e-2, 1e-6, 1e9]
    b, held = A @ [100, 1e6, 2e-9], LinearConstraint([0, 0, 1], 1e-9, 1e-9)
    want = np.linalg.lstsq(A[:, :2] * [100, 1e6], b - 1e-9 * A[:, 2])[0] * [100, 1e6]
    for options in {}, {"bounds": (0, None)}, {"method": "gks"}:
        x = solve(A, b, lam=0, constraints=held, **options).x
        assert x == pytest.approx([*want, 1e-9], rel=1e-4, abs=0)


@pytest.mark.parametrize("lam", [0, 1e-30, 1e-14])
@pytest.mark.parametrize(("ends", "degree"), [((6540, 6590), 3), ((1990, 2020), 4)], ids=str)
def test_a_polynomial_in_raw_units(rng, ends, degree, lam):
    A = np.vander(np.linspace(*ends, 100), degree + 1)
    b, stack = np.sin(np.linspace(0, 6, 100)), np.vstack([A, lam**0.5 * np.eye(degree + 1)])
    Q, R = np.linalg.qr(stack / (lengths := np.linalg.norm(stack, axis=0)))
    posterior = Solver(A).posterior(b, lam, noise=1)
    assert posterior.result.x == pytest.approx(np.linalg.solve(R, b @ Q[:100]) / lengths, rel=1e-3)
    assert posterior.std() == pytest.approx(
        np.linalg.norm(np.linalg.inv(R), axis=1) / lengths, 1e-3
    )


def test_error_bars_in_other_units():
    p = draw(1)
    plain = Solver(p.A, p.L).posterior(p.b, 0.1)
    other = Solver(p.A * p.units, p.L @ sp.diags_array(p.units)).posterior(p.b, 0.1)
    assert other.std() * p.units == pytest.approx(plain.std(), rel=1e-3)
    assert other.std(of=p.units) == pytest.approx(plain.std(of=np.ones(p.units.size)), rel=1e-3)
    assert distance(other.resolution(3) * p.units / p.units[3], plain.resolution(3)) < 1e-3
    assert distance(other.samples(3) * p.units, plain.samples(3)) < 0.01
