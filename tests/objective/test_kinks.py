"""Exact ℓ1, total variation, groups and inequalities, against CVXPY and closed forms."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, isotonic_regression
from scipy.sparse.linalg import aslinearoperator

import kinked
import sparse_fits
from reference import PROMISE, distance
from sgks_fast import (
    Discrepancy,
    Gradient,
    Groups,
    IsotropicTV,
    Lp,
    Nonlinear,
    Poisson,
    Solver,
    problems,
    solve,
    solve_path,
)


@pytest.fixture(params=["interior point", "multipliers"])
def either(request):
    if request.param == "multipliers":
        request.getfixturevalue("unfactorized")


def check(matrix, labels=None, **arguments):
    pytest.importorskip("cvxpy")
    L = arguments.get("L")
    L = sp.eye_array(matrix.shape[1]).tocsr() if L is None else L.tocsr()
    result = solve(**{"A": matrix} | arguments)
    assert result.converged
    assert kinked.distance(kinked.Case(arguments, matrix, L, labels, ""), result) < PROMISE
    return result


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.slow) for s in range(12, 60))]
)
def test_seeded_problems_are_as_near_as_they_say(seed):
    pytest.importorskip("cvxpy")
    case = kinked.case(seed, size=300)
    result = solve(**case.arguments)
    assert result.converged
    assert not kinked.distance(case, result) > max(3 * result.error, PROMISE / 2)


def test_a_stalled_run_goes_to_the_solution_that_its_last_check_finds():
    arguments = kinked.case(2106).arguments  # Counts with wide gaps, where multipliers stall.
    usual, tight = solve(**arguments), solve(**arguments, tol=1e-8)
    assert tight.converged
    assert tight.objective == pytest.approx(usual.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["sgks", "gks"])
@pytest.mark.parametrize("isotropic", [False, True])
def test_total_variation(either, method, isotropic):
    p = problems.ct(20, angles=16)
    penalty, labels = (IsotropicTV(), kinked.pixel_labels(p.shape)) if isotropic else (Lp(1), None)
    result = check(p.A, labels, b=p.b, L=p.L, lam=0.1, penalty=penalty, method=method)
    sizes = (
        np.abs(p.L @ result.x)
        if labels is None
        else np.bincount(labels, (p.L @ result.x) ** 2) ** 0.5
    )
    assert result.objective == pytest.approx(norm(p.A @ result.x - p.b) ** 2 + 0.2 * sizes.sum())
    assert result.penalty.eps == 0


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_colours_share_their_edges(either, rng, axis):
    shape = np.roll([3, 9, 8], axis)
    L, b = Gradient(shape, weights=np.roll([0, 1, 1], axis)), rng.random(216)
    labels = kinked.pixel_labels(tuple(shape), axis)
    check(sp.eye_array(216).tocsr(), labels, b=b, L=L, lam=0.1, penalty=IsotropicTV(across=axis))


@pytest.mark.parametrize("form", [lambda L: L, lambda L: L.toarray(), aslinearoperator])
@pytest.mark.parametrize("kind", [float, complex])
def test_a_diagonal_l_gives_exact_zeros(either, rng, form, kind):
    b, weights = rng.standard_normal(400).view(kind), rng.uniform(0.5, 2, 400)
    weights, prior = weights[: b.size], rng.random(b.size)
    L = form(sp.diags_array(weights).tocsr())
    x = solve(sp.eye_array(b.size), b + prior, L, 0.7, penalty=Lp(1), reference=prior).x - prior
    want = b * np.maximum(1 - 0.7 * weights / abs(b), 0)
    clear = abs(abs(b) - 0.7 * weights) > 0.01
    assert distance(x, want) < PROMISE and np.array_equal((x == 0)[clear], (want == 0)[clear])


def test_groups_of_any_size_vanish_together(either, rng):
    labels = rng.permutation(np.repeat([7, -3, 100, 4, 5, 0], [1, 2, 3, 9, 30, 5]))
    b, want = rng.standard_normal(50), np.zeros(50)
    for label in set(labels):
        want[labels == label] = (part := b[labels == label]) * max(1 - 2.5 / norm(part), 0)
    x = solve(np.eye(50), b, lam=2.5, penalty=pickle.loads(pickle.dumps(Groups(labels)))).x
    assert distance(x, want) < PROMISE and np.array_equal(x == 0, want == 0) and want.any()


@pytest.mark.parametrize("L", [None, Gradient((12, 12))], ids=["identity", "gradient"])
def test_a_large_lam_leaves_only_what_l_does_not_see(either, rng, L):
    b = 1 + rng.random(144)
    result = solve(sp.eye_array(144), b, L, 1e3, penalty=Lp(1))
    assert result.converged
    assert result.x == pytest.approx(0 if L is None else b.mean(), rel=1e-5, abs=0)


@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize(("unit", "level"), [(1, 0), (1e-9, 0), (1e6, 1e11)])
def test_a_monotone_fit(rng, n, unit, level):
    b = np.linspace(0, 1, n) ** 2 + 0.1 * rng.standard_normal(n)
    rising = LinearConstraint(Gradient(n).tocsr(), 0)
    result = solve(sp.eye_array(n), unit * b + level, Gradient(n), 0.0, constraints=rising)
    x = (result.x - level) / unit
    assert result.converged and np.diff(x).min() > -1e-8
    assert distance(x, isotonic_regression(b).x) < 1e-3


def test_inequalities_go_with_bounds_equalities_and_terms(either, rng):
    A, C = rng.standard_normal((60, 30)), rng.standard_normal((8, 30))
    b, low = A @ rng.random(30), np.r_[np.full(7, -0.3), 0.2]
    rows = LinearConstraint(C, low, np.r_[np.full(4, 0.5), np.full(3, np.inf), 0.2])
    x = solve(A, b, lam=1, penalty=Lp(1), bounds=(0, 0.8), constraints=rows).x
    cp = pytest.importorskip("cvxpy")
    z = cp.Variable(30)
    limits = [z >= 0, z <= 0.8, C @ z >= low, C[:4] @ z <= 0.5, C[7] @ z == 0.2]
    cp.Problem(cp.Minimize(cp.sum_squares(A @ z - b) + 2 * cp.norm1(z)), limits).solve("CLARABEL")
    assert distance(x, z.value) < PROMISE


@pytest.mark.parametrize("pairs", [False, True], ids=["pinned values", "pinned sums"])
def test_thousands_of_equalities(rng, pairs):
    n, unit = 6000, sp.eye_array(6000, format="csr")
    C, b, L = unit[::3] + pairs * unit[1::3], rng.standard_normal(n), Gradient(n).tocsr()
    d = rng.standard_normal(2000)
    result = solve(unit, b, L, 2.0, constraints=LinearConstraint(C, d, d))
    system = sp.block_array([[unit + 2 * L.T @ L, C.T], [C, None]], format="csc")
    assert result.converged and np.abs(C @ result.x - d).max() < 1e-6
    assert distance(result.x, sp.linalg.spsolve(system, np.r_[b, d])[:n]) < PROMISE


def test_a_known_total_over_many_unknowns_is_no_contradiction():
    unit, x = sp.eye_array(40_000, format="csr"), 1 + np.sin(np.linspace(0, 6, 40_000)) / 2
    C = sp.vstack([np.ones((1, x.size)), unit[::4001]])
    known = LinearConstraint(C, C @ x, C @ x)
    result = solve(unit[::10], x[::10], None, 1.0, bounds=(0, None), constraints=known)
    assert result.converged and C @ result.x == pytest.approx(C @ x, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": LinearConstraint([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 1)}, "row 2"),
        ({"constraints": LinearConstraint([1, 1, 1], 4), "bounds": (0, 1)}, "contradict"),
        ({"constraints": LinearConstraint([0, -2, 0], 4), "bounds": (0, 1)}, "contradict"),
        ({"constraints": LinearConstraint([1, 1, 0], 2, 1)}, "lb > ub"),
        ({"constraints": LinearConstraint([1, 1, 0], 0), "x0": [1j, 0, 0]}, "real x"),
        ({"constraints": LinearConstraint([1, 1, 0], 0), "method": "gks"}, "another method"),
        ({"penalty": Groups([0, 1])}, "2 labels, but L has 3 rows"),
        ({"penalty": IsotropicTV(across=1), "L": Gradient(3)}, "across is 1"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        solve(np.eye(3), np.ones(3), lam=1, **options)


def test_labels_must_be_whole():
    with pytest.raises(ValueError, match="integers"):
        Groups([0.5, 1])


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("lower", [-np.inf, 0.0])
def test_no_mean_of_a_count_is_negative(form, lower):
    t = np.linspace(-5, 5, 100)
    A = np.c_[np.exp(-(t**2) / 2), np.ones(100), t / 5]
    counts = np.random.default_rng(0).poisson(A @ [3, 0.03, 0.02]) * 1.0
    result = check(A, A=form(A), b=counts, lam=0, fidelity=Poisson(), bounds=(lower, np.inf))
    assert (A @ result.x).min() > -1e-6


@pytest.mark.parametrize("rule", ["auto", "gcv", "lcurve", "discrepancy"])
@pytest.mark.parametrize("kind", ["steps", "monotone", "groups"])
def test_every_rule(rng, rule, kind):
    t = np.linspace(0, 1, 120)
    A, truth = np.exp(-(((t[:, None] - t) / 0.02) ** 2)), np.floor(3.99 * t)
    b = A @ truth + 0.3 * rng.standard_normal(120)
    options = {
        "steps": {"penalty": Lp(1)},
        "monotone": {"constraints": LinearConstraint(Gradient(120).tocsr(), 0)},
        "groups": {"penalty": Groups(np.arange(119) // 2)},
    }[kind]
    lam = Discrepancy(norm(b - A @ truth)) if rule == "discrepancy" else rule
    with warnings.catch_warnings(action="ignore"):  # A rule may have its doubts.
        result = solve(A, b, Gradient(120), lam, **options)
    assert result.converged and distance(result.x, truth) < 0.1
    assert distance(result.x, solve(A, b, Gradient(120), result.lam, **options).x) < PROMISE


def test_a_path_and_many_b_keep_inequalities(rng):
    rising, B = LinearConstraint(Gradient(40).tocsr(), 0), rng.random((6, 40)) + np.arange(40) / 20
    results = solve_path(np.eye(40), B[0], None, [0.1, 1], constraints=rising)
    results = [*results, *Solver(np.eye(40), constraints=rising).solve_many(B, 0.5)]
    for result, b in zip(results, [B[0], B[0], *B], strict=True):
        assert distance(result.x, isotonic_regression(b).x / (1 + result.lam)) < PROMISE


def test_a_nonlinear_model_with_kinks_and_an_infeasible_start(rng):
    b = np.exp(np.floor(np.linspace(0, 2.9, 30)) / 2) + 0.05 * rng.standard_normal(30)
    model, rising = Nonlinear(np.exp, lambda x: np.diag(np.exp(x))), Gradient(30).tocsr()
    options = {"constraints": LinearConstraint(rising, 0), "x0": rng.random(30)}
    result = solve(model, b, Gradient(30), 0.3, penalty=Lp(1), **options)
    slopes = np.exp(result.x)  # The tangent there has the same minimiser.
    tangent = solve(
        np.diag(slopes), b - slopes * (1 - result.x), Gradient(30), 0.3, penalty=Lp(1), **options
    )
    assert result.converged and np.diff(result.x).min() > -1e-8
    assert distance(result.x, tangent.x) < PROMISE


def test_two_exact_penalties(either):
    cp, p = pytest.importorskip("cvxpy"), problems.ct(12, angles=8)
    x = solve(p.A, p.b, [p.L, None], 0.2, penalty=[Lp(1), Lp(1)]).x
    z = cp.Variable(144)
    value = cp.sum_squares(p.A @ z - p.b) + 0.4 * (cp.norm1(p.L.tocsr() @ z) + cp.norm1(z))
    cp.Problem(cp.Minimize(value)).solve("CLARABEL")
    assert distance(x, z.value) < PROMISE and np.mean(x == 0) > 0.1


def test_a_compact_model_meets_its_discrepancy(rng):
    A, truth = rng.standard_normal((40, 120)), (np.arange(120) % 17 == 0) * 1.0
    noise = 0.1 * rng.standard_normal(40)
    b, goal = A @ truth + noise, Discrepancy(norm(noise))
    convex, compact = (solve(A, b, lam=goal, penalty=Lp(p), bounds=(0, None)) for p in (1, 0.5))
    assert compact.converged and norm(A @ compact.x - b) == pytest.approx(1.01 * norm(noise), 1e-3)
    assert np.array_equal(compact.x > 0, truth > 0) and np.sum(convex.x > 0) > truth.sum()
    pull = compact.lam * compact.x[truth > 0] ** -0.5  # The slope of the penalty itself.
    assert (A.T @ (b - A @ compact.x))[truth > 0] == pytest.approx(pull, rel=0.02)


@pytest.mark.parametrize("seed", [363, 1515, 3255, 3795])
def test_a_tiny_lam_with_more_unknowns_than_data(monkeypatch, seed):
    """The penalty is then far below the first gap of the interior point method."""
    A, b, _, w, *bounds, lam = fit = sparse_fits.draw(seed)
    start = solve(A, b, np.diag(w), lam, penalty=Lp(1), bounds=bounds).x
    monkeypatch.setattr("sgks_fast._plan.sets.Sets.due", lambda *_: 0.0)
    result = solve(A, b, np.diag(w), lam, penalty=Lp(1), bounds=bounds)
    assert result.converged
    assert distance(result.x, sparse_fits.minimiser(fit, start)) < 3e-3
